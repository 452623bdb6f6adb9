/** Frames that leave in order, in pieces where they must, as fast as their window lets them. */
import type { Outgoing } from '../../protocols/core/frame.ts'
import { FRAME_COST, SEND_WINDOW } from '../limits.ts'
import type { Pipe } from './pipe.ts'
import type { StreamPool } from './stream-pool.ts'
import type { Window } from './window.ts'

/** A frame, or without one the end of an instance's frames. */
interface Item {
  readonly id: string
  readonly head?: Uint8Array
  readonly outgoing?: Outgoing
}

export class SendQueue {
  /** Bytes that no stream has been handed yet, with FRAME_COST for each frame that has not begun. */
  queued = 0

  private items: Item[] = []
  /** The items before this one have been taken. */
  private next = 0
  /** What is left of the body of the frame that has begun. */
  private rest: { readonly pipe: Pipe; readonly bytes: Uint8Array } | undefined
  /** The streams that had not passed on all their frames when last looked at. */
  private readonly busy = new Set<Pipe>()

  constructor(
    readonly window: Window,
    private readonly pool: StreamPool,
  ) {}

  /** Bytes that the streams have been handed and have not passed on. */
  get held(): number {
    let held = 0
    for (const pipe of this.busy) held += pipe.held
    return held
  }

  push(item: Item): void {
    this.items.push(item)
    this.queued += cost(item)
  }

  /** Forgets the frames that have not begun: those of one instance, or all. */
  drop(id?: string): void {
    const items = this.items.slice(this.next)
    this.items = id === undefined ? [] : items.filter((item) => item.id !== id)
    this.next = 0
    this.queued = this.items.reduce((sum, item) => sum + cost(item), this.rest?.bytes.length ?? 0)
  }

  /** Hands the streams what the window has room for, in one write each. Says whether there was any. */
  advance(): boolean {
    const { room } = this.window
    let load = this.settle()
    let spent = 0
    while (spent < room) {
      if (this.rest !== undefined) {
        spent += this.feed(this.rest.pipe, this.rest.bytes, room - spent)
        continue
      }
      // The peer sets aside the whole of each frame that has begun, and bounds their sum.
      if (this.next === this.items.length || load >= SEND_WINDOW) break
      const { id, head, outgoing } = this.items[this.next++]
      this.queued -= FRAME_COST
      if (head === undefined || outgoing === undefined) {
        this.pool.release(id)
        continue
      }
      const pipe = this.pool.pipeFor(id, outgoing)
      const size = head.length + outgoing.body.length
      this.busy.add(pipe)
      pipe.begin(size)
      pipe.add(head)
      load += size
      spent += head.length + this.feed(pipe, outgoing.body, room - spent)
    }
    this.items.splice(0, this.next)
    this.next = 0
    if (spent === 0) return false
    this.window.spend(spent)
    for (const pipe of this.busy) pipe.write()
    return true
  }

  /** Forgets the streams that have nothing left to send, and gives the load of the others. */
  private settle(): number {
    let load = 0
    for (const pipe of this.busy) {
      if (pipe.load === 0) this.busy.delete(pipe)
      load += pipe.load
    }
    return load
  }

  private feed(pipe: Pipe, bytes: Uint8Array, most: number): number {
    const piece = bytes.length > most ? bytes.subarray(0, most) : bytes
    this.rest = piece === bytes ? undefined : { pipe, bytes: bytes.subarray(most) }
    this.queued -= piece.length
    pipe.add(piece)
    return piece.length
  }
}

function cost({ outgoing }: Item): number {
  return FRAME_COST + (outgoing?.body.length ?? 0)
}
