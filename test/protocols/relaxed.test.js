import { describe, expect, it } from 'vitest'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { RELAXED_DISPERSAL, RelaxedDispersal } from '../../protocols/relaxed/dispersal.ts'
import { MultiValuedAgreement } from '../../protocols/relaxed/multi-valued.ts'
import { RELAXED_RETRIEVAL, RelaxedRetrieval } from '../../protocols/relaxed/retrieval.ts'
import { UA } from '../../protocols/ua/ua.ts'
import { idWithLeader } from '../support/machines/coins.js'
import { instances, machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { between, bytes, MAX_VALUE_SIZE, text } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'
import { OWN, Solo } from '../support/machines/solo.js'

const protocol = 'relaxed'
const [n, t] = [12, 2]
const code = Code.of(n, t + 1)
const [A, B] = [bytes('the value A'), bytes('one other B')]
const large = new Uint8Array(code.symbolSize(MAX_VALUE_SIZE) + 1)

describe('the dispersal of relaxed', () => {
  const dispersal = machine((scope) => new RelaxedDispersal(scope))
  const start = () => new Solo(dispersal, { n, protocol })

  it('completes for every honest proposer, whose symbols the others then hold', () => {
    forSeeds(dispersal, { protocol, sizes: [6, 11], runs: 3 }, (network) => {
      network.propose().deliver()
      for (const j of network.honest) {
        const symbols = Code.of(network.n, network.t + 1).encode(bytes(`value of ${j}`))
        expect(network.at(j).complete).toBe(true)
        for (const member of network.honest) expect(network.at(member).shares.get(j)).toEqual(symbols[member])
      }
    })
  })

  it('is complete at n − t VOTE', () => {
    const solo = start().act((one) => one.propose(A))
    expect(solo.sendersUntil(() => solo.machine.complete, RELAXED_DISPERSAL, { vote: true })).toBe(
      n - t - OWN,
    )
  })

  it('answers a SHARE with a VOTE to its proposer alone', () => {
    const { sent } = start().hear(3, RELAXED_DISPERSAL, { share: A })
    expect(sent).toMatchObject([{ to: { first: 3, n: 1 }, message: { vote: true } }])
  })

  it('refuses an empty message, an oversized share, and a second share or vote', () => {
    const solo = start().hear(1, RELAXED_DISPERSAL, { share: A }).hear(1, RELAXED_DISPERSAL, { vote: true })
    expect(solo.refusal(2, RELAXED_DISPERSAL, {})).toBe('malformed')
    expect(solo.refusal(2, RELAXED_DISPERSAL, { vote: false })).toBe('malformed')
    expect(solo.refusal(2, RELAXED_DISPERSAL, { share: large })).toBe('oversized')
    expect(solo.refusal(1, RELAXED_DISPERSAL, { share: B })).toBe('repeated')
    expect(solo.refusal(1, RELAXED_DISPERSAL, { vote: true })).toBe('repeated')
  })
})

describe('the retrieval of relaxed', () => {
  const retrieval = machine((scope) => new RelaxedRetrieval(scope), {
    advance: (one) => one.advance(undefined),
  })
  const start = () => new Solo(retrieval, { n, protocol })
  const shareOf = (value) => (from) => ({ share: code.symbol(value, from) })

  /** The result from n − t answers, of which the rest are "none". */
  function outputFrom({ right, wrong }, value = A) {
    const solo = start().hear(between(1, 1 + right), RELAXED_RETRIEVAL, shareOf(value))
    solo.hear(between(1 + right, 1 + right + wrong), RELAXED_RETRIEVAL, (from) => ({
      share: code.symbol(value, from).map((byte) => byte ^ (from * 7)),
    }))
    return solo.hear(between(1 + right + wrong, n - t), RELAXED_RETRIEVAL, {}).machine.output
  }

  it('says "none" if it holds no share, and decodes at n − t answers', () => {
    const solo = start()
    expect(solo.sent.map(({ message }) => message)).toEqual([{}])
    expect(solo.sendersUntil(() => solo.machine.output, RELAXED_RETRIEVAL, shareOf(A))).toBe(n - t - OWN)
  })

  it('takes a value that ⌈(m + t + 1)/2⌉ of the m shares fit, and else ⊥', () => {
    expect(outputFrom({ right: 6, wrong: 3 })).toEqual(A)
    expect(outputFrom({ right: 5, wrong: 2 })).toEqual(A)
    expect(outputFrom({ right: 5, wrong: 3 })).toBeNull()
    expect(outputFrom({ right: 0, wrong: 0 })).toBeNull()
  })

  it('takes no value that fewer than 2t + 1 shares fit, since t faulty ones could have shaped it', () => {
    expect(outputFrom({ right: 2 * t + 1, wrong: 0 })).toEqual(A)
    expect(outputFrom({ right: 2 * t, wrong: 0 })).toBeNull()
  })

  it("lets no faulty member pass off a value as a slow honest leader's", () => {
    const [own, forged] = ['first half is kept, as proposed', 'first half is kept, then forged']
    const share = Code.of(6, 2).symbol(bytes(forged), 5)
    const faulty = { 5: ({ protocol, message }) => (protocol === RELAXED_RETRIEVAL ? { share } : message) }
    const network = new Network(instances(), { n: 6, protocol, faulty, id: idWithLeader(protocol, 6, 0) })
    network.propose((member) => (member === 0 ? own : 'another value'))
    // Only the leader holds a share. One "none" is late everywhere, so all count the forged share.
    const echo = { protocol: RELAXED_RETRIEVAL, theta: 0 }
    network.deliverAllBut(
      { from: 0, protocol: RELAXED_DISPERSAL },
      { ...echo, from: 1 },
      { ...echo, from: 2, to: 1 },
    )
    expect(new Set(network.finish().outputs())).toEqual(new Set(['another value']))
  })

  it('gives ⊥ for a value over the limit whose symbols are within it', () => {
    const [atLimit, over] = [MAX_VALUE_SIZE, MAX_VALUE_SIZE + 1].map((size) => 'x'.repeat(size))
    const run = (value) => {
      const faulty = { 0: ({ message }) => message }
      const network = new Network(instances(), { n: 6, protocol, faulty, id: idWithLeader(protocol, 6, 0) })
      return new Set(
        network
          .propose((member) => (member === 0 ? value : 'small'))
          .finish()
          .outputs(),
      )
    }
    expect(run(atLimit)).toEqual(new Set([atLimit]))
    expect(run(over)).toEqual(new Set(['small']))
  })

  it('refuses an oversized share, and a second answer', () => {
    const solo = start()
    expect(solo.refusal(1, RELAXED_RETRIEVAL, { share: large })).toBe('oversized')
    expect(solo.hear(1, RELAXED_RETRIEVAL, {}).refusal(1, RELAXED_RETRIEVAL, shareOf(A)(1))).toBe('repeated')
  })
})

describe('multi-valued agreement', () => {
  const entering = (entered) =>
    machine((scope) => new MultiValuedAgreement(scope), { advance: (one) => one.advance(entered) })
  const agreement = entering(true)

  it.each([A, new Uint8Array(0), null])('outputs the input that all honest members share (%#)', (value) => {
    forSeeds(agreement, { protocol, sizes: [6, 11], runs: 2 }, (network, random) => {
      staggered(network, random, (one, member) => one.input(member in network.faulty ? B : value))
      expect(new Set(network.outputs())).toEqual(new Set([text(value)]))
    })
  })

  it('always ends, with one output at all honest members: an honest input or ⊥', () => {
    const seen = new Set()
    forSeeds(agreement, { protocol, sizes: [6, 7, 11], runs: 9 }, (network, random) => {
      const input = (member) => (member in network.faulty ? B : random.pick([A, A, A, bytes('C')]))
      const outputs = staggered(network, random, (one, member) => one.input(input(member))).outputs()
      expect(new Set(outputs).size).toBe(1)
      expect([text(A), 'C', null]).toContain(outputs[0])
      seen.add(outputs[0])
    })
    for (const outcome of [text(A), null]) expect(seen).toContain(outcome)
  })

  it.each([
    [true, 2 * t + 1],
    [false, t + 1],
  ])('votes %s at %i SI2 of that bit, and only once it has entered', (bit, senders) => {
    const solo = new Solo(agreement, { n, protocol })
    expect(solo.sendersUntil(solo.says('bval', bit), UA, { si2: bit })).toBe(senders)
    expect(new Solo(entering(false), { n, protocol }).hear(solo.others, UA, { si2: bit }).sent).toEqual([])
  })
})
