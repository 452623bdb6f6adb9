import { describe, expect, it } from 'vitest'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { hashLeaf, MerkleTree } from '../../protocols/coding/merkle.ts'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { toBitmap } from '../../protocols/core/bitmap.ts'
import { Commitments } from '../../protocols/hash/commitment.ts'
import { HASH_DISPERSAL, HashDispersal } from '../../protocols/hash/dispersal.ts'
import { HASH_RETRIEVAL, HashRetrieval, SMALL_SYMBOL } from '../../protocols/hash/retrieval.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { idWithLeader } from '../support/machines/coins.js'
import { agreement, machine } from '../support/machines/driver.js'
import { forSeeds } from '../support/machines/faulty.js'
import { between, bytes, MAX_VALUE_SIZE } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'
import { OWN, Solo } from '../support/machines/solo.js'

const protocol = 'hash'
const [n, t] = [8, 2]
const code = Code.of(n, t + 1)

/** Shares with right proofs for any symbols at all. */
function commitTo(symbols) {
  const tree = new MerkleTree(
    sha256,
    symbols.map((symbol) => hashLeaf(sha256, symbol)),
  )
  return symbols.map((symbol, place) => ({
    root: new Uint8Array(tree.root),
    symbol,
    proof: tree.proof(place),
  }))
}

const A = bytes('the value A')
const [ofA, ofB] = [A, bytes('one other B')].map((value) => commitTo(code.encode(value)))

const FLAWS = [
  ['a short root', { root: new Uint8Array(31) }, 'malformed'],
  ['a proof longer than any tree', { proof: new Uint8Array(9 * 32) }, 'malformed'],
  ['a symbol too large', { symbol: new Uint8Array(code.symbolSize(MAX_VALUE_SIZE) + 1) }, 'oversized'],
]

describe('the dispersal of hash', () => {
  const dispersal = machine((scope) => new HashDispersal(scope, new Commitments(scope)))
  const start = () => new Solo(dispersal, { n, protocol })
  const j = 7
  const onlyJ = toBitmap([j])
  const voteFor = ([{ root }]) => ({ vote: { proposers: onlyJ, roots: root } })

  it('completes for every honest proposer, with its root locked at all honest members', () => {
    forSeeds(dispersal, { protocol, sizes: [4, 7], runs: 3 }, (network) => {
      network.propose().deliver()
      for (const proposer of network.honest) {
        const shares = commitTo(Code.of(network.n, network.t + 1).encode(bytes(`value of ${proposer}`)))
        expect(network.at(proposer).complete).toBe(true)
        for (const member of network.honest) {
          expect([...network.at(member).locked(proposer).root]).toEqual([...shares[member].root])
        }
      }
    })
  })

  it('votes for a share whose proof holds at its own place', () => {
    expect(start().hear(j, HASH_DISPERSAL, { share: ofA[0] }).said('vote')).toEqual([voteFor(ofA)])
  })

  it("blames a share with another place's proof, and gives its proposer no second try", () => {
    const solo = start().hear(j, HASH_DISPERSAL, { share: ofA[1] })
    expect([solo.faults, solo.sent]).toEqual([
      [{ member: j, kind: 'invalid', protocol: 'hash-dispersal' }],
      [],
    ])
    expect(solo.refusal(j, HASH_DISPERSAL, { share: ofA[0] })).toBe('repeated')
  })

  it('locks at n − t votes for the root of its own share', () => {
    const solo = start().hear(j, HASH_DISPERSAL, { share: ofA[0] }).hear(j, HASH_DISPERSAL, voteFor(ofB))
    expect(solo.sendersUntil(solo.says('lock'), HASH_DISPERSAL, voteFor(ofA))).toBe(n - t - OWN)
  })

  it('does not lock without a share under that root, and does once it comes', () => {
    const lockAfter = (share) => {
      const solo = start().hear(between(1, n), HASH_DISPERSAL, voteFor(ofA))
      expect(solo.sent).toEqual([])
      return solo.hear(j, HASH_DISPERSAL, { share }).said('lock')
    }
    expect([lockAfter(ofB[0]), lockAfter(ofA[0])]).toEqual([[], [{ lock: onlyJ }]])
  })

  it('is ready at n − t LOCK, also without a share', () => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('ready'), HASH_DISPERSAL, { lock: onlyJ })).toBe(n - t)
    expect(between(0, n).filter((proposer) => solo.machine.ready(proposer))).toEqual([j])
  })

  it('sends FINISH to all, once, at n − t READY', () => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('finished'), HASH_DISPERSAL, { ready: onlyJ })).toBe(n - t)
    expect(solo.hear(j, HASH_DISPERSAL, { ready: onlyJ }).sent).toMatchObject([
      { to: { first: 0, n }, message: { finished: onlyJ } },
    ])
  })

  it.each([{ finished: toBitmap([0]) }, { finish: true }])('is complete at n − t of %o', (finish) => {
    const solo = start()
    expect(solo.sendersUntil(() => solo.machine.complete, HASH_DISPERSAL, finish)).toBe(n - t)
  })

  it('knows enough dispersals to be complete at n − t FINISH for each of n − t proposers', () => {
    const solo = start().hear(between(1, n), HASH_DISPERSAL, { finished: toBitmap(between(0, n - t - 1)) })
    expect(solo.sendersUntil(() => solo.machine.enoughComplete, HASH_DISPERSAL, { finished: onlyJ })).toBe(
      n - t,
    )
  })

  it('adds bitmaps up, and names all the proposers that fall due in one message', () => {
    const solo = start().hear(between(1, 6), HASH_DISPERSAL, { lock: toBitmap([2]) })
    solo.hear(between(1, 7), HASH_DISPERSAL, { lock: toBitmap([2, 5]) })
    expect(solo.said('ready')).toEqual([{ ready: toBitmap([2, 5]) }])
  })

  it('refuses a message that adds nothing to its slots', () => {
    const solo = start()
    for (const message of [voteFor(ofA), { lock: onlyJ }, { ready: onlyJ }, { finish: true }]) {
      expect(solo.hear(1, HASH_DISPERSAL, message).refusal(1, HASH_DISPERSAL, message)).toBe('repeated')
    }
    expect(solo.refusal(1, HASH_DISPERSAL, voteFor(ofB))).toBe('repeated')
  })

  it.each([
    ['no kind', {}],
    ['a false FINISH', { finish: false }],
    ['an empty bitmap', { lock: Uint8Array.of(0) }],
    ['a proposer outside the committee', { ready: toBitmap([n]) }],
    ['fewer roots than proposers', { vote: { proposers: toBitmap([1, 2]), roots: ofA[0].root } }],
  ])('refuses %s as malformed', (_, message) => {
    expect(start().refusal(1, HASH_DISPERSAL, message)).toBe('malformed')
  })

  it.each(FLAWS)('refuses a share with %s', (_, flaw, refusal) => {
    expect(start().refusal(j, HASH_DISPERSAL, { share: { ...ofA[0], ...flaw } })).toBe(refusal)
  })
})

describe('the retrieval of hash', () => {
  const retrieval = machine((scope) => new HashRetrieval(scope, new Commitments(scope)), {
    advance: (one) => Object.assign(one, { output: one.retrieve() }),
  })
  const start = () => new Solo(retrieval, { n, protocol })

  /** What comes out of each choice of t + 1 of the other members' shares. */
  function verdictsOn(shares) {
    const subsets = between(1, n).flatMap((a) =>
      between(a + 1, n).flatMap((b) => between(b + 1, n).map((c) => [a, b, c])),
    )
    return subsets.map(
      (senders) => start().hear(senders, HASH_RETRIEVAL, (from) => shares[from]).machine.output,
    )
  }

  it('gives the committed value from any t + 1 shares', () => {
    expect(verdictsOn(ofA)).toEqual(new Array(35).fill(A))
  })

  it.each([
    ['no codeword', code.encode(A).with(7, code.symbol(bytes('one other B'), 7))],
    ['symbols of unequal length', code.encode(A).with(0, bytes('x'))],
    ['a bad frame', new Array(n).fill(bytes('frame'))],
    ['empty symbols', new Array(n).fill(bytes(''))],
    ['the frame of ⊥', code.encode(null)],
  ])('gives ⊥ from any t + 1 shares of %s', (_, symbols) => {
    expect(new Set(verdictsOn(commitTo(symbols)))).toEqual(new Set([null]))
  })

  it("needs t + 1 shares under one root, each at its sender's place, and blames the others", () => {
    const solo = start().hear(1, HASH_RETRIEVAL, ofB[1]).hear(2, HASH_RETRIEVAL, ofA[3])
    const options = { senders: between(3, n) }
    expect(
      solo.sendersUntil(
        () => solo.machine.output,
        HASH_RETRIEVAL,
        (from) => ofA[from],
        options,
      ),
    ).toBe(t + 1)
    expect(solo.faults).toEqual(
      [2, 1].map((member) => ({ member, kind: 'invalid', protocol: 'hash-retrieval' })),
    )
  })

  it('is not led astray by t shares under another root', () => {
    const solo = start().hear([1, 2], HASH_RETRIEVAL, (from) => ofB[from])
    expect(solo.hear([3, 4, 5], HASH_RETRIEVAL, (from) => ofA[from]).machine.output).toEqual(A)
    expect(solo.faults.map(({ member }) => member)).toEqual([1, 2])
  })

  it('records no share past the t + 1 that it needs, and does not ask for it again', () => {
    const solo = start().hear([1, 2, 3], HASH_RETRIEVAL, (from) => ofA[from])
    const offer = (number) => solo.offer(4, HASH_RETRIEVAL, ofA[4], { number })
    expect([offer(1), offer(2)]).toEqual(['needless', 'repeated'])
    expect(solo.node.context.router.receivedFrom(4)).toEqual(Uint8Array.of(0b10))
  })

  describe('echoes', () => {
    const large = { ...ofA[0], symbol: new Uint8Array(SMALL_SYMBOL + 1) }
    const echoing = (self, share, lockers) => {
      const kind = machine((scope) => new HashRetrieval(scope, new Commitments(scope)), {
        advance: (one) => one.echo(share, new Set(lockers)),
      })
      return new Solo(kind, { n, protocol, self })
    }
    const receivers = ({ sent }) => sent.splice(0).flatMap(({ to }) => between(to.first, to.first + to.n))

    it('a small share to all', () => {
      expect(receivers(echoing(0, ofA[0], between(0, n)))).toEqual(between(0, n))
    })

    it('a large share only as far as t lockers on, round the committee', () => {
      expect(receivers(echoing(6, large, between(0, n)))).toEqual([6, 7, 0])
      expect(receivers(echoing(6, large, [0, 2, 4, 5, 6]))).toEqual([6, 7, 0, 1, 2, 3])
    })

    it('a large share to whoever asks for more, once', () => {
      const solo = echoing(0, large, between(0, n))
      receivers(solo)
      expect(receivers(solo.hear([1, 5], HASH_RETRIEVAL, { more: true }))).toEqual([5])
      expect(solo.refusal(5, HASH_RETRIEVAL, { more: true })).toBe('repeated')
    })
  })

  it('refuses flawed shares and a second one', () => {
    const solo = start()
    for (const [, flaw, refusal] of FLAWS)
      expect(solo.refusal(1, HASH_RETRIEVAL, { ...ofA[1], ...flaw })).toBe(refusal)
    expect(solo.hear(1, HASH_RETRIEVAL, ofA[1]).refusal(1, HASH_RETRIEVAL, ofB[1])).toBe('repeated')
  })
})

describe('a leader of hash', () => {
  const start = (faulty) =>
    new Network(agreement(CATALOGUE), { n: 4, protocol, faulty, id: idWithLeader(protocol, 4, 0) })

  it('is passed over if its value fails the predicate', () => {
    const network = start({ 0: ({ message }) => message })
    const outputs = network
      .propose((member) => (member === 0 ? 'invalid' : 'valid'))
      .deliver()
      .outputs()
    expect(outputs).toEqual(['valid', 'valid', 'valid'])
  })

  it('is echoed by a member that locks it only after entering', () => {
    const network = start({})
      .propose()
      .deliverAllBut({ from: 0, to: 3, kind: 'share', protocol: HASH_DISPERSAL })
    const echoed = () =>
      network.history.some(({ from, protocol }) => from === 3 && protocol === HASH_RETRIEVAL)
    expect([new Set(network.outputs()), echoed()]).toEqual([new Set(['value of 0']), false])
    network.deliver()
    expect(echoed()).toBe(true)
  })
})
