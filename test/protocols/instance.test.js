import { describe, expect, it } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { inBitmap, toBitmap } from '../../protocols/core/bitmap.ts'
import { MAX_NUMBER } from '../../protocols/core/frame.ts'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import { ELECTION } from '../../protocols/election/election.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { Instance } from '../../protocols/instance.ts'
import { LEAF } from '../../protocols/leaf/leaf.ts'
import { favourite } from '../../protocols/recursive/recursive.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { instances, overWire } from '../support/machines/driver.js'
import { forSeeds } from '../support/machines/faulty.js'
import { between, bytes, idWhere, MAX_VALUE_SIZE, membersOf, predicate } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'
import { Solo } from '../support/machines/solo.js'

describe.each(PROTOCOLS)('an instance of %s', (protocol) => {
  const sizes = protocol === 'relaxed' ? [6, 7] : [4, 7]

  it('decides one valid value and halts, and its journal replays to the same messages', () => {
    forSeeds(instances(), { protocol, sizes, runs: 4 }, (network, random) => {
      network.propose((member) =>
        member in network.faulty && random.bit() ? 'invalid' : `value of ${member}`,
      )
      const decisions = network.finish().outputs()
      expect([new Set(decisions).size, typeof decisions[0]]).toEqual([1, 'string'])
      expect(predicate(bytes(decisions[0]))).toBe(true)
      expect(network.honest.filter((member) => !network.at(member).halted)).toEqual([])

      const member = random.pick(network.honest)
      const replayed = new Instance(network.members[member], network.id)
      for (const record of network.journals[member])
        expect(replayed.step(record).record).toHaveLength(record.length)
      const wire = ({ sent }) =>
        sent.map(({ protocol, body, ...rest }) => JSON.stringify([protocol.id, rest, [...body]]))
      expect(wire(replayed)).toEqual(wire(network.at(member)))
      expect(replayed.decision).toEqual(network.at(member).decision)
    })
  })

  it.each([1, 2, 3])('decides in a committee of %i', (n) => {
    const decisions = new Network(instances(), { n, protocol, seed: n }).propose().finish().outputs()
    expect(decisions).toEqual(new Array(n).fill(expect.stringMatching(/^value of/)))
    expect(new Set(decisions).size).toBe(1)
  })

  it.each([0, MAX_VALUE_SIZE])(
    'decides %i bytes that all propose, also at a member without a proposal',
    (size) => {
      const value = 'x'.repeat(size)
      const network = new Network(instances(), { n: 6, protocol, seed: size })
      expect(
        network
          .propose((member) => (member === 2 ? undefined : value))
          .finish()
          .outputs(),
      ).toEqual(new Array(6).fill(value))
    },
  )
})

describe('an instance', () => {
  const id = idWhere((one) => favourite(sha256, one, { p: 1, n: 3 }) === 1)
  const start = (self) => new Instance(membersOf('recursive', 3)[self], id)
  const value = bytes('value')
  const frame = overWire(id, { protocol: LEAF, p: 1, theta: 255, number: 1, message: { value } })
  const fromLeader = { type: 'frame', from: 1, frame }

  it('takes only its first proposal, which needs no verdict, and reports its decision once', () => {
    const leader = start(1)
    expect(leader.step([{ type: 'proposal', value }])).toMatchObject({ decision: value, checks: [] })
    const again = leader.step([{ type: 'proposal', value: bytes('other') }])
    expect(again).toMatchObject({ record: [], sends: [], decision: undefined })
  })

  it('asks the predicate once, and decides only on its first answer', () => {
    const instance = start(0)
    const [{ check }] = instance.step([fromLeader]).checks
    expect(instance.step([])).toMatchObject({ checks: [], decision: undefined })
    expect(instance.doubts()).toMatchObject([{ check, value }])
    const answers = [
      [check + 1, false],
      [check, true],
      [check, false],
    ]
    const events = answers.map(([check, valid]) => ({ type: 'verdict', check, valid }))
    expect(instance.step(events)).toMatchObject({ record: [events[1]], decision: value })
    expect(instance.doubts()).toEqual([])
  })

  it('takes a true after a false, and records no second false', () => {
    const instance = start(0)
    const [{ check }] = instance.step([fromLeader]).checks
    const [no, yes] = [false, true].map((valid) => ({ type: 'verdict', check, valid }))
    expect(instance.step([no, no])).toMatchObject({ record: [no], decision: undefined })
    expect(instance.doubts()).toMatchObject([{ check, value }])
    expect(instance.step([yes])).toMatchObject({ record: [yes], decision: value })
  })

  it('records only the events that it took, and names the sender of each fault', () => {
    const { record, faults } = start(0).step([
      { ...fromLeader, from: 2 },
      { type: 'nudge' },
      fromLeader,
      fromLeader,
    ])
    expect(record).toEqual([fromLeader])
    expect(faults).toEqual([
      { member: 2, kind: 'misplaced', protocol: 'leaf' },
      { member: 1, kind: 'repeated', protocol: 'leaf' },
    ])
  })

  it('is behind from t + 1 DECIDED until it decides, and says what it waits for', () => {
    const solo = new Solo(instances(), { n: 4, protocol: 'hash' })
    solo.machine.noteProposer(1)
    expect(solo.machine.wait(String).words).toBe('1 of 3 proposals')
    expect(solo.sendersUntil(() => solo.machine.behind, HALTING, { decided: true })).toBe(2)
    solo.hear([1, 2], FETCH, { digest: sha256(value) }).hear(1, FETCH, { value })
    expect(solo.machine).toMatchObject({ behind: false, decision: value, halted: true })
  })
})

describe('the router', () => {
  const start = () => new Solo(instances(), { n: 4, protocol: 'hash' })
  const [election, confirm] = [{ election: true }, { confirm: true }]

  it('numbers messages from 1, and finds those that a member lacks', () => {
    const solo = start()
    solo.step([{ type: 'proposal', value: bytes('value') }])
    const { machine } = solo.hear([1, 2], ELECTION, confirm)
    expect(machine.sent.map(({ number }) => number)).toEqual(between(1, 6))
    const missing = (received) => machine.missingAt(2, toBitmap(received)).map(({ number }) => number)
    expect([missing([]), missing([2]), missing([2, 4])]).toEqual([[2, 4, 5], [4, 5], [5]])
  })

  it('acknowledges the numbers that it took, and not those that it refused', () => {
    const solo = start()
      .hear(1, ELECTION, election, { number: 3 })
      .hear(1, ELECTION, confirm, { number: MAX_NUMBER })
    expect(solo.refusal(1, ABBA, { round: 99, bval: true }, { number: 4, theta: 0 })).toBe('early')
    const received = solo.machine.receivedFrom(1)
    expect([3, 4, MAX_NUMBER].map((number) => inBitmap(received, number))).toEqual([true, false, true])
  })

  it('takes any number of marked copies and one unmarked, in any order, without blame', () => {
    const offers = (marks) => {
      const solo = start()
      return marks.map((resent) => solo.offer(1, ELECTION, election, { number: 1, resent }))
    }
    expect(offers([false, true, true, false])).toEqual([undefined, 'needless', 'needless', 'repeated'])
    expect(offers([true, true, false, false])).toEqual([undefined, 'needless', 'needless', 'repeated'])
  })

  it('takes no second message under a number', () => {
    const solo = start().hear(1, ELECTION, election, { number: 1 })
    expect(solo.refusal(1, ELECTION, confirm, { number: 1 })).toBe('repeated')
  })

  it.each([
    ['itself as sender', 0, ELECTION, {}],
    ['a sender outside the committee', 4, ELECTION, {}],
    ['a set that the protocol lacks', 1, ELECTION, { p: 2 }],
    ['a θ that would spill into p', 1, ELECTION, { p: 0, theta: 511 }],
    ['the θ of a leader', 1, ELECTION, { theta: 0 }],
    ['a sub-protocol of another protocol', 1, LEAF, {}],
  ])('refuses %s as misplaced', (_, from, protocol, envelope) => {
    expect(start().refusal(from, protocol, election, envelope)).toBe('misplaced')
  })
})
