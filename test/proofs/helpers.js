// Committees, chains of handovers and members that sign, with no network.
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createCommittee } from '../../src/committee/committee.ts'
import { dealCommittee } from '../../src/committee/deal.ts'
import { chainOf, handoverStatement, hashOf, seatingOf } from '../../src/committee/handover.ts'
import { signAs } from '../../src/committee/identity.ts'
import { consistencyPath, rootOf, runPath } from '../../src/merkle/merkle.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { keyIdOf, writeDocument } from '../../src/verify/format.ts'
import { toBase64, writeStatement } from '../../src/verify/statements.ts'

export const bytes = (text) => new TextEncoder().encode(text)
export const nameOf = (key) => peerIdFromPrivateKey(key).toString()
export const newKeys = (count) => Promise.all(Array.from({ length: count }, () => generateKeyPair('Ed25519')))

/** A committee, its key shares, and the keys in its order. */
export async function seat(given, protocol = 'hash') {
  const dealt = await dealCommittee({ protocol, members: given.map((key) => ({ peerId: nameOf(key) })) })
  const keys = dealt.committee.members.map(({ peerId }) => given.find((key) => nameOf(key) === peerId))
  return { ...dealt, keys, chain: chainOf(dealt.committee) }
}

/** `next`, with the chain on which the first `signers` members of `present` hand over to it. */
export async function handOver(present, next, signers) {
  const coinKeys = Object.entries(next.committee.coinKeys).map(([p, keys]) => [
    p,
    keys.map((key) => Buffer.from(key, 'hex')),
  ])
  const place = { epoch: present.chain.handovers.length + 1, follows: hashOf(present.chain) }
  const committee = createCommittee({ ...next.committee, ...place }, new Map(coinKeys))
  const hash = '0'.repeat(64)
  const succession = {
    ...seatingOf(committee),
    slots: 1,
    length: 1,
    root: hash,
    digest: hash,
    height: 1,
  }
  const statement = handoverStatement(present.chain, succession)
  const signatures = await Promise.all(
    present.keys
      .slice(0, signers)
      .map(async (key, member) => [member, toBase64(await signAs(key, statement))]),
  )
  const handovers = [...present.chain.handovers, { ...succession, signatures }]
  return { keys: next.keys, committee, chain: { ...present.chain, handovers } }
}

/** What the keys `by` would sign for `chain`, whatever it takes to be valid. */
export function signing({ chain }, by, entries = []) {
  const origin = chain.first.fingerprint
  const leaves = Buffer.concat(entries.map((entry) => sha256(Uint8Array.of(0), bytes(entry))))
  const subtree = (start, end) => rootOf(leaves.subarray(32 * start, 32 * end))
  const note = async (statement) => ({
    statement,
    chain: chain.handovers.length > 0 ? chain : undefined,
    signatures: await Promise.all(
      by.map(async (key) => ({
        name: nameOf(key),
        keyId: keyIdOf(nameOf(key)),
        signature: await signAs(key, bytes(writeStatement(statement))),
      })),
    ),
  })
  const head = (length) => note({ origin, length, root: subtree(0, length) })
  return {
    decision: async (id, value) =>
      writeDocument({ kind: 'note', note: await note({ origin, id, digest: sha256(value) }) }),
    entry: async (from, length = entries.length) =>
      writeDocument({
        kind: 'entry',
        from,
        path: runPath(subtree, from, from + 1, length),
        note: await head(length),
      }),
    head: async (length = entries.length) => writeDocument({ kind: 'note', note: await head(length) }),
    extension: async (from, length = entries.length) =>
      writeDocument({
        kind: 'extension',
        from,
        path: consistencyPath(subtree, from, length),
        note: await head(length),
      }),
  }
}
