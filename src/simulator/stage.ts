/** What a seed fixes before a run starts: the members and their keys, their proposals, and who is faulty. */
import { sha256 } from '#sha256'
import { dealCoinKeys } from '../../protocols/coin/dealer.ts'
import type { CoinKey } from '../../protocols/coin/key.ts'
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import type { Span } from '../../protocols/core/frame.ts'
import { coinGroups, committeeGroup, contains, type Group, halves } from '../../protocols/core/group.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { entry, range } from './collections.ts'
import { dealFastCoinKeys } from './fast-coin.ts'
import { Predicates } from './predicates.ts'
import { Random } from './random.ts'
import type { Settings } from './settings.ts'

/**
 * The predicate refuses only values that start with this byte. A stricter one would throw out wrongly
 * decoded values, and so hide the disagreements that they cause.
 */
export const INVALID_MARK = 0xff

/** Dealing is slow. Keys can serve many runs, since each run's coins are named by its own instance ID. */
const realKeys = new Map<string, CoinKey[]>()

function dealRealCoinKeys(group: Group): CoinKey[] {
  return entry(realKeys, `${group.p} ${group.n} ${group.t}`, () => {
    const random = new Random(group.p, group.n)
    return dealCoinKeys(group, (length) => random.bytes(length))
  })
}

export class Stage {
  readonly random: Random
  readonly id: string
  readonly committee: Group
  /** Above the proposals' size and not always a round number of symbols, so that lies pass size checks. */
  readonly maxValueSize: number
  readonly members: Member[]
  readonly proposals: Uint8Array[]
  readonly faulty: Set<number>
  /** In a random order. Attacks aim at its first few, so that adversary and schedule work together. */
  honest: number[]
  /** One side of the line along which attacks split the honest members. */
  readonly camp: ReadonlySet<number>

  readonly predicates: Predicates
  /** The honest members that propose nothing. */
  readonly abstainers: ReadonlySet<number>

  private readonly groups = new Map<number, Group>()

  constructor(readonly settings: Settings) {
    const { protocol, nodes: n, size, seed } = settings
    const random = new Random(seed)
    this.random = random
    this.id = `run-${seed}`
    this.committee = committeeGroup(protocol, n)
    this.maxValueSize = 2 * size + 64 + (seed % 7)
    this.members = this.dealMembers()
    const common = settings.sameValue ? this.validValue(0) : undefined
    this.proposals = range(n).map((member) => common ?? this.validValue(member))
    this.faulty = new Set(this.seats().slice(0, settings.faulty))
    this.honest = random.shuffled(range(n)).filter((member) => !this.faulty.has(member))
    const half = this.honest.length >> 1
    const campSize = Math.min(random.chance() ? half : this.threshold(), this.honest.length - 1)
    this.camp = new Set(this.honest.slice(0, campSize))
    this.abstainers = new Set(this.honest.toReversed().slice(0, settings.abstain))
    this.predicates = new Predicates(this)
  }

  isValid(value: Uint8Array): boolean {
    return value[0] !== INVALID_MARK
  }

  /** A fresh value whose first byte is its proposer's index. */
  validValue(member: number): Uint8Array {
    return this.random.bytes(this.settings.size).fill(member, 0, 1)
  }

  /** The set S_p. Outside `recursive`, every p stands for the whole committee. */
  group(p: number): Group {
    if (p === 1 || this.settings.protocol !== 'recursive') return this.committee
    return entry(this.groups, p, () => halves(this.group(p >> 1))[p & 1])
  }

  faultyIn(group: Span): number[] {
    return [...this.faulty].filter((member) => contains(group, member))
  }

  honestIn(group: Span): number[] {
    return this.honest.filter((member) => contains(group, member))
  }

  /** Whether the set tolerates the faults that it has. If not, nothing is promised of it. */
  isSound(group: Group): boolean {
    return group.p === 1 || this.faultyIn(group).length <= group.t
  }

  /** A number of honest members that just reaches a threshold of the set, or just misses one. */
  threshold(group = this.committee): number {
    const { n, t } = group
    const faulty = this.faultyIn(group).length
    const quorum = this.random.pick([t + 1, 2 * t + 1, n - 2 * t, n - t, n - t])
    const needed = quorum - (this.random.chance(0.75) ? faulty : 0)
    return Math.max(1, needed - (this.random.chance(0.35) ? 1 : 0))
  }

  setFaulty(member: number, faulty: boolean): void {
    this.honest = this.honest.filter((other) => other !== member)
    if (faulty) this.faulty.add(member)
    else {
      this.faulty.delete(member)
      this.honest.push(member)
    }
  }

  private dealMembers(): Member[] {
    const { protocol, nodes: n, coin } = this.settings
    const dealings = coinGroups(protocol, n).map((group) => {
      const secret = this.random.word()
      return { group, keys: coin === 'real' ? dealRealCoinKeys(group) : dealFastCoinKeys(group, secret) }
    })
    const fingerprint = this.random.bytes(HASH_SIZE)
    return range(n).map((self) => {
      const own = dealings.filter(({ group }) => contains(group, self))
      const coinKeys = new Map(own.map(({ group, keys }) => [group.p, keys[self - group.first]]))
      return { protocol, n, self, fingerprint, maxValueSize: this.maxValueSize, coinKeys, hash: sha256 }
    })
  }

  /** The members in the order in which they become faulty. Side by side they ruin the most small sets. */
  private seats(): number[] {
    const { placement } = this.settings
    if (placement === 'anywhere') return this.random.shuffled(range(this.committee.n))
    const { first, n } = halves(this.committee)[placement === 'first-half' ? 0 : 1]
    return this.random.chance() ? range(n, first) : this.random.shuffled(range(n, first))
  }
}
