import '../../src/platform/with-resolvers.ts'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { loadSignatures, signAs } from '../../src/committee/identity.ts'
import { Canvass } from '../../src/proofs/canvass.ts'
import { encodeAnswer, isOnDisk } from '../../src/proofs/witness.ts'
import { writeDocument } from '../../src/verify/format.ts'
import { verifyHead } from '../../src/verify/index.ts'
import { readStatement } from '../../src/verify/statements.ts'
import { handOver, nameOf, newKeys, seat } from './helpers.js'

await loadSignatures()
const first = await seat(await newKeys(7))
const origin = first.committee.fingerprint
const rootAt = (length) => new Uint8Array(32).fill(length)
const headAt = (length) => ({ origin, length, root: rootAt(length) })
const recordsOf = (length) => ({
  length: () => length,
  tree: () => ({ root: rootAt }),
  digest: (id) => (id === 'x' ? rootAt(1) : undefined),
})

beforeEach(() => vi.useFakeTimers())
afterEach(() => vi.useRealTimers())

const at = (length) => async (key, question) =>
  isOnDisk(readStatement(new TextDecoder().decode(question)), origin, recordsOf(length))
    ? encodeAnswer({ signature: await signAs(key, question) })
    : encodeAnswer({ length })
const down = () => Promise.reject(new Error('no connection'))
const silent = () => new Promise(() => {})
const garbling = async () => Uint8Array.of(9)
const forging = async (key) => encodeAnswer({ signature: await signAs(key, Uint8Array.of(1)) })
const claiming = (length) => async () => encodeAnswer({ length: length() })

/** Asks for a head of 20, or at least 5. `manners` are by member. */
function canvass(manners) {
  const state = { seated: first, manners, faults: [], signals: [], stop: new AbortController() }
  const members = {
    chain: () => state.seated.chain,
    fault: (peerId, kind) => state.faults.push([first.keys.map(nameOf).indexOf(peerId), kind]),
    ask: (peerId, question, signal) => {
      const member = state.seated.keys.map(nameOf).indexOf(peerId)
      const manner = state.manners[member] ?? down
      if (manner === silent) state.signals.push(signal)
      return manner(state.seated.keys[member], question)
    },
  }
  const shorter = (length) => (length >= 5 && length < 20 ? headAt(length) : undefined)
  state.head = new Canvass(members, headAt(20), shorter)
    .run(state.stop.signal)
    .then((note) => verifyHead(first.committee, writeDocument({ kind: 'note', note })))
  return state
}

async function lengthOf({ head }) {
  await vi.advanceTimersByTimeAsync(10_000)
  expect(vi.getTimerCount()).toBe(0)
  return (await head).length
}

test('a member signs only what its own disk gives', () => {
  const signs = (statement) => isOnDisk({ origin, ...statement }, origin, recordsOf(9))
  const decision = { id: 'x', digest: rootAt(1) }
  expect([headAt(0), headAt(9), decision].map(signs)).toEqual([true, true, true])
  const others = [
    headAt(10),
    { length: 9, root: rootAt(8) },
    { ...headAt(9), origin: '0'.repeat(64) },
    { ...decision, id: 'y' },
    { ...decision, digest: rootAt(2) },
  ]
  expect(others.filter(signs)).toEqual([])
})

test('t + 1 members suffice, whatever the others do, and each false answer is reported once', async () => {
  const state = canvass([garbling, forging, silent, down, at(20), at(20), at(3)])
  await vi.advanceTimersByTimeAsync(60_000)
  state.manners[6] = at(25)
  expect(await lengthOf(state)).toBe(20)
  expect(state.faults).toEqual([
    [0, 'malformed'],
    [1, 'invalid'],
  ])
  expect(state.signals.map(({ aborted }) => aborted)).toEqual([true])
})

test('members that lag sign the longest head that enough of them have, whatever liars claim', async () => {
  let claim = 20
  const state = canvass([claiming(() => 5 + (--claim % 15)), claiming(() => 5), at(20), at(12), at(9), at(2)])
  expect(await lengthOf(state)).toBe(9)
  expect(state.faults).toEqual([])
})

test('a liar cannot shorten the head while t + 1 have it whole', async () => {
  expect(await lengthOf(canvass([claiming(() => 5), at(7), at(20), at(20), at(20)]))).toBe(20)
})

test('a change of members in the middle is followed', async () => {
  const state = canvass([at(20), at(20)])
  await vi.advanceTimersByTimeAsync(5000)
  state.seated = await handOver(first, await seat(await newKeys(4)), 5)
  expect(await lengthOf(state)).toBe(20)
  expect((await state.head).signers).toEqual(state.seated.keys.slice(0, 2).map(nameOf))
})

test('t members are never enough, and aborting ends the asking', async () => {
  const state = canvass([at(20), at(20), at(4), silent])
  await vi.advanceTimersByTimeAsync(60_000)
  state.stop.abort(new Error('enough'))
  await expect(state.head).rejects.toThrow('enough')
  expect([vi.getTimerCount(), state.signals[0].aborted]).toEqual([0, true])
})
