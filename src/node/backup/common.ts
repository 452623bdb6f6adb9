/** Which part of a store is right at any member, so that a whole committee can begin again from it. */
import { readPlace } from '../../log/batch.ts'
import { Cursor, NUMBER_SIZE, pack } from '../../log/fields.ts'
import { decodeSigned } from '../../log/point.ts'
import { keyOf } from '../../log/shelf.ts'
import { FORMAT_KEY, seal, unseal } from '../../store/format.ts'
import type { Entry } from './file.ts'

/** One member's secrets and state, such as the key shares of later epochs. */
const PRIVATE = /^[^/]+\/own\//
/** What one member has said, been told or been asked in whatever is still open, and how far its store has got. */
const UNDER_WAY =
  /^(journal|shelf|proposal|silent|opened|memory|log\/shelf)\/|^(clock|split|log\/(reached|proposal|opener))$/
const SLOT = /^(?:decision|decided)\/l(\d+)$/
/** The place of `copied` among the numbers in `log/kept`. */
const COPIED = 4

const numberAt = (bytes: Uint8Array, place: number): number =>
  new Cursor(bytes.subarray(place * NUMBER_SIZE)).number(NUMBER_SIZE)

export const isPrivate = (key: string): boolean => PRIVATE.test(key)

/** It must `note` every entry of a backup before it is asked which it `has`. */
export class CommonPart {
  /** The slots that the log has applied. A later one may be decided, but its batches may be missing. */
  private slots = 0
  private length = 0
  /** How far a transfer has aimed: the slots of its signed point, and the leaves that it has copied. */
  private readonly aim = { slots: 0, length: 0 }
  private readonly unapplied = new Set<string>()

  note([key, sealed]: Entry): void {
    // A log of format 1 has the second, and both begin with the slots and the length.
    if (key === 'log/state' || key === 'log/head') {
      const head = unseal(key, sealed)
      this.slots = Math.max(this.slots, numberAt(head, 0))
      this.length = Math.max(this.length, numberAt(head, 1))
    } else if (key === 'log/point') {
      this.aim.slots = decodeSigned(unseal(key, sealed))?.point.slots ?? 0
    } else if (key === 'log/kept') {
      this.aim.length = numberAt(unseal(key, sealed), COPIED)
    } else if (key.startsWith('log/shelf/')) {
      for (const list = new Cursor(unseal(key, sealed)); list.more; )
        this.unapplied.add(keyOf(readPlace(list)))
    }
  }

  /**
   * Whether the store has begun to take a later log from its peers, or has yet to reach the last handover.
   * A committee that began there would wait for entries that nobody has, or contradict the copied hashes.
   */
  isCatchingUp(handedOver = 0): boolean {
    return Math.max(this.aim.slots, handedOver) > this.slots || this.aim.length > this.length
  }

  has(key: string): boolean {
    if (key === FORMAT_KEY || isPrivate(key) || UNDER_WAY.test(key) || this.unapplied.has(key)) return false
    return Number(SLOT.exec(key)?.[1] ?? -1) < this.slots
  }

  /** With it, `sync` at a member that is behind waits for the restored slots. */
  get reached(): Entry {
    return ['log/reached', seal('log/reached', [pack([[this.slots, NUMBER_SIZE]])])]
  }
}
