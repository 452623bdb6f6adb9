import { describe, expect, it } from 'vitest'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { REPAIR, Repair } from '../../protocols/repair/repair.ts'
import { UA, Ua } from '../../protocols/ua/ua.ts'
import { machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { between, bytes, MAX_VALUE_SIZE, text } from '../support/machines/members.js'
import { OWN, Solo } from '../support/machines/solo.js'

/** With k = 2 the codewords of A and B agree at place 0, the most that two codewords can. */
const [A, B, C] = ['same first half, then A', 'same first half, then B', 'a third value'].map(bytes)

/** The SYMBOL that a holder of `value` sends to member `to`. */
function symbolOf(code, value, to = 0) {
  const symbols = code.encode(value)
  return (from) => ({ symbol: { receiver: symbols[to], sender: symbols[from] } })
}

describe.each([
  { protocol: 'recursive', n: 11, t: 3, e: 3, sizes: [4, 10] },
  { protocol: 'relaxed', n: 12, t: 2, e: 4, sizes: [6, 11] },
])('unique agreement in $protocol', ({ protocol, n, t, e, sizes }) => {
  const ua = machine((scope) => new Ua(scope, (scope.t * e) / t))
  const code = Code.of(n, 2)
  const start = () => new Solo(ua, { n, protocol }).act((one) => one.input(A))
  const succeeded = (network) => network.honest.filter((member) => network.at(member).si2.ones.has(member))

  it('ends with SI2(1) at all honest members if they hold one value', () => {
    forSeeds(ua, { protocol, sizes, runs: 5 }, (network, random) => {
      staggered(network, random, (one, member) => one.input(member in network.faulty ? B : A))
      expect(succeeded(network)).toEqual(network.honest)
    })
  })

  it('lets only one value reach SI2(1), though the faulty members agree with everyone', () => {
    let successes = 0
    forSeeds(ua, { protocol, sizes, runs: 12 }, (network, random) => {
      const inputs = network.members.map(() => random.pick([A, A, A, A, B, B, C]))
      for (const from of Object.keys(network.faulty).map(Number)) {
        network.faulty[from] = () => undefined
        for (const to of network.honest)
          network.say(from, to, UA, symbolOf(network.at(to).code, inputs[to], to)(from))
        network.say(from, network.honest, UA, { si1: true })
      }
      staggered(network, random, (one, member) => one.input(inputs[member]))
      const values = new Set(succeeded(network).map((member) => inputs[member]))
      expect(values.size).toBeLessThanOrEqual(1)
      successes += values.size
    })
    expect(successes).toBeGreaterThan(0)
  })

  it('codes with k = ⌊e/3⌋ + 1, and sends one copy where the two symbols are equal', () => {
    expect(start().said('symbol')).toEqual(between(1, n).map((to) => symbolOf(code, A, to)(0)))
    const zeros = new Solo(ua, { n, protocol }).act((one) => one.input(null))
    expect(zeros.said('symbol')[0]).toEqual({ symbol: { receiver: new Uint8Array(2) } })
  })

  it('sends SI1(1) at n − e matches', () => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('si1', true), UA, symbolOf(code, A))).toBe(n - e - OWN)
  })

  it.each(['receiver', 'sender'])(
    'sends SI1(0) and SI2(0) at t + 1 pairs with a wrong %s symbol',
    (wrong) => {
      const solo = start()
      const pair = (from) => ({ symbol: { ...symbolOf(code, A)(from).symbol, [wrong]: bytes('wrong') } })
      expect(solo.sendersUntil(solo.says('si1', false), UA, pair)).toBe(t + 1)
      expect(solo.said('si2')).toEqual([{ si2: false }])
    },
  )

  it('judges no SYMBOL before it has an input, and all of them then', () => {
    const solo = new Solo(ua, { n, protocol })
    expect(solo.hear(solo.others, UA, symbolOf(code, A)).sent).toEqual([])
    expect(solo.act((one) => one.input(A)).said('si1')).toEqual([{ si1: true }])
  })

  it('sends SI2(1) once n − e members both match and sent SI1(1)', () => {
    const solo = start().hear(between(2, n), UA, symbolOf(code, A))
    solo.hear(1, UA, symbolOf(code, C)).hear(1, UA, { si1: true })
    const needed = solo.sendersUntil(solo.says('si2', true), UA, { si1: true }, { senders: between(2, n) })
    expect(needed).toBe(n - e - OWN)
  })

  it('sends SI2(0) once t + 1 members mismatch or sent SI1(0), counting each once', () => {
    const solo = start()
      .hear(1, UA, symbolOf(code, C))
      .hear(n - 1, UA, symbolOf(code, C))
    expect(solo.sendersUntil(solo.says('si2', false), UA, { si1: false })).toBe(t)
  })

  it('refuses an empty message, a symbol too large for the limit, and a second message in a slot', () => {
    const fitting = new Uint8Array(code.symbolSize(MAX_VALUE_SIZE))
    const large = new Uint8Array(fitting.length + 1)
    const solo = start()
    expect(solo.refusal(1, UA, {})).toBe('malformed')
    expect(solo.refusal(1, UA, { symbol: { receiver: large, sender: fitting } })).toBe('oversized')
    expect(solo.refusal(1, UA, { symbol: { receiver: fitting, sender: large } })).toBe('oversized')
    solo
      .hear(1, UA, { symbol: { receiver: fitting } })
      .hear(1, UA, { si1: true })
      .hear(1, UA, { si2: true })
    for (const again of [symbolOf(code, A)(1), { si1: false }, { si2: false }]) {
      expect(solo.refusal(1, UA, again)).toBe('repeated')
    }
  })
})

describe('the repair multicast', () => {
  const [n, t, k] = [11, 3, 2]
  const code = Code.of(n, k)
  const symbols = code.encode(A)
  const repair = machine((scope) => new Repair(scope, new Ua(scope, scope.t)))
  const start = () => new Solo(repair, { n })
  const correct = (from) => ({ correct: symbols[from] })

  it('brings the value of t + 1 honest holders to the members with another value or none', () => {
    forSeeds(repair, { sizes: [4, 10], runs: 6 }, (network, random) => {
      const holders = network.honest.slice(0, network.t + 1)
      staggered(network, random, ({ ua }, member) => {
        const sure = holders.includes(member) || member in network.faulty
        if (sure || random.bit()) ua.input(holders.includes(member) ? A : B)
        if (sure) ua.channel.broadcast({ si2: true })
      })
      expect(new Set(network.outputs())).toEqual(new Set([text(A)]))
    })
  })

  it('sends CORRECT once t + 1 senders of SI2(1) gave it the same symbol', () => {
    const solo = start().hear(between(2, n), UA, symbolOf(code, A))
    solo.hear(1, UA, symbolOf(code, C)).hear(1, UA, { si2: true }).hear(2, UA, { si2: false })
    expect(solo.sendersUntil(solo.says('correct'), UA, { si2: true }, { senders: between(3, n) })).toBe(t + 1)
    expect(solo.said('correct')).toEqual([correct(0)])
  })

  it('outputs at k + t right symbols, beside t wrong ones', () => {
    const solo = start().hear([8, 9, 10], REPAIR, (from) => ({ correct: code.encode(B)[from] }))
    expect(solo.sendersUntil(() => solo.machine.output, REPAIR, correct)).toBe(k + t)
    expect(solo.machine.output).toEqual(A)
  })

  it('still sends CORRECT after its output', () => {
    const solo = start().hear(between(1, 6), REPAIR, correct)
    solo.hear(between(6, 10), UA, symbolOf(code, A)).hear(between(6, 10), UA, { si2: true })
    expect(solo.said('correct')).toEqual([correct(0)])
  })

  it('refuses an oversized symbol and a second one', () => {
    const solo = start()
    const large = new Uint8Array(code.symbolSize(MAX_VALUE_SIZE) + 1)
    expect(solo.refusal(1, REPAIR, { correct: large })).toBe('oversized')
    expect(solo.hear(1, REPAIR, correct).refusal(1, REPAIR, correct(2))).toBe('repeated')
  })
})
