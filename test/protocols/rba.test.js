import { describe, expect, it } from 'vitest'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { RBA, Rba } from '../../protocols/rba/rba.ts'
import { UA } from '../../protocols/ua/ua.ts'
import { machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { bytes } from '../support/machines/members.js'
import { OWN, Solo } from '../support/machines/solo.js'

const rba = machine((scope) => new Rba(scope))
const [n, t] = [8, 2]
const [A, B] = [bytes('A'), bytes('B')]

describe('reliable agreement', () => {
  it('outputs the value that all honest members put in', () => {
    forSeeds(rba, { sizes: [4, 5, 10], runs: 5 }, (network, random) => {
      staggered(network, random, (one, member) => one.input(member in network.faulty ? B : A))
      expect(new Set(network.outputs())).toEqual(new Set(['A']))
    })
  })

  it('gives all honest members the same output, or none of them any', () => {
    const seen = new Set()
    forSeeds(rba, { sizes: [4, 5, 7], runs: 30 }, (network, random) => {
      staggered(network, random, (one) => {
        const input = random.pick([A, A, A, A, A, B, undefined])
        if (input) one.input(input)
      })
      expect(new Set(network.outputs()).size).toBe(1)
      seen.add(network.outputs()[0])
    })
    for (const outcome of ['A', null, undefined]) expect(seen).toContain(outcome)
  })

  it.each([true, false])('sends READY(%s) at n − t SI2 or at t + 1 READY, and no other after it', (bit) => {
    const first = new Solo(rba, { n })
    expect(first.sendersUntil(first.says('ready', bit), UA, { si2: bit })).toBe(n - t)
    expect(first.hear(first.others, RBA, { ready: !bit }).said('ready')).toEqual([{ ready: bit }])
    const second = new Solo(rba, { n })
    expect(second.sendersUntil(second.says('ready', bit), RBA, { ready: bit })).toBe(t + 1)
  })

  it('outputs ⊥ at 2t + 1 READY(0)', () => {
    const solo = new Solo(rba, { n })
    expect(solo.sendersUntil(() => solo.machine.output === null, RBA, { ready: false })).toBe(2 * t + 1 - OWN)
  })

  it('repairs only at 2t + 1 READY(1), or when binary agreement gave 1', () => {
    const symbol = { receiver: Code.of(n, 1).symbol(A, 0) }
    const repairable = () =>
      new Solo(rba, { n }).hear([1, 2, 3], UA, { symbol }).hear([1, 2, 3], UA, { si2: true })
    const solo = repairable()
    expect(solo.sendersUntil(() => solo.machine.output, RBA, { ready: true })).toBe(2 * t + 1 - OWN)
    expect(repairable().act((one) => one.accept()).machine.output).toEqual(A)
  })

  it('refuses a READY without a bit, and a second one', () => {
    const solo = new Solo(rba, { n })
    expect(solo.refusal(1, RBA, {})).toBe('malformed')
    expect(solo.hear(1, RBA, { ready: true }).refusal(1, RBA, { ready: false })).toBe('repeated')
  })
})
