/**
 * One seeded attack on a late member's fetch, while its peers prune. The instance has halted, so t + 1 honest
 * peers have decided. Each of those keeps the value, has pruned it, or prunes it during the run.
 */
import { concat } from 'uint8arrays/concat'
import { sha256 } from '#sha256'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { type Frame, frameHead, note, type Outgoing, readFrame } from '../../protocols/core/frame.ts'
import { coinGroups, committeeGroup, contains, type Protocol } from '../../protocols/core/group.ts'
import { answerFetch, FETCH, haltedNotice, prunedNotice } from '../../protocols/halting/fetch.ts'
import { Instance, type InstanceEvent } from '../../protocols/instance.ts'
import { dealFastCoinKeys } from './fast-coin.ts'
import { Random } from './random.ts'

export interface PruningResult {
  readonly violation?: { readonly kind: string; readonly detail: string }
  readonly reached: string[]
}

type Role = 'keeps' | 'pruned' | 'will prune' | 'undecided' | 'faulty'

const ID = 'a'
const VALUE = Uint8Array.of(1, 2, 3)
const FALSE_VALUE = Uint8Array.of(6, 6, 6)
const MAX_VALUE_SIZE = 100
const COMMITTEES: [Protocol, number[]][] = [
  ['hash', [2, 3, 4, 4, 5, 7, 10]],
  ['recursive', [2, 4, 4, 7, 10]],
  ['relaxed', [3, 6, 6, 11]],
]

/** The pauses in which frames may be lost or late, and those after them by which the fetch must have ended. */
const ROUGH_PAUSES = 6
const CALM_PAUSES = 8

export function runPruning(seed: number): PruningResult {
  return new Run(new Random(seed)).play()
}

class Run {
  private readonly instance: Instance
  /** By member. The late one is member 0, and undecided. */
  private readonly roles: Role[]
  /** Whether every honest frame arrives within the pause in which it was sent. */
  private readonly timely: boolean
  /** What the faulty members say, each of them the same. */
  private readonly lies: Outgoing[]
  private readonly flying: { from: number; outgoing: Outgoing }[] = []
  private readonly blamed = new Set<number>()
  private readonly asked = new Set<number>()

  constructor(private readonly random: Random) {
    const [protocol, sizes] = random.pick(COMMITTEES)
    const n = random.pick(sizes)
    const { t } = committeeGroup(protocol, n)
    const fates: Role[] = random.pick([
      ['pruned'],
      ['keeps', 'pruned', 'will prune'],
      ['keeps', 'will prune'],
    ])
    const roleOf = (at: number): Role => {
      if (at < t) return 'faulty'
      return at > 2 * t && random.chance() ? 'undecided' : random.pick(fates)
    }
    this.roles = ['undecided', ...random.shuffled(Array.from({ length: n - 1 }, (_, at) => roleOf(at)))]
    this.timely = random.chance()
    this.lies = random.shuffled(possibleLies()).slice(0, random.below(4))
    const groups = coinGroups(protocol, n).filter((group) => contains(group, 0))
    const coinKeys = new Map(groups.map((group) => [group.p, dealFastCoinKeys(group, 1)[0]]))
    const fingerprint = new Uint8Array(32)
    const member = { protocol, n, self: 0, fingerprint, maxValueSize: MAX_VALUE_SIZE, coinKeys, hash: sha256 }
    this.instance = new Instance(member, ID)
  }

  play(): PruningResult {
    for (let pause = 0; pause < ROUGH_PAUSES + CALM_PAUSES && !this.ended; pause++) {
      this.pause(!this.timely && pause < ROUGH_PAUSES)
    }
    const detail = this.judge()
    const pruners = this.roles.includes('pruned')
    const reached = {
      'ended with the digest alone': this.instance.missed !== undefined,
      'got a value that others had pruned': pruners && this.instance.decision !== undefined,
      'missed a value that a slow member had':
        this.instance.missed !== undefined && this.roles.includes('keeps'),
    }
    return {
      violation: detail === undefined ? undefined : { kind: 'fetch', detail },
      reached: Object.entries(reached).flatMap(([what, so]) => (so ? what : [])),
    }
  }

  private get ended(): boolean {
    return this.instance.decision !== undefined || this.instance.missed !== undefined
  }

  private judge(): string | undefined {
    const { instance, roles } = this
    const { decision, missed } = instance
    const keepers = [...roles.keys()].filter((member) => roles[member] === 'keeps')
    if (!this.ended) return 'it never ended'
    if ([...this.blamed].some((member) => roles[member] !== 'faulty')) return 'an honest member was blamed'
    if (missed === undefined) return equalBytes(decision as Uint8Array, VALUE) ? undefined : 'a false value'
    if (!equalBytes(missed, sha256(VALUE))) return 'a false digest'
    if (!instance.halted) return 'it has the digest, and has not halted'
    if (!roles.includes('pruned')) return 'no honest member had pruned the value'
    if (this.timely && keepers.length > 0) return 'a member that kept the value was not waited for'
    if (keepers.some((member) => !this.asked.has(member))) return 'a member that kept the value was not asked'
  }

  private pause(rough: boolean): void {
    const { random, flying, roles } = this
    let hurries = random.chance()
    for (const [from, role] of roles.entries()) {
      if (role === 'faulty') flying.push(...this.lies.map((outgoing) => ({ from, outgoing })))
      else if (role !== 'undecided') flying.push({ from, outgoing: haltedNotice(0, sha256(VALUE)) })
    }
    while (flying.length > 0 && !this.ended && !(rough && random.chance(0.1))) {
      const [{ from, outgoing }] = flying.splice(random.below(flying.length), 1)
      if (rough && random.chance(roles[from] === 'keeps' ? 0.9 : 0.2)) continue
      const before = this.asked.size
      this.step({ type: 'frame', from, frame: frameOf(outgoing) })
      // A pause may end just after a request has gone out. The next is then a whole one.
      if (!hurries || this.asked.size === before || this.ended) continue
      hurries = false
      this.step({ type: 'nudge' })
    }
    if (!this.ended && this.instance.behind) this.step({ type: 'nudge' })
  }

  private step(event: InstanceEvent): void {
    const { sends, faults } = this.instance.step([event])
    for (const { member } of faults) this.blamed.add(member)
    for (const request of sends)
      if (request.protocol === FETCH) this.answer(request.to.first, frameOf(request))
  }

  private answer(from: number, request: Frame): void {
    const { random, roles } = this
    if ((request.message as { ask: boolean }).ask) this.asked.add(from)
    if (roles[from] === 'will prune' && random.chance()) roles[from] = 'pruned'
    if (roles[from] === 'faulty' || roles[from] === 'undecided') return
    const outgoing =
      roles[from] === 'pruned' ? prunedNotice(0, sha256(VALUE)) : answerFetch(0, request, VALUE, sha256)
    this.flying.push({ from, outgoing })
  }
}

function possibleLies(): Outgoing[] {
  return [VALUE, FALSE_VALUE].flatMap((value) => [
    haltedNotice(0, sha256(value)),
    prunedNotice(0, sha256(value)),
    note(FETCH, 0, { digest: sha256(value) }),
    note(FETCH, 0, { value }),
  ])
}

function frameOf(outgoing: Outgoing): Frame {
  return readFrame(FETCH, concat([frameHead(ID, outgoing, false), outgoing.body]), MAX_VALUE_SIZE) as Frame
}
