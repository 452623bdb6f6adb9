/**
 * What this member sends to one peer over one connection: two queues in front of the streams.
 *
 * The first holds references to frames that their instances keep anyway. The second is for bulk, and its
 * window is so narrow that the frames of the first find the line almost empty. If any stream fails, the
 * whole outbox ends: libp2p does not say what was lost, so the peer is asked what it lacks.
 */
import type { Connection } from '@libp2p/interface'
import type { Outgoing, Route } from '../../protocols/core/frame.ts'
import { SendQueue } from './send-queue.ts'
import { writeTogether } from './shims/connection.ts'
import { type PoolInit, type StreamMode, StreamPool } from './stream-pool.ts'
import { Window } from './window.ts'

export type { StreamMode }

/** How long a queue each kind of frame may make on the way. */
const QUEUE_MS = 1000
const BULK_QUEUE_MS = 150

export interface OutboxInit extends PoolInit {
  /** Queued bytes past which the peer counts as slow. */
  readonly maxBacklog: number
  /** The windows' size until the line has been measured. */
  readonly firstWindow: number
  bulkDrained(): void
}

/** The line that an outbox uses. */
interface Carrier {
  readonly connection: Connection
  /** `answered` is called once the peer has all that was written before. */
  probe(answered: () => void): void
  fail(reason: Error): void
}

export class Outbox {
  private readonly pool: StreamPool
  private readonly frames: SendQueue
  private readonly bulk: SendQueue
  private open = true
  private pumping = false

  constructor(
    private readonly line: Carrier,
    private readonly init: OutboxInit,
  ) {
    this.pool = new StreamPool(line.connection, init, {
      drained: () => this.pumpSoon(),
      end: (reason) => {
        if (this.open) line.fail(reason)
      },
    })
    this.frames = new SendQueue(new Window(init.firstWindow, QUEUE_MS), this.pool)
    this.bulk = new SendQueue(new Window(init.firstWindow, BULK_QUEUE_MS), this.pool)
  }

  /** Whether the peer takes frames more slowly than they come. Bulk does not count. */
  get congested(): boolean {
    return this.frames.queued > this.init.maxBacklog
  }

  /** Whether all that was sent, bulk aside, has reached the connection. */
  get empty(): boolean {
    return this.frames.queued + this.frames.held === 0
  }

  /** Bytes of bulk frames that no stream has been handed yet. */
  get bulkQueued(): number {
    return this.bulk.queued
  }

  /** Says whether the frame was taken. Past the backlog only numbered ones are: the others are safe to lose. */
  send(id: string, head: Uint8Array, outgoing: Outgoing): boolean {
    const queue = outgoing.protocol.bulk ? this.bulk : this.frames
    if (!this.open || (queue.queued > this.init.maxBacklog && !outgoing.protocol.numbered)) return false
    queue.push({ id, head, outgoing })
    this.pumpSoon()
    return true
  }

  /** Opens the route's stream ahead of need. */
  prepare(id: string, route: Route): void {
    if (this.open) this.pool.pipeFor(id, route)
  }

  /** The instance has halted. Its frames still leave, unless the peer is so slow that it had better fetch. */
  release(id: string): void {
    if (this.congested) this.frames.drop(id)
    if (this.frames.queued === 0 || this.congested) this.pool.release(id)
    else if (this.init.streams === 'tuple') this.frames.push({ id })
  }

  /** The peer has answered a probe since the last tick. */
  tick(): void {
    this.pool.tick()
    if (!this.open) return
    // This also keeps the windows' idea of the round trip fresh.
    const answers = [this.frames, this.bulk].map(({ window, held }) => window.probe(held))
    this.probe(answers)
  }

  end(reason: Error): void {
    this.open = false
    this.frames.drop()
    this.bulk.drop()
    this.pool.abort(reason)
  }

  /** Waits for the caller to finish, so that all it sends makes one write. */
  private pumpSoon(): void {
    if (this.pumping) return
    this.pumping = true
    queueMicrotask(this.pump)
  }

  private readonly pump = (): void => {
    this.pumping = false
    const { bulkQueued } = this
    writeTogether(this.line.connection, () => {
      this.drain(this.frames)
      this.drain(this.bulk)
    })
    if (this.open && this.bulkQueued < bulkQueued) this.init.bulkDrained()
  }

  private drain(queue: SendQueue): void {
    for (let more = true; more && this.open; ) {
      more = queue.advance() && queue.queued > 0
      const { window, held } = queue
      if (this.open && window.needsProbe(held)) this.probe([window.probe(held)])
    }
  }

  private probe(answers: (() => void)[]): void {
    this.line.probe(() => {
      for (const answered of answers) answered()
      this.pumpSoon()
    })
  }
}
