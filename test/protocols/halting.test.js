import { describe, expect, it } from 'vitest'
import { readFrame } from '../../protocols/core/frame.ts'
import { answerFetch, FETCH, haltedNotice, isFetchRequest } from '../../protocols/halting/fetch.ts'
import { HALTING, Halting } from '../../protocols/halting/halting.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { frameBytes, instances, machine, overWire } from '../support/machines/driver.js'
import { between, bytes, MAX_VALUE_SIZE } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'
import { OWN, Solo } from '../support/machines/solo.js'

const [n, t] = [8, 2]
const [A, B] = [bytes('A'), bytes('B')]
const halting = machine((scope) => new Halting(scope), { theta: 255, advance: (one) => one.advance(one.own) })
const start = (protocol) => new Solo(halting, { n, protocol })
const decide = (one) => Object.assign(one, { own: A })
const nudge = (one) => one.fetch.nudge()

/** The members asked for the value (true) or the digest (false) since the last call. */
const asked = (solo, ask) =>
  solo.sent
    .splice(0)
    .filter(({ message }) => message.ask === ask)
    .map(({ to }) => to.first)

describe('halting', () => {
  it('sends DECIDED once on deciding, and halts at 2t + 1 of them', () => {
    const solo = start().act(decide)
    expect(solo.sendersUntil(() => solo.machine.halted, HALTING, { decided: true })).toBe(2 * t + 1 - OWN)
    expect(solo.said('decided')).toHaveLength(1)
  })

  it('never halts without the decision', () => {
    const solo = start().hear(between(1, n), HALTING, { decided: true })
    expect([solo.machine.halted, solo.act(decide).machine.halted]).toEqual([false, true])
  })

  it('counts the notice of a halted member as its DECIDED, once', () => {
    const solo = start()
      .act(decide)
      .hear([1, 2, 3], FETCH, { halted: true })
      .hear([1, 2, 3], HALTING, { decided: true })
    expect([solo.machine.halted, solo.hear(4, FETCH, { halted: true }).machine.halted]).toEqual([false, true])
  })

  it('sends the digest, and names the members that have another instead of counting them', () => {
    const solo = start()
      .hear(1, HALTING, { decided: true, digest: sha256(B) })
      .act(decide)
      .hear(2, FETCH, { halted: true, decided: sha256(B) })
    expect(solo.said('digest')).toEqual([{ decided: true, digest: new Uint8Array(sha256(A)) }])
    expect(solo.machine.dissenters).toEqual([1, 2])
    const agreeing = [{ decided: true, digest: sha256(A) }, { senders: between(3, n) }]
    expect(solo.sendersUntil(() => solo.machine.halted, HALTING, ...agreeing)).toBe(2 * t + 1 - OWN)
  })

  it('refuses a false DECIDED and a second one', () => {
    const solo = start().hear(1, HALTING, { decided: true })
    expect([solo.refusal(2, HALTING, {}), solo.refusal(1, HALTING, { decided: true })]).toEqual([
      'malformed',
      'repeated',
    ])
  })
})

describe('the fetch', () => {
  it.each(['hash', 'recursive', 'relaxed'])(
    'gives the decision to a member that missed all of %s',
    (protocol) => {
      const network = new Network(instances(), { n: 6, protocol }).propose().deliverAllBut({ to: 5 })
      expect(network.nodes.map(({ halted }) => halted)).toEqual([true, true, true, true, true, false])
      network.deliver({ protocol: HALTING }).step(5, [{ type: 'nudge' }])
      network.deliver({ protocol: FETCH })
      expect([new Set(network.outputs()).size, network.at(5).halted]).toEqual([1, true])
    },
  )

  it('starts at a nudge after t + 1 DECIDED, and not before', () => {
    const solo = start()
      .hear([1, 2], HALTING, { decided: true })
      .act(nudge)
      .hear(3, HALTING, { decided: true })
    expect(solo.sent).toEqual([])
    expect(asked(solo.act(nudge), true)).toEqual([1, 2, 3])
  })

  it('starts without a nudge once t + 1 members have halted', () => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('ask'), FETCH, { halted: true })).toBe(t + 1)
  })

  it('asks those that decide later too, and at each nudge those that have not answered', () => {
    const solo = start().hear([1, 2, 3], HALTING, { decided: true }).act(nudge)
    expect(asked(solo.hear(6, HALTING, { decided: true }), true)).toEqual([1, 2, 3, 6])
    expect(asked(solo.hear(2, FETCH, { value: A }).act(nudge), true)).toEqual([1, 3, 6])
  })

  it('accepts the value that t + 1 members attest, which is deciding', () => {
    const solo = start().hear([6, 7], FETCH, { value: B })
    expect(solo.sendersUntil(solo.says('decided'), FETCH, { value: A })).toBe(t + 1)
    expect(solo.machine.decision).toEqual(A)
  })

  it('in hash, accepts a value only once t + 1 members attest its digest', () => {
    const solo = start('hash').hear([5, 6, 7], FETCH, { value: B }).hear(4, FETCH, { value: A })
    expect(solo.sendersUntil(solo.says('decided'), FETCH, { digest: sha256(A) })).toBe(t + 1)
    expect(solo.machine.decision).toEqual(A)
  })

  it('in hash, asks one attester after another: on a wrong value at once, on silence at a nudge', () => {
    const solo = start('hash').hear([2, 4, 6], HALTING, { decided: true }).act(nudge)
    expect(asked(solo, false)).toEqual([2, 4, 6])
    expect(asked(solo.hear([2, 4, 6], FETCH, { digest: sha256(A) }), true)).toEqual([2])
    expect(asked(solo.hear(2, FETCH, { value: B }), true)).toEqual([4])
    expect(solo.faults).toEqual([{ member: 2, kind: 'invalid', protocol: 'fetch' }])
    expect(asked(solo.act(nudge), true)).toEqual([6])
    expect(asked(solo.act(nudge), true)).toEqual([4])
    expect(solo.hear(4, FETCH, { value: A }).machine.decision).toEqual(A)
  })

  it('in hash, asks last an attester that withheld in an earlier instance', () => {
    const withholders = new Set()
    const shared = { ...halting, start: (member, id) => halting.start({ ...member, withholders }, id) }
    const fetching = () =>
      new Solo(shared, { n, protocol: 'hash' })
        .hear([2, 4, 6], HALTING, { decided: true })
        .act(nudge)
        .hear([2, 4, 6], FETCH, { digest: sha256(A) })
    expect(asked(fetching().act(nudge), true)).toEqual([2, 4])
    expect(asked(fetching().act(nudge).act(nudge), true)).toEqual([4, 6, 2])
  })

  it('refuses bad answers, and blames nobody for a request or a second answer', () => {
    const solo = start('hash')
      .hear(1, FETCH, { digest: sha256(A) })
      .hear(1, FETCH, { value: A })
    expect(solo.refusal(2, FETCH, {})).toBe('malformed')
    expect(solo.refusal(2, FETCH, { digest: A })).toBe('malformed')
    expect(solo.refusal(2, FETCH, { value: new Uint8Array(MAX_VALUE_SIZE + 1) })).toBe('oversized')
    expect(start('recursive').refusal(2, FETCH, { digest: sha256(A) })).toBe('misplaced')
    for (const message of [{ ask: true }, { digest: sha256(B) }, { value: B }]) {
      expect(solo.refusal(1, FETCH, message)).toBe('needless')
    }
  })

  it('is answered with what was asked for', () => {
    const read = (outgoing) => readFrame(FETCH, frameBytes('id', outgoing), MAX_VALUE_SIZE)
    const request = (ask) => overWire('id', { protocol: FETCH, p: 1, theta: 255, message: { ask } })
    expect([request(true), request(false), read(haltedNotice(3))].map(isFetchRequest)).toEqual([
      true,
      true,
      false,
    ])
    expect(read(answerFetch(3, request(true), A, sha256)).message).toEqual({ value: A })
    expect(read(answerFetch(3, request(false), A, sha256)).message).toEqual({
      digest: new Uint8Array(sha256(A)),
    })
  })
})
