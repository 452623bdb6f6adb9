/** The log's bounds. docs/spec/log.md explains each. */
const KiB = 2 ** 10
const MiB = 2 ** 20

/** A batch or a cut may have this many bytes even if `maxValueSize` is less. The largest certificate fits. */
export const LEAST_ROOM = 256 * KiB

/** A rule of validity, the same at every member. It bounds the work that one frame can ask for. */
export const MAX_BATCH_ENTRIES = 16_384

/** The time from one tick to the next. Ticks pace requests and repeats, and come only while something waits. */
export const TICK_MS = 250

/** How many slots a member that is behind fetches at once. */
export const FETCH_WINDOW = 64

/** A member that has applied this many slots fewer than another gets no new batches from it. */
export const LAG_SLOTS = 8

/** Calls of `append` whose entries are in no batch yet. Further ones are refused. */
export const LINE_QUOTA = { entries: 100_000, bytes: 64 * MiB }

/** A batch weighs its bytes, and this much more for itself and for each entry. */
export const BATCH_WEIGHT = 32 * KiB
export const ENTRY_WEIGHT = 128

/** The bounds that a simulation makes small, so that short runs reach them. */
export interface Bounds {
  /** The bytes of entries at which an author ends a batch, and a supplier an answer. */
  readonly batchBytes: number
  /** The weight of its own batches that an author has certified and not applied, at which it pauses. */
  readonly window: number
  /** The weight of one lane's stored batches that are not applied, at which a member stops signing. */
  readonly lane: number
  /** The same for the height after the applied one, which has room of its own. */
  readonly nextHeight: number
  /** The weight of one lane's batches that a member keeps in memory without having signed them. */
  readonly loose: number
  /** The weight of batches that an author may have hashed in vain: at once, and more with each tick. */
  readonly wasteBurst: number
  readonly wastePerTick: number
  /** The weight of batches that one peer is supplied with in a tick. */
  readonly supplyPerTick: number
  /** The weight of all stored batches that are not applied, at which only the next slot's are fetched. */
  readonly fetched: number
  /** The keys, and the weight of copied entries, after which pruning waits for a write. */
  readonly sweptKeys: number
  readonly sweptWeight: number
  /** The size of a snapshot's pieces. Its hash depends on this, so it is the one bound that members must share. */
  readonly pieceBytes: number
}

export const BOUNDS: Bounds = {
  batchBytes: 2 * MiB,
  window: 24 * MiB,
  lane: 48 * MiB,
  nextHeight: 8 * MiB,
  loose: 8 * MiB,
  wasteBurst: 16 * MiB,
  wastePerTick: MiB,
  supplyPerTick: 64 * MiB,
  fetched: 256 * MiB,
  sweptKeys: 2048,
  sweptWeight: 8 * MiB,
  pieceBytes: 512 * KiB,
}
