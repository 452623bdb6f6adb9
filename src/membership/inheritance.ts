/** Drives an `Heir`: asks its questions of the peers' estates, and hands what it takes to the engine. */
import { setMaxListeners } from '@libp2p/interface'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { sha256 } from '#sha256'
import type { Learned } from '../engine/journal.ts'
import { afterReads } from '../platform/after-reads.ts'
import { type Estate, itemsSchema, MAX_VALUES, NOT_HELD, PRUNED, type Question } from './estate.ts'
import { Heir, type HeirInit, type HeirPorts, type Item, PAGE } from './heir.ts'
import { parseBounded } from './notes.ts'

const TICK_MS = 250

const pageSchema = z.strictObject({ items: itemsSchema, more: z.boolean() })

interface InheritanceInit extends HeirInit {
  readonly estate: Estate
  ask(peer: string, question: Uint8Array, signal: AbortSignal): Promise<Uint8Array>
  keep(id: string, learned: Learned): void
  written(): Promise<void>
  blame(peer: string): void
  done(): void
  failed(error: Error): void
}

interface Fetch {
  readonly item: Item
  readonly tell: Parameters<HeirPorts['fetch']>[2]
}

export class Inheritance {
  private readonly heir: Heir

  private readonly ending = new AbortController()
  private readonly timer = setInterval(() => this.act(() => this.heir.tick()), TICK_MS)
  /** By peer. One question at a time asks for all of them, and is answered as far as there is room. */
  private readonly fetches = new Map<string, Fetch[]>()
  private advanceDue = false

  constructor(private readonly init: InheritanceInit) {
    const { estate } = init
    const { epoch } = estate
    // Each question in flight listens to it.
    setMaxListeners(Number.POSITIVE_INFINITY, this.ending.signal)
    this.heir = new Heir(init, {
      list: (peer, kind, after, then) => {
        const sum = after === undefined ? estate.sum() : Promise.resolve(undefined)
        const page = sum.then((sum) =>
          this.askFor(pageSchema, peer, { type: 'list', epoch, kind, after, sum }),
        )
        this.later(page, then)
      },
      query: (peer, ids, then) =>
        this.later(this.askFor(itemsSchema, peer, { type: 'query', epoch, ids: [...ids] }), then),
      fetch: (peer, item, tell) => {
        if (this.fetches.get(peer)?.push({ item, tell }) !== undefined) return
        this.fetches.set(peer, [{ item, tell }])
        this.later(this.fetchAll(peer), () => {})
      },
      held: (id) => estate.held(id),
      keep: ([id, digest], value) => init.keep(id, { digest: fromString(digest, 'hex'), value }),
    })
    this.act(() => {})
  }

  stop(): void {
    clearInterval(this.timer)
    this.ending.abort()
  }

  private async fetchAll(peer: string): Promise<void> {
    const { estate } = this.init
    const line = this.fetches.get(peer) as Fetch[]
    while (line.length > 0 && !this.ending.signal.aborted) {
      // The disk sets the pace, so that values do not pile up before it.
      await this.init.written()
      const asked: Fetch[] = []
      for (const fetch of line.splice(0, PAGE)) {
        if (estate.held(fetch.item[0]) === undefined) asked.push(fetch)
        else this.act(() => fetch.tell(undefined))
      }
      if (asked.length === 0) continue
      const answer = await this.ask(peer, {
        type: 'values',
        epoch: estate.epoch,
        ids: asked.map(({ item }) => item[0]),
      })
      const values = answer && readValues(answer, asked)
      if (answer !== undefined && values === undefined) this.init.blame(peer)
      if (values !== undefined) line.push(...asked.splice(values.length))
      for (const [at, { tell }] of asked.entries()) this.act(() => tell(values?.[at]))
    }
    this.fetches.delete(peer)
  }

  private async askFor<Answer>(
    schema: z.ZodType<Answer>,
    peer: string,
    question: Question,
  ): Promise<Answer | undefined> {
    const bytes = await this.ask(peer, question)
    const answer = bytes && schema.safeParse(parseBounded(bytes, MAX_VALUES)).data
    if (bytes !== undefined && answer === undefined) this.init.blame(peer)
    return answer
  }

  private ask(peer: string, question: Question): Promise<Uint8Array | undefined> {
    return this.init
      .ask(peer, fromString(JSON.stringify(question)), this.ending.signal)
      .catch(() => undefined)
  }

  private later<Result>(result: Promise<Result>, then: (result: Result) => void): void {
    result.then(
      (value) => this.act(() => then(value)),
      (error: Error) => this.ending.signal.aborted || this.init.failed(error),
    )
  }

  /** Runs a step of the rules, after which `advance` is due. A read of the store may fail in any. */
  private act(step: () => void): void {
    if (this.ending.signal.aborted) return
    try {
      step()
    } catch (error) {
      this.init.failed(error as Error)
    }
    if (this.advanceDue) return
    this.advanceDue = true
    afterReads(() => {
      this.act(() => this.advance())
      this.advanceDue = false
    })
  }

  private advance(): void {
    this.heir.advance()
    if (!this.heir.done) return
    this.stop()
    this.init.done()
  }
}

/** For the first of `asked`, and at least one. Undefined if the answer is malformed or a value is false. */
function readValues(answer: Uint8Array, asked: readonly Fetch[]): Parameters<Fetch['tell']>[0][] | undefined {
  const view = new DataView(answer.buffer, answer.byteOffset, answer.length)
  const values: Parameters<Fetch['tell']>[0][] = []
  for (let at = 0; at < answer.length; ) {
    if (at + 4 > answer.length || values.length === asked.length) return undefined
    const length = view.getUint32(at)
    at += 4
    if (length >= NOT_HELD) {
      values.push(length === PRUNED ? 'pruned' : undefined)
      continue
    }
    const value = new Uint8Array(answer.subarray(at, at + length))
    if (toText(sha256(value), 'hex') !== asked[values.length].item[1]) return undefined
    values.push(value)
    at += length
  }
  return values.length > 0 ? values : undefined
}
