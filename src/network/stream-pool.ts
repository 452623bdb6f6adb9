/**
 * The streams to one peer over one connection. Opening one costs a round trip and the CPU of ten writes,
 * so they are leased: a tuple has a stream to itself until its instance halts, and the next tuple of that
 * sub-protocol then finds it open. A stream that nobody uses for a while is closed, but for one of each
 * sub-protocol: a committee that decides once a minute would otherwise open them all each time.
 */
import type { Connection } from '@libp2p/interface'
import type { Route } from '../../protocols/core/frame.ts'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import { MAX_LEASES, MAX_TUPLE_STREAMS, SILENT_TICKS, UNUSED_TICKS } from '../limits.ts'
import { muxerOf } from './muxers.ts'
import { Pipe, type PipeOwner } from './pipe.ts'

/** `tuple`: a stream per sub-protocol and tuple (ID, p, θ). `shared`: a lasting one per sub-protocol. */
export type StreamMode = 'tuple' | 'shared'

export interface PoolInit {
  readonly streams: StreamMode
  /** The first bytes of every stream. */
  readonly greeting: Uint8Array
  /** How many streams may be opening at once. */
  readonly maxOpening: number
}

interface PoolOwner {
  drained(): void
  /** A stream has failed, and frames may have been lost. */
  end(reason: Error): void
}

/** The peer answers probes, but leaves a stream unopened or unread. */
export class StalledError extends Error {}

/** The streams of one sub-protocol. */
interface Stock {
  /** For the tuples without a lease. A sub-protocol without leases has only this one, and keeps it. */
  shared: Pipe | undefined
  /** Given back, the last used at the end, so that those which are not needed grow old. */
  spare: Pipe[]
  leased: number
}

interface Lease {
  readonly p: number
  readonly theta: number
  readonly pipe: Pipe
}

export class StreamPool implements PipeOwner {
  private readonly pipes = new Set<Pipe>()
  private readonly stocks = new Map<SubProtocol, Stock>()
  /** By instance. */
  private readonly leases = new Map<string, Lease[]>()
  private readonly unopened: Pipe[] = []
  private opening = 0

  constructor(
    private readonly connection: Connection,
    private readonly init: PoolInit,
    private readonly owner: PoolOwner,
  ) {}

  pipeFor(id: string, route: Route): Pipe {
    const stock = this.stockOf(route.protocol)
    const own = this.isLeased(route.protocol) ? this.lease(id, route, stock) : undefined
    if (own !== undefined) return own
    stock.shared ??= this.create(route.protocol)
    return stock.shared
  }

  release(id: string): void {
    for (const { pipe } of this.leases.get(id) ?? []) {
      const stock = this.stockOf(pipe.protocol)
      stock.leased--
      stock.spare.push(pipe)
      pipe.unusedFor = 0
    }
    this.leases.delete(id)
  }

  /** Called only while the peer answers probes, so that a slow line or a busy machine is no stall. */
  tick(): void {
    for (const pipe of this.pipes) {
      pipe.tick()
      if (pipe.stuckFor < SILENT_TICKS) continue
      this.owner.end(new StalledError(`the peer does not read its ${pipe.protocol.name} stream`))
      return
    }
    for (const [protocol, stock] of this.stocks) {
      if (!this.isLeased(protocol)) continue
      const unwanted = (pipe: Pipe): boolean => isStale(pipe) && pipe !== stock.spare.at(-1)
      for (const pipe of [stock.shared, ...stock.spare]) if (pipe !== undefined && unwanted(pipe)) pipe.end()
      stock.spare = stock.spare.filter((pipe) => !unwanted(pipe))
      if (stock.shared !== undefined && unwanted(stock.shared)) stock.shared = undefined
    }
  }

  abort(reason: Error): void {
    this.unopened.length = 0
    for (const pipe of this.pipes) pipe.abort(reason)
  }

  drained(): void {
    this.owner.drained()
  }

  closed(pipe: Pipe, error: Error | undefined): void {
    if (error === undefined) this.pipes.delete(pipe)
    else this.failed(pipe, error)
  }

  private failed({ protocol }: Pipe, error: Error): void {
    this.owner.end(new Error(`the ${protocol.name} stream failed: ${error.message}`, { cause: error }))
  }

  private isLeased(protocol: SubProtocol): boolean {
    return this.init.streams === 'tuple' && protocol.numbered && muxerOf(this.connection).leases(protocol)
  }

  private stockOf(protocol: SubProtocol): Stock {
    let stock = this.stocks.get(protocol)
    if (stock === undefined) {
      stock = { shared: undefined, spare: [], leased: 0 }
      this.stocks.set(protocol, stock)
    }
    return stock
  }

  private lease(id: string, { protocol, p, theta }: Route, stock: Stock): Pipe | undefined {
    const leases = this.leases.get(id) ?? []
    for (const lease of leases) {
      if (lease.pipe.protocol === protocol && lease.p === p && lease.theta === theta) return lease.pipe
    }
    const mayGrow = stock.leased < MAX_LEASES && this.pipes.size < MAX_TUPLE_STREAMS
    const pipe = stock.spare.pop() ?? (mayGrow ? this.create(protocol) : undefined)
    if (pipe === undefined) return undefined
    stock.leased++
    leases.push({ p, theta, pipe })
    this.leases.set(id, leases)
    return pipe
  }

  private create(protocol: SubProtocol): Pipe {
    const pipe = new Pipe(this.connection, protocol, this.init.greeting, this)
    this.pipes.add(pipe)
    this.unopened.push(pipe)
    this.openNext()
    return pipe
  }

  /** Streams that frames wait for go before those opened ahead of need. */
  private openNext(): void {
    while (this.opening < this.init.maxOpening && this.unopened.length > 0) {
      const wanted = this.unopened.findIndex((pipe) => pipe.load > 0)
      const [pipe] = this.unopened.splice(Math.max(wanted, 0), 1)
      this.opening++
      pipe.open().then(
        () => {
          this.opening--
          this.openNext()
          this.owner.drained()
        },
        (error: Error) => this.failed(pipe, error),
      )
    }
  }
}

function isStale(pipe: Pipe): boolean {
  return pipe.unusedFor >= UNUSED_TICKS && pipe.load === 0
}
