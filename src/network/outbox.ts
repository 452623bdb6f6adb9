/**
 * What this member sends to one peer over one connection: a queue in front of the streams.
 *
 * The queue holds references to frames that their instances keep anyway, and only SEND_WINDOW bytes
 * of it are with the streams at a time. If any stream fails, the whole outbox ends: libp2p does not
 * say what was lost, so the peer is asked what it lacks.
 */
import type { Connection } from '@libp2p/interface'
import type { Outgoing, Route } from '../../protocols/core/frame.ts'
import { FRAME_COST, MAX_STREAMS, MAX_TUPLE_STREAMS, SEND_WINDOW } from '../limits.ts'
import { afterReads } from '../platform/after-reads.ts'
import { Pipe, type PipeOwner } from './pipe.ts'
import type { Progress } from './progress.ts'

/** `tuple`: a stream per sub-protocol and tuple (ID, p, θ). `shared`: a lasting one per sub-protocol. */
export type StreamMode = 'tuple' | 'shared'

/** In `tuple` mode, how long a stream that belongs to no instance outlasts its last frame. */
const LINGER_MS = 250

export interface OutboxInit {
  readonly streams: StreamMode
  /** The first bytes of every stream. */
  readonly greeting: Uint8Array
  /** How many streams may be opening at once. */
  readonly maxOpening: number
  /** Queued bytes past which the peer counts as slow. */
  readonly maxBacklog: number
  readonly progress: Progress
  bulkDrained(): void
}

/** A frame, or without one the end of an instance's frames. */
interface Item {
  readonly id: string
  readonly frame?: { readonly head: Uint8Array; readonly outgoing: Outgoing }
}

export class Outbox implements PipeOwner {
  /** Resolves with the reason once nothing more can be sent. */
  readonly ended: Promise<Error>

  private readonly resolveEnded: (reason: Error) => void
  /** Bytes of bulk frames that no stream has been handed yet. */
  bulkQueued = 0

  private readonly bulk: Item[] = []
  private open = true
  private queue: Item[] = []
  private queued = 0
  private load = 0
  private pumping = false

  private readonly pipes = new Set<Pipe>()
  private readonly tuplePipes = new Map<string, Map<string, Pipe>>()
  private readonly sharedPipes = new Map<string, Pipe>()
  private readonly unopened: Pipe[] = []
  private opening = 0
  private openingSoon = false
  /** The first stream opens alone: yamux aborts a new connection that opens more than ten at once. */
  private maxOpening = 1
  private readonly recentlyUsed = new Set<Pipe>()
  private linger: ReturnType<typeof setTimeout> | undefined

  constructor(
    readonly connection: Connection,
    private readonly init: OutboxInit,
  ) {
    const { promise, resolve } = Promise.withResolvers<Error>()
    this.ended = promise
    this.resolveEnded = resolve
  }

  /** Whether the peer takes frames more slowly than they come. */
  get congested(): boolean {
    return this.queued > this.init.maxBacklog
  }

  /** Whether all that was sent has reached the connection. */
  get empty(): boolean {
    return this.queued + this.load === 0
  }

  send(id: string, head: Uint8Array, outgoing: Outgoing): void {
    const item = { id, frame: { head, outgoing } }
    if (!outgoing.protocol.bulk) this.enqueue(item)
    else if (this.open && this.bulkQueued <= this.init.maxBacklog) {
      this.bulk.push(item)
      this.bulkQueued += cost(item)
      this.pumpSoon()
    }
  }

  /** Opens the route's stream ahead of need. */
  prepare(id: string, route: Route): void {
    if (this.open && (this.init.streams === 'shared' || this.pipes.size < MAX_TUPLE_STREAMS)) {
      this.pipeFor(id, route)
    }
  }

  /** The instance has halted. Its frames still leave, unless the peer is so slow that it had better fetch. */
  release(id: string): void {
    if (!this.congested) {
      if (this.init.streams === 'tuple') this.enqueue({ id })
      return
    }
    this.queue = this.queue.filter((item) => item.id !== id)
    this.queued = this.queue.reduce((sum, item) => sum + cost(item), 0)
    this.endPipesOf(id)
  }

  end(reason: Error): void {
    if (!this.open) return
    this.open = false
    this.queue = []
    clearTimeout(this.linger)
    for (const pipe of this.pipes) pipe.abort(reason)
    this.resolveEnded(reason)
  }

  drained(bytes: number): void {
    this.load -= bytes
    this.pumpSoon()
  }

  closed(pipe: Pipe, error: Error | undefined): void {
    if (error === undefined) this.pipes.delete(pipe)
    else this.end(error)
  }

  private enqueue(item: Item): void {
    if (!this.open) return
    this.queue.push(item)
    this.queued += cost(item)
    this.pumpSoon()
  }

  /** Waits for the caller to finish, so that all it sends on one stream makes one write. */
  private pumpSoon(): void {
    if (this.pumping || this.queue.length + this.bulk.length === 0) return
    this.pumping = true
    queueMicrotask(() => {
      this.pumping = false
      this.pump()
    })
  }

  private pump(): void {
    const touched = new Set<Pipe>()
    const next = this.queue.length + this.load === 0 ? this.bulk.shift() : undefined
    if (next !== undefined) {
      this.bulkQueued -= cost(next)
      this.enqueue(next)
      this.init.bulkDrained()
    }
    let taken = 0
    while (taken < this.queue.length && this.load < SEND_WINDOW) {
      const item = this.queue[taken++]
      this.queued -= cost(item)
      if (item.frame === undefined) {
        this.endPipesOf(item.id)
        continue
      }
      const { head, outgoing } = item.frame
      const pipe = this.pipeFor(item.id, outgoing)
      pipe.add(head, outgoing.body)
      this.load += head.length + outgoing.body.length
      touched.add(pipe)
    }
    this.queue.splice(0, taken)
    for (const pipe of touched) pipe.write()
    if (this.pipes.size > MAX_STREAMS) this.end(new Error('the peer does not close its end of the streams'))
  }

  private pipeFor(id: string, { protocol, p, theta }: Route): Pipe {
    if (this.init.streams === 'tuple' && protocol.numbered) {
      const key = `${protocol.name} ${p} ${theta}`
      const pipes = this.tuplePipes.get(id) ?? new Map<string, Pipe>()
      const pipe =
        pipes.get(key) ?? (this.pipes.size < MAX_TUPLE_STREAMS ? this.create(protocol.id) : undefined)
      if (pipe !== undefined) {
        this.tuplePipes.set(id, pipes.set(key, pipe))
        return pipe
      }
    }
    const pipe = this.sharedPipes.get(protocol.id) ?? this.create(protocol.id)
    this.sharedPipes.set(protocol.id, pipe)
    if (this.init.streams === 'tuple') {
      this.recentlyUsed.add(pipe)
      this.linger ??= setTimeout(() => this.endUnusedPipes(), LINGER_MS)
    }
    return pipe
  }

  private create(protocolId: string): Pipe {
    const pipe = new Pipe(protocolId, this.init.greeting, this)
    this.pipes.add(pipe)
    this.unopened.push(pipe)
    this.openSoon()
    return pipe
  }

  /**
   * yamux announces a new stream in a microtask, and throws there, ending the process, if the
   * connection has closed meanwhile. In a turn of their own, nothing can close it in between.
   */
  private openSoon(): void {
    if (this.openingSoon || this.unopened.length === 0) return
    this.openingSoon = true
    afterReads(() => {
      this.openingSoon = false
      this.openNext()
    })
  }

  /** Streams that frames wait for go before those opened ahead of need. */
  private openNext(): void {
    while (this.open && this.opening < this.maxOpening && this.unopened.length > 0) {
      const wanted = this.unopened.findIndex((pipe) => !pipe.idle)
      const [pipe] = this.unopened.splice(Math.max(wanted, 0), 1)
      this.opening++
      pipe.open(this.connection, this.init.progress).then(
        () => {
          this.opening--
          this.maxOpening = this.init.maxOpening
          this.openSoon()
        },
        (error: Error) => this.end(error),
      )
    }
  }

  private endPipesOf(id: string): void {
    for (const pipe of this.tuplePipes.get(id)?.values() ?? []) pipe.end()
    this.tuplePipes.delete(id)
  }

  private endUnusedPipes(): void {
    for (const [protocolId, pipe] of this.sharedPipes) {
      if (this.recentlyUsed.has(pipe) || !pipe.idle) continue
      this.sharedPipes.delete(protocolId)
      pipe.end()
    }
    this.recentlyUsed.clear()
    const more = this.open && this.sharedPipes.size > 0
    this.linger = more ? setTimeout(() => this.endUnusedPipes(), LINGER_MS) : undefined
  }
}

function cost({ frame }: Item): number {
  return FRAME_COST + (frame?.outgoing.body.length ?? 0)
}
