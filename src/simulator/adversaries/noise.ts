import { CATALOGUE } from '../../../protocols/catalogue.ts'
import { COIN_SHARE_SIZE } from '../../../protocols/coin/key.ts'
import { toBitmap } from '../../../protocols/core/bitmap.ts'
import { HASH_SIZE } from '../../../protocols/core/bytes.ts'
import { WHOLE } from '../../../protocols/core/frame.ts'
import { range } from '../collections.ts'
import type { Adversary, Plan } from '../opponent.ts'

/**
 * Random well-formed messages, set off by honest ones: mostly for the sub-protocol and tuple in play and
 * with bytes that honest members have used, and sometimes for any other, or for a round far ahead.
 */
export const noise: Plan<Adversary> = (stage, wire) => {
  const { random, committee, settings, honest } = stage
  const faulty = [...stage.faulty]
  const { subProtocols } = CATALOGUE[settings.protocol]
  const alsoPlays = random.chance()
  const heard: Uint8Array[] = [new Uint8Array(0)]

  const bit = (): boolean => random.chance()
  const round = (): number => (random.chance(0.9) ? random.below(4) : random.pick([16, 17, 40, 2 ** 32 - 1]))
  const bytes = (): Uint8Array => (random.chance(0.7) ? random.pick(heard) : random.bytes(random.below(40)))
  const members = (): number[] => range(committee.n + (random.chance(0.1) ? 9 : 0)).filter(bit)
  const share = () => ({ root: random.bytes(HASH_SIZE), symbol: bytes(), proof: bytes() })
  const votes = (named: number[]) => ({
    proposers: toBitmap(named),
    roots: random.bytes(named.length * HASH_SIZE),
  })
  const coinShares = () => ({
    holders: toBitmap(random.shuffled(range(committee.n)).slice(0, committee.t + 1)),
    shares: random.bytes((committee.t + 1) * COIN_SHARE_SIZE),
  })

  /** By sub-protocol, a maker for each kind of message. */
  const makers: Record<string, (() => object)[]> = {
    abba: [
      () => ({ round: round(), bval: bit() }),
      () => ({ round: round(), aux: bit() }),
      () => ({ round: round(), conf: random.below(5) }),
      () => ({ term: bit() }),
    ],
    abbba: [() => ({ a1: bit() }), () => ({ a2: bit() })],
    coin: [() => ({ round: round(), share: random.bytes(COIN_SHARE_SIZE) })],
    election: [() => ({ election: bit() }), () => ({ confirm: bit() }), () => ({ shares: coinShares() })],
    fetch: [
      () => ({ halted: bit() }),
      () => ({ ask: bit() }),
      () => ({ digest: random.bytes(HASH_SIZE) }),
      () => ({ value: bytes() }),
    ],
    halting: [() => ({ decided: bit(), digest: bit() ? random.bytes(HASH_SIZE) : bytes() })],
    'hash-dispersal': [
      () => ({ share: share() }),
      () => ({ vote: votes(members()) }),
      () => ({ lock: toBitmap(members()) }),
      () => ({ ready: toBitmap(members()) }),
      () => ({ finish: bit() }),
      () => ({ finished: toBitmap(members()) }),
    ],
    'hash-retrieval': [share, () => ({ more: bit() })],
    leaf: [() => ({ value: bytes() })],
    rba: [() => ({ ready: bit() })],
    recursive: [() => ({ finish: bit() })],
    'relaxed-dispersal': [() => ({ share: bytes() }), () => ({ vote: bit() })],
    'relaxed-retrieval': [() => ({ share: bytes() }), () => ({})],
    repair: [() => ({ correct: bytes() })],
    shmdm: [() => ({ initial: bytes() })],
    ua: [
      () => ({ symbol: { receiver: bytes(), sender: bit() ? bytes() : undefined } }),
      () => ({ si1: bit() }),
      () => ({ si2: bit() }),
    ],
  }

  function collect(field: unknown): void {
    if (field instanceof Uint8Array) heard[random.below(Math.min(heard.length + 1, 8))] = field
    else if (typeof field === 'object' && field !== null) Object.values(field).forEach(collect)
  }

  return {
    copies: (member) => (alsoPlays ? [stage.proposals[member]] : []),
    overhear({ frame }) {
      // Noise about fetches would set off answers, and those more noise.
      if (!frame.protocol.numbered) return
      collect(frame.message)
      const protocol = random.chance(0.6) ? frame.protocol : random.pick(subProtocols)
      const p = random.chance(0.9) ? frame.p : random.below(9)
      const theta = random.chance(0.8) ? frame.theta : random.pick([0, 1, 2, 3, committee.n, WHOLE, 256])
      const message = random.pick(makers[protocol.name])()
      wire.forge(random.pick(faulty), honest.filter(bit), { protocol, p, theta }, message)
    },
  }
}
