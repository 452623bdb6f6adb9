/**
 * Brings a member's log up to a trusted point from other peers' logs, and serves them likewise. Peers go by
 * their IDs, so this needs no committee. This file drives the rules of `Job` and `Server`.
 */
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import { LENGTH_SIZE } from '../log/batch.ts'
import type { Lasting } from '../log/lasting.ts'
import { TICK_MS } from '../log/limits.ts'
import type { Point } from '../log/point.ts'
import type { Carrier, Sources } from '../log/service-ports.ts'
import type { TreeHead } from '../merkle/merkle.ts'
import { Allowance } from '../network/allowance.ts'
import { Requests, type RequestsComponents } from '../network/requests.ts'
import { afterReads } from '../platform/after-reads.ts'
import { type Goal, Job } from './job.ts'
import { Server } from './server.ts'
import type { TransferPorts } from './suppliers.ts'
import { decodeQuestion, encodeAnswer, MAX_QUESTION, MOST_ITEMS } from './wire.ts'

export const TRANSFER = 'log-transfer'

/** The bytes a second that one peer is served, and what an answer and each item in it count for besides. */
const SERVED = { rate: 128 * 2 ** 20, answer: 2 ** 20, item: 512 }

interface TransferInit {
  readonly lasting: Lasting
  /** The committee's. */
  readonly maxValueSize: number
  allowed(peerId: string): boolean
  addresses?(peerId: string): readonly string[]
  fault(peerId: string, kind: FaultKind): void
  failed(error: Error): void
}

interface Wish extends Goal {
  end(error?: unknown): void
}

export class Transfer implements Carrier {
  private readonly requests: Requests
  private readonly server: Server
  private readonly ports: TransferPorts
  /** By peer. */
  private readonly allowances = new Map<string, Allowance>()
  private readonly wishes = new Set<Wish>()
  private job: Job | undefined
  private stopped: Error | undefined
  private turnDue = false
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    components: RequestsComponents,
    private readonly init: TransferInit,
  ) {
    const { lasting, allowed, addresses, fault } = init
    this.server = new Server(lasting)
    this.requests = new Requests(components, {
      name: TRANSFER,
      maxQuestion: MAX_QUESTION,
      maxAnswer: lasting.basis.bounds.batchBytes + init.maxValueSize + LENGTH_SIZE * (MOST_ITEMS.entries + 2),
      allowed,
      addresses,
      answer: (peerId, question, signal) => this.answer(peerId, question, signal),
    })
    this.ports = {
      ask: (peerId, question, then) => this.ask(peerId, question, then),
      afterWrite: (then) => lasting.ports.disk.afterWrite(() => this.act(then)),
      blame: fault,
    }
  }

  /** Once the log is loaded. */
  async start(): Promise<void> {
    await this.requests.start()
  }

  /** Calls that wait reject with `reason`. */
  end(reason: Error): void {
    this.stopped ??= reason
    clearTimeout(this.timer)
    this.job?.stop()
    for (const wish of this.wishes) wish.end(reason)
  }

  /** After `end`. */
  async stop(): Promise<void> {
    await this.requests.stop()
  }

  /**
   * Resolves once the written log has at least the point's slots. It asks for as long as that takes.
   * What `arrived` puts in the ledger is written together with the jump.
   */
  jump(
    point: Point,
    sources: Sources,
    options: { signal?: AbortSignal; arrived?(): void } = {},
  ): Promise<void> {
    return this.pursue({ head: point, point, sources, arrived: options.arrived }, options.signal)
  }

  /** Copies what a later jump will need of the first `head.length` entries. The log stays where it is. */
  copy(head: TreeHead, sources: Sources, signal?: AbortSignal): Promise<void> {
    return this.pursue({ head, sources }, signal)
  }

  /** Tries once to get a snapshot after which this member keeps every entry. */
  async fetchSnapshot(sources: Sources, signal: AbortSignal): Promise<{ barren: boolean }> {
    const { tree, written } = this.init.lasting.history
    const head = { length: written.length, root: tree.root(written.length) }
    const result = { barren: false }
    const barren = (): void => {
      result.barren = true
    }
    await this.pursue({ head, sources, barren }, signal)
    return result
  }

  private async pursue(goal: Goal, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted()
    if (this.stopped !== undefined) throw this.stopped
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const abort = (): void => wish.end(signal?.reason)
    const wish: Wish = {
      ...goal,
      end: (error) => {
        this.wishes.delete(wish)
        signal?.removeEventListener('abort', abort)
        if (error === undefined) resolve()
        else reject(error)
        this.turnSoon()
      },
    }
    this.wishes.add(wish)
    signal?.addEventListener('abort', abort)
    this.turnSoon()
    return promise
  }

  private ask(peerId: string, question: Uint8Array, then: (answer?: Uint8Array) => void): () => void {
    const ending = new AbortController()
    void this.requests
      .ask(peerId, question, ending.signal)
      .catch(() => undefined)
      .then((answer) => ending.signal.aborted || this.act(() => then(answer)))
    return () => ending.abort()
  }

  private async answer(peerId: string, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
    const question = decodeQuestion(bytes)
    if (question === undefined) {
      this.init.fault(peerId, 'malformed')
      throw new Error('the question is malformed')
    }
    while (!this.allowanceOf(peerId).available && !signal.aborted) {
      await new Promise((resolve) => setTimeout(resolve, TICK_MS / 10))
    }
    signal.throwIfAborted()
    let encoded: Uint8Array | undefined
    this.act(() => {
      const answer = this.server.answer(peerId, question)
      encoded = encodeAnswer(answer)
      this.allowanceOf(peerId).spend(SERVED.answer + SERVED.item * answer.items.length + encoded.length)
    })
    if (encoded === undefined) throw new Error('the member has stopped')
    return encoded
  }

  private allowanceOf(peerId: string): Allowance {
    const allowance = this.allowances.get(peerId) ?? new Allowance(SERVED.rate, SERVED.rate / 4)
    this.allowances.set(peerId, allowance)
    return allowance
  }

  /** Runs a step of the rules, after which a turn is due. A read of the store may fail in any. */
  private act(step: () => void): void {
    if (this.stopped !== undefined) return
    try {
      step()
      this.turnSoon()
    } catch (error) {
      this.init.failed(error as Error)
    }
  }

  private turnSoon(): void {
    if (this.turnDue) return
    this.turnDue = true
    afterReads(() => {
      this.act(() => this.turn())
      this.turnDue = false
    })
  }

  private turn(): void {
    for (let wish = this.foremost; wish !== undefined || this.job !== undefined; wish = this.foremost) {
      if (this.job?.goal !== wish) {
        this.job?.stop()
        this.job = wish && new Job(this.init.lasting, this.ports, wish)
      }
      if (!this.job?.turn()) break
      wish?.end()
      // The job has left work for the log's own turn.
      this.init.lasting.ports.disk.afterWrite(() => {})
    }
    if (this.timer !== undefined || this.stopped !== undefined) return
    if (this.job === undefined && !this.server.busy) return
    this.timer = setTimeout(() => {
      this.timer = undefined
      this.act(() => {
        this.job?.tick()
        this.server.tick()
      })
    }, TICK_MS)
  }

  /** The furthest jump goes first, since it leaves nothing to do for the others, whose sources may be gone. */
  private get foremost(): Wish | undefined {
    const wishes = [...this.wishes].sort((a, b) => (b.point?.slots ?? -1) - (a.point?.slots ?? -1))
    return wishes.find((wish) => wish === this.job?.goal && this.job.ending) ?? wishes[0]
  }
}
