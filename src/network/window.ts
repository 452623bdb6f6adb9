/**
 * How many bytes may be on their way to a peer. Whatever a muxer, a socket or a router holds delays all
 * that follows, the host's streams and libp2p's pings too, and none of them says how much that is. So
 * the peer confirms what has arrived, and the window is kept at what the line carries in a set time.
 */
import { SEND_WINDOW } from '../limits.ts'

const SMALLEST = 4096

/** The most by which one answer multiplies or divides the size. */
const STEP = 8

/** No round trip longer than this is put down to distance. */
const FARTHEST_MS = 1000

/** libp2p's ping allows 5 s for two round trips. */
const ALARMING_MS = 2000

export class Window {
  private sent = 0
  /** Of the bytes sent, those that a probe has followed, and those that an answer has confirmed. */
  private probed = 0
  private confirmed = 0
  /** How things stood when the first byte after the last probe was sent. */
  private start: { at: number; confirmed: number } | undefined
  /** The round trip without a queue. */
  private distance: number | undefined

  constructor(
    public size: number,
    /** How long a queue this window's bytes may make. */
    private readonly queueMs: number,
  ) {}

  /** What may be sent in one go. With two probes to a window, the line never waits for an answer. */
  get room(): number {
    return Math.min(this.size - (this.sent - this.confirmed), Math.ceil(this.size / 2))
  }

  spend(bytes: number): void {
    this.start ??= { at: performance.now(), confirmed: this.confirmed }
    this.sent += bytes
  }

  /** `held` bytes of those sent are still with their streams, where a probe would overtake them. */
  needsProbe(held: number): boolean {
    const unprobed = this.sent - held - this.probed
    return unprobed >= this.size / 2 || (unprobed > 0 && this.room <= 0)
  }

  /** A probe is being sent. Gives what to call when it is answered. */
  probe(held: number): () => void {
    const { size, start } = this
    const at = performance.now()
    const position = this.sent - held
    const ahead = position - this.confirmed
    const full = ahead >= size / 2
    this.probed = position
    this.start = held > 0 ? { at, confirmed: this.confirmed } : undefined
    return () => {
      const now = performance.now()
      const trip = now - at
      const allowed = 1.25 * this.distanceAfter(trip) + this.queueMs
      this.confirmed = position
      // Windows that share a queue all feel its delay. Adding the same to each makes them even out.
      const share = full ? SMALLEST : 0
      if (trip <= allowed && start !== undefined) {
        const carried = ((position - start.confirmed) * allowed) / Math.max(1, now - start.at)
        this.resize(Math.max(this.size, Math.min(carried, size * STEP), size + share))
      } else if (trip > allowed && (full || trip > ALARMING_MS)) {
        this.resize(Math.max(((full ? size : ahead) * allowed) / trip + share, size / STEP))
      }
    }
  }

  /** A delay that even the smallest window meets is not of its making. */
  private distanceAfter(trip: number): number {
    const latest = Math.min(trip, FARTHEST_MS)
    this.distance ??= latest
    if (latest < this.distance || this.size <= 2 * SMALLEST) this.distance += (latest - this.distance) / 4
    return this.distance
  }

  private resize(size: number): void {
    this.size = Math.round(Math.min(SEND_WINDOW, Math.max(SMALLEST, size)))
  }
}
