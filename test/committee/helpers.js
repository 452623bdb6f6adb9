import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import fc from 'fast-check'
import { expect } from 'vitest'
import { InvalidCommitteeError } from '../../src/errors.ts'

/** The same n peer IDs in every run, in no particular order. */
export function seededPeerIds(n) {
  const peerId = async (_, index) =>
    peerIdFromPrivateKey(await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(index)))
  return Promise.all(Array.from({ length: n }, peerId))
}

/** A copy that went through JSON, after `edit` has had its way with it. */
export function edited(data, edit = () => {}) {
  const copy = JSON.parse(JSON.stringify(data))
  edit(copy)
  return copy
}

/** The message of the one-line `InvalidCommitteeError` that `action` must throw or reject with. */
export async function refusal(action) {
  const error = await Promise.resolve()
    .then(action)
    .then(
      () => undefined,
      (reason) => reason,
    )
  expect(error).toBeInstanceOf(InvalidCommitteeError)
  expect(error.message).not.toContain('\n')
  return error.message
}

function paths(data) {
  if (typeof data !== 'object') return []
  return Object.keys(data).flatMap((key) => [[key], ...paths(data[key]).map((rest) => [key, ...rest])])
}

/** Copies of `data` with one field, at any depth, dropped, renamed or replaced by noise or one of `texts`. */
export function damaged(data, texts) {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('__proto__', ...texts))
  const change = fc.oneof(
    fc.constant(() => []),
    text.map((name) => (_, value) => [[name, value]]),
    fc.oneof(fc.jsonValue(), fc.nat(300), text).map((noise) => (name) => [[name, noise]]),
  )
  const apply = (node, [step, ...rest], change) => {
    const entries = Object.entries(node).flatMap(([name, value]) => {
      if (name !== step) return [[name, value]]
      return rest.length === 0 ? change(name, value) : [[name, apply(value, rest, change)]]
    })
    return Array.isArray(node) ? entries.map(([, value]) => value) : Object.fromEntries(entries)
  }
  return fc.tuple(fc.constantFrom(...paths(data)), change).map(([path, change]) => apply(data, path, change))
}
