import { describe, expect, it } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { coinGroups, committeeGroup, halves } from '../../protocols/core/group.ts'
import { LEAF, Leaf } from '../../protocols/leaf/leaf.ts'
import { RBA } from '../../protocols/rba/rba.ts'
import { RECURSIVE } from '../../protocols/recursive/half.ts'
import { favourite } from '../../protocols/recursive/recursive.ts'
import { SHMDM, Shmdm } from '../../protocols/shmdm/shmdm.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { agreement, machine } from '../support/machines/driver.js'
import { lying, silent } from '../support/machines/faulty.js'
import { between, bytes, idWhere, MAX_VALUE_SIZE, Random } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'
import { OWN, Solo } from '../support/machines/solo.js'

const A = bytes('the value A')

describe('a leaf', () => {
  const leaf = machine((scope) => new Leaf(scope, 1))

  it("outputs its leader's value everywhere, and nobody else sends", () => {
    const network = new Network(leaf, { n: 3 }).propose().deliver()
    expect(network.outputs()).toEqual(['value of 1', 'value of 1', 'value of 1'])
    expect(network.history.map(({ from }) => from)).toEqual([1, 1])
  })

  it('outputs the empty value, but not one that fails the predicate', () => {
    const outputOn = (value) => new Solo(leaf, { n: 3 }).hear(1, LEAF, { value: bytes(value) }).machine.output
    expect([outputOn(''), outputOn('invalid')]).toEqual([bytes(''), undefined])
  })

  it("refuses another member's value, an oversized one, and a second one", () => {
    const solo = new Solo(leaf, { n: 3 })
    expect(solo.refusal(2, LEAF, { value: A })).toBe('misplaced')
    expect(solo.refusal(1, LEAF, { value: new Uint8Array(MAX_VALUE_SIZE + 1) })).toBe('oversized')
    solo.hear(1, LEAF, { value: new Uint8Array(MAX_VALUE_SIZE) })
    expect(solo.refusal(1, LEAF, { value: A })).toBe('repeated')
  })
})

describe('SHMDM', () => {
  // The senders are the second half, members 7 to 14, whose own bound t* is 2.
  const [n, first, bound] = [15, 7, 2]
  const shmdm = machine((scope) => new Shmdm(scope), { theta: 1, advance() {} })
  const code = Code.of(n - first, bound + 1)
  const initial = (value) => (from) => ({ initial: code.symbol(value, from - first) })

  it("carries a half's value to the other half, despite t* faulty senders", () => {
    for (const seed of between(0, 6)) {
      const random = new Random(seed)
      const faulty = Object.fromEntries(
        random.members(bound, n - first).map((at) => [first + at, lying(random)]),
      )
      const network = new Network(shmdm, { n, faulty, seed }).act(between(first, n), (one) => one.input(A))
      expect(new Set(network.deliver().outputs())).toEqual(new Set(['the value A']))
      expect(network.history.every(({ to }) => to < first)).toBe(true)
    }
  })

  it('outputs at 2t* + 1 right symbols, beside t* wrong ones', () => {
    const solo = new Solo(shmdm, { n }).hear([7, 8], SHMDM, initial(bytes('one other B')))
    const needed = solo.sendersUntil(() => solo.machine.output, SHMDM, initial(A), { senders: between(9, n) })
    expect([needed, solo.machine.output]).toEqual([2 * bound + 1, A])
  })

  it('takes the symbols of ⊥ for no value', () => {
    expect(
      new Solo(shmdm, { n }).hear(between(first, n), SHMDM, initial(null)).machine.output,
    ).toBeUndefined()
  })

  it('refuses a symbol from or to the wrong half, an oversized one, and a second one', () => {
    const solo = new Solo(shmdm, { n })
    const large = new Uint8Array(code.symbolSize(MAX_VALUE_SIZE) + 1)
    expect(solo.refusal(6, SHMDM, initial(A)(7))).toBe('misplaced')
    expect(new Solo(shmdm, { n, self: 8 }).refusal(7, SHMDM, initial(A)(7))).toBe('misplaced')
    expect(solo.refusal(7, SHMDM, { initial: large })).toBe('oversized')
    expect(solo.hear(7, SHMDM, initial(A)).refusal(7, SHMDM, initial(A)(8))).toBe('repeated')
  })
})

describe('the recursion', () => {
  const recursive = agreement(CATALOGUE)
  const [n, t] = [8, 2]
  const top = committeeGroup('recursive', n)
  const start = () => new Solo(recursive, { n, id: idWhere((id) => favourite(sha256, id, top) < n / 2) })
  const confirmed = (theta) => start().hear(between(1, 7), RECURSIVE, { finish: true }, { theta })
  const ballots = ({ sent }) => sent.filter(({ message }) => 'a2' in message).map(({ theta }) => theta)

  it('splits a set into its first ⌊n/2⌋ members and the rest, and keys the sets of four or more', () => {
    expect(halves({ p: 3, first: 7, n: 9 })).toEqual([
      { p: 6, first: 7, n: 4, t: 1 },
      { p: 7, first: 11, n: 5, t: 1 },
    ])
    expect(coinGroups('recursive', 7).map(({ p }) => p)).toEqual([1, 3])
  })

  it('decides with both faulty members in one half, whichever they are', () => {
    for (const [seed, pair] of [
      [0, 1],
      [1, 2],
      [4, 7],
      [6, 7],
    ].entries()) {
      const behaviour = seed % 2 === 0 ? lying(new Random(seed)) : silent
      const faulty = Object.fromEntries(pair.map((member) => [member, behaviour]))
      const outputs = new Network(recursive, { n, faulty, seed }).propose().deliver().outputs()
      expect([new Set(outputs).size, typeof outputs[0]]).toEqual([1, 'string'])
    }
  })

  it('gives reliable agreement only a value that passes the predicate', () => {
    const inputsOn = (value) => {
      const initial = (from) => ({ initial: Code.of(4, 2).symbol(bytes(value), from - 4) })
      return start().hear([4, 5, 6], SHMDM, initial, { theta: 1 }).said('symbol').length
    }
    expect([inputsOn('valid'), inputsOn('invalid')]).toEqual([1, 0])
  })

  it('sends FINISH at n − t READY(1)', () => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('finish'), RBA, { ready: true }, { theta: 1 })).toBe(n - t - OWN)
  })

  it.each([0, 1])('enters the favoured half at n − t FINISH for half %i', (theta) => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('a2'), RECURSIVE, { finish: true }, { theta })).toBe(n - t)
    expect(ballots(solo)).toEqual([0])
  })

  it('enters a ballot with a1 = ready and a2 = finish', () => {
    const inputAfter = (senders) => {
      const solo = start().hear(senders, RBA, { ready: true }, { theta: 0 })
      solo.hear(between(1, 7), RECURSIVE, { finish: true }, { theta: 1 })
      return [solo.said('a1').length === 1, solo.said('a2')[0].a2]
    }
    expect(inputAfter([1, 2])).toEqual([false, false])
    expect(inputAfter([1, 2, 3])).toEqual([true, false])
    expect(inputAfter([1, 2, 3, 4, 5])).toEqual([true, true])
  })

  it('enters the second half when the first has failed, not when its own bit is known', () => {
    const solo = confirmed(1).hear([1, 2, 3], ABBA, { term: true }, { theta: 1 })
    expect(ballots(solo)).toEqual([0])
    expect(ballots(solo.hear([1, 2, 3], ABBA, { term: false }, { theta: 0 }))).toEqual([0, 1])
  })

  it('outputs nothing, and does not throw, if both halves fail', () => {
    const solo = confirmed(0)
    for (const theta of [0, 1]) solo.hear([1, 2, 3], ABBA, { term: false }, { theta })
    expect(solo.machine.output).toBeUndefined()
  })

  it("refuses a bad or second FINISH, a third half, another member's set and a sender outside the set", () => {
    const solo = start().hear(1, RECURSIVE, { finish: true }, { theta: 0 })
    expect(solo.refusal(2, RECURSIVE, {}, { theta: 0 })).toBe('malformed')
    expect(solo.refusal(1, RECURSIVE, { finish: true }, { theta: 0 })).toBe('repeated')
    for (const [from, p, theta] of [
      [1, 1, 2],
      [4, 3, 0],
      [4, 2, 0],
    ]) {
      expect(solo.refusal(from, RECURSIVE, { finish: true }, { p, theta })).toBe('misplaced')
    }
  })

  it('favours each member of a set about equally often', () => {
    const counts = new Array(5).fill(0)
    for (const id of between(0, 2000)) counts[favourite(sha256, `block-${id}`, { p: 1, n: 5 })]++
    for (const count of counts) expect(Math.abs(count - 400)).toBeLessThan(60)
  })
})
