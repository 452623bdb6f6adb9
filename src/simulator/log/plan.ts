/** What a seed fixes before a run of the log starts. */
import { committeeGroup, type Protocol } from '../../../protocols/core/group.ts'
import { BATCH_WEIGHT, type Bounds } from '../../log/limits.ts'
import { range } from '../collections.ts'
import type { Random } from '../random.ts'

/**
 * - `mixed`: appends and reads, against traitors and crashes.
 * - `picky`: the same, with many entries that only some predicates accept.
 * - `wiped`: no traitor, but a member loses its store.
 * - `barren`: no entry is valid, so no slot may open.
 * - `orphan`: an author gives a valid batch to one member and falls silent.
 * - `pruning`: members prune, with an app or without, while one is away for long.
 * - `whisper`: only traitors append, and deal with one member alone, while members crash.
 */
export type Story = 'mixed' | 'picky' | 'wiped' | 'barren' | 'orphan' | 'whisper' | 'pruning'

export interface Plan {
  readonly story: Story
  readonly protocol: Protocol
  readonly n: number
  readonly t: number
  readonly honest: readonly number[]
  readonly faulty: readonly number[]
  /** Whether the real `Instance` decides the slots. No member crashes then. */
  readonly real: boolean
  /** A member all of whose messages arrive late, or -1. */
  readonly slow: number
  readonly appends: number
  readonly crashes: number
  /** How many calls of `prune` are made. */
  readonly prunes: number
  /** Every member's app takes a snapshot after this many entries. 0 if there is no app. */
  readonly snapshotEvery: number
  /** The time at which the last of the honest members starts. */
  readonly lateStart: number
  /** The share of a transfer's questions to honest members that are lost. */
  readonly loss: number
  /** In mean message delays: the time over which calls are made, and from one tick to the next. */
  readonly span: number
  readonly tick: number
  readonly bounds: Bounds
}

const COMMITTEES: readonly (readonly [Protocol, number])[] = [
  ...range(14).map(() => ['hash', 4] as const),
  ['recursive', 4],
  ['hash', 2],
  ['hash', 3],
  ['hash', 5],
  ['relaxed', 6],
  ['hash', 7],
]

export function planRun(random: Random): Plan {
  const [protocol, n] = random.pick(COMMITTEES)
  const { t } = committeeGroup(protocol, n)
  const usual = random.pick<Story>(['mixed', 'mixed', 'picky', 'pruning'])
  const story =
    t > 0 && random.chance(0.25) ? random.pick<Story>(['wiped', 'barren', 'orphan', 'whisper']) : usual
  const members = random.shuffled(range(n))
  const faulty = story === 'wiped' ? [] : members.splice(0, t)
  const real = story === 'mixed' && random.chance(0.02)
  const calm = real || story === 'orphan'
  const pruning = story === 'pruning' || (story === 'wiped' && random.chance())
  const batches = (count: number): number => count * BATCH_WEIGHT
  const window = 1 + random.below(3)
  return {
    story,
    protocol,
    n,
    t,
    honest: members,
    faulty,
    real,
    slow: random.chance(0.4) ? members[0] : -1,
    appends:
      story === 'barren' || story === 'orphan' || story === 'whisper'
        ? 0
        : 1 + random.below(story === 'picky' || pruning ? 9 : 5),
    crashes: calm ? 0 : story === 'wiped' ? 1 : random.pick(story === 'whisper' ? [9] : [0, 0, 1, 2, 4]),
    prunes: pruning ? random.pick([0, 2, 5, 9]) : 0,
    snapshotEvery: pruning ? random.pick([0, 0, 1, 3, 100]) : 0,
    lateStart: story === 'pruning' ? random.pick([0, 60, 150, 300, 300]) : 0,
    loss: pruning ? random.pick([0, 0, 0.8]) : 0,
    span: random.pick(pruning ? [30, 120] : [1, 8, 30]),
    tick: random.pick([4, 15, 15, 40]),
    bounds: {
      batchBytes: random.pick([1, 20, 200]),
      window: batches(window),
      lane: batches(random.pick([1, 2 * window])),
      nextHeight: batches(1),
      loose: batches(random.pick([1, 4])),
      wasteBurst: batches(random.pick([3, 20])),
      wastePerTick: batches(2),
      supplyPerTick: batches(random.pick([1, 20])),
      fetched: batches(random.pick([1, 20])),
      sweptKeys: random.pick([1, 50]),
      sweptWeight: batches(1),
      pieceBytes: random.pick([1, 6]),
    },
  }
}
