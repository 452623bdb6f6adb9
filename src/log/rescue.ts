/**
 * Helps a member whose peers no longer have its next slot.
 *
 * A member that gets no further, though an honest one has, says that it is stuck. A peer for which that
 * slot is past shows its signed point. Of the n − t signers t + 1 are honest, so the point is true whoever
 * shows it, and they can supply what lies under it.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Lasting } from './lasting.ts'
import type { Peers } from './peers.ts'
import { decodeSigned, encodeSigned, pointStatement } from './point.ts'
import type { Ports, Terms } from './ports.ts'
import type { Slots } from './slots.ts'

/** Ticks without a new slot after which a member says that it is stuck, and says so again. */
const STUCK_TICKS = 3

interface Parts {
  readonly lasting: Lasting
  readonly peers: Peers
  readonly slots: Slots
}

export class Rescue {
  /** The slots of the last point that was handed to the transfer. */
  private target = 0
  private standing = { slots: 0, ticks: 0 }
  /** The peers that may show one point, and those that have been shown one since the last tick. */
  private readonly asked = new Set<number>()
  private readonly shown = new Set<number>()

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
  ) {}

  get busy(): boolean {
    return this.shown.size > 0 || (this.parts.slots.settled > this.applied && !this.transferring)
  }

  get transferring(): boolean {
    return this.target > this.applied
  }

  receiveStuck(from: number): void {
    const { lasting, peers } = this.parts
    const { signed, history } = lasting
    if (this.shown.has(from) || peers.slotsOf(from) >= history.kept.past) return
    if (signed === undefined || !equalBytes(signed.fingerprint, this.terms.fingerprint)) return
    this.shown.add(from)
    peers.tell(from, { point: encodeSigned(signed) })
  }

  receivePoint(from: number, bytes: Uint8Array): void {
    if (!this.asked.delete(from) || this.transferring) return
    const { n, t, fingerprint } = this.terms
    const { point, signatures = [] } = decodeSigned(bytes) ?? {}
    if (point === undefined || signatures.length !== n - t || signatures.some(([member]) => member >= n)) {
      this.ports.blame(from, 'malformed')
      return
    }
    this.ports.keys.verify(pointStatement(fingerprint, point), signatures, (valid) => {
      if (!valid) this.ports.blame(from, 'invalid')
      else if (point.slots > this.applied && !this.transferring) {
        this.target = point.slots
        // It is on disk by the time of the jump, after which this member may have to show it to others.
        this.parts.lasting.keep({ fingerprint, point, signatures })
        this.ports.transfer(point)
      }
    })
  }

  tick(): void {
    const { applied } = this
    this.shown.clear()
    if (this.standing.slots !== applied || !this.busy) this.standing = { slots: applied, ticks: 0 }
    else if (++this.standing.ticks % STUCK_TICKS === 0) {
      for (const member of this.terms.others) this.asked.add(member)
      this.parts.peers.tellAll({ stuck: true })
    }
  }

  private get applied(): number {
    return this.parts.lasting.history.applied.slots
  }
}
