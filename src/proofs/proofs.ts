/**
 * Makes proofs and signed heads, and signs for other members. Members sign on request, so agreement pays
 * nothing for proofs, and whatever a store holds can be proved, however old. Nothing is stored.
 */
import type { PeerId, PrivateKey } from '@libp2p/interface'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import { type Chain, presentOf } from '../committee/handover.ts'
import { loadSignatures, signAs } from '../committee/identity.ts'
import { LimitError, StoreError } from '../errors.ts'
import { Requests, type RequestsComponents } from '../network/requests.ts'
import { type Note, writeDocument } from '../verify/format.ts'
import { type HeadStatement, readStatement, type Statement, writeStatement } from '../verify/statements.ts'
import { Canvass, type Members, type Shorter } from './canvass.ts'
import type { HeadOptions } from './types.ts'
import { encodeAnswer, isOnDisk, MAX_ANSWER, MAX_QUESTION, type Records } from './witness.ts'

export const PROOF = 'proof'

const MAX_CALLS = 1024
/** A peer gets an answer this often, and may save up for a second. */
const ANSWER_MS = 4
const SAVED_MS = 1000

interface ProofsComponents extends RequestsComponents {
  peerId: PeerId
  privateKey: PrivateKey
}

export interface ProofsInit extends Records {
  /** From the first committee to the present one. */
  chain(): Chain
  /** Resolves once the decision of the app's instance is on disk. */
  decided(id: string, signal: AbortSignal): Promise<unknown>
  /** Resolves once the log has all that was acknowledged anywhere. */
  sync(signal: AbortSignal): Promise<unknown>
  fault(peerId: string, kind: FaultKind): void
  /** The store is damaged. */
  failed(error: Error): void
}

export class Proofs {
  private readonly requests: Requests
  private readonly members: Members
  private readonly calls = new Set<AbortController>()
  /** By peer: when it is next due an answer. */
  private readonly due = new Map<string, number>()
  /** The longest head that has been signed, and by which committee. It proves every entry below it. */
  private longest: { readonly note: Note; readonly length: number; readonly committee: string } | undefined
  private ended: Error | undefined

  constructor(
    private readonly components: ProofsComponents,
    private readonly init: ProofsInit,
  ) {
    this.requests = new Requests(components, {
      name: PROOF,
      maxQuestion: MAX_QUESTION,
      maxAnswer: MAX_ANSWER,
      allowed: (peerId) => presentOf(init.chain()).members.includes(peerId),
      answer: (peerId, question) => this.pace(peerId).then(() => this.answer(peerId, question)),
    })
    const self = components.peerId.toString()
    this.members = {
      chain: () => init.chain(),
      fault: (peerId, kind) => init.fault(peerId, kind),
      ask: (peerId, question, signal) =>
        peerId === self ? this.answer(self, question) : this.requests.ask(peerId, question, signal),
    }
  }

  /** Once the store is loaded. */
  async start(): Promise<void> {
    await loadSignatures()
    await this.requests.start()
  }

  /** Calls that wait reject with `reason`, and nothing more is signed. */
  end(reason: Error): void {
    this.ended ??= reason
    for (const call of this.calls) call.abort(reason)
  }

  /** After `end`. */
  stop(): Promise<void> {
    return this.requests.stop()
  }

  decision(id: string, signal?: AbortSignal): Promise<string> {
    return this.call(signal, async (signal) => {
      if (this.init.digest(id) === undefined) await this.init.decided(id, signal)
      const digest = this.init.digest(id) as Uint8Array
      return writeDocument({
        kind: 'note',
        note: await this.sign({ origin: this.origin, id, digest }, signal),
      })
    })
  }

  entry(index: number, signal?: AbortSignal): Promise<string> {
    return this.call(signal, async (signal) => {
      checkCount('index', index)
      await this.reach(index + 1, `entry ${index}`, signal)
      const { longest } = this
      const isPresent = longest?.committee === presentOf(this.init.chain()).fingerprint
      const { note, length } =
        isPresent && index < longest.length
          ? longest
          : await this.signHead(index + 1, this.init.length(), signal)
      const path = this.init.tree().runPath(index, index + 1, length)
      return writeDocument({ kind: 'entry', from: index, path, note })
    })
  }

  head({ length: exact, since, signal }: HeadOptions): Promise<string> {
    return this.call(signal, async (signal) => {
      if (exact !== undefined) checkCount('length', exact)
      if (since !== undefined) checkCount('since', since)
      const least = exact ?? since ?? 0
      if ((since ?? 0) > least) throw new TypeError('since must not be more than length.')
      await this.reach(least, `head of length ${least}`, signal)
      const { note, length } = await this.signHead(least, exact ?? this.init.length(), signal)
      if (since === undefined) return writeDocument({ kind: 'note', note })
      const path = this.init.tree().consistencyPath(since, length)
      return writeDocument({ kind: 'extension', from: since, path, note })
    })
  }

  private get origin(): string {
    return this.init.chain().first.fingerprint
  }

  private async call(
    signal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<string>,
  ): Promise<string> {
    if (this.ended !== undefined) throw this.ended
    signal?.throwIfAborted()
    if (this.calls.size >= MAX_CALLS) {
      throw new LimitError(
        `${MAX_CALLS} proofs are being made, which is the limit. Ask again when some are done.`,
      )
    }
    const call = new AbortController()
    const abort = (): void => call.abort(signal?.reason)
    signal?.addEventListener('abort', abort)
    this.calls.add(call)
    try {
      return await work(call.signal)
    } catch (error) {
      throw this.noted(error)
    } finally {
      this.calls.delete(call)
      signal?.removeEventListener('abort', abort)
    }
  }

  /** An entry may have been acknowledged at another member, and not be here yet. */
  private async reach(length: number, wanted: string, signal: AbortSignal): Promise<void> {
    if (this.init.length() < length) await this.init.sync(signal)
    if (this.init.length() >= length) return
    throw new RangeError(`There is no ${wanted}: the log's length is ${this.init.length()}.`)
  }

  /** Of length `most`, or if the others lag of at least `least`. */
  private async signHead(
    least: number,
    most: number,
    signal: AbortSignal,
  ): Promise<{ note: Note; length: number }> {
    const at = (length: number): HeadStatement => ({
      origin: this.origin,
      length,
      root: this.init.tree().root(length),
    })
    const note = await this.sign(at(most), signal, (length) =>
      length >= least && length < most ? at(length) : undefined,
    )
    const { length } = note.statement as HeadStatement
    const committee = note.chain === undefined ? this.origin : presentOf(note.chain).fingerprint
    if (committee !== this.longest?.committee || length > this.longest.length)
      this.longest = { note, length, committee }
    return { note, length }
  }

  private sign(statement: Statement, signal: AbortSignal, shorter?: Shorter): Promise<Note> {
    return new Canvass(this.members, statement, shorter).run(signal)
  }

  /** Each answer costs reads, hashes and a signature. `Requests` lets only a few of a peer's questions wait here. */
  private async pace(peerId: string): Promise<void> {
    const now = performance.now()
    const due = Math.max(this.due.get(peerId) ?? Number.NEGATIVE_INFINITY, now - SAVED_MS) + ANSWER_MS
    this.due.set(peerId, due)
    if (due > now) await new Promise((resolve) => setTimeout(resolve, due - now))
  }

  private async answer(peerId: string, question: Uint8Array): Promise<Uint8Array> {
    if (this.ended !== undefined) throw this.ended
    const statement = readStatement(toText(question))
    if (statement === undefined) {
      this.init.fault(peerId, 'malformed')
      throw new Error('the question is no statement')
    }
    try {
      if (!isOnDisk(statement, this.origin, this.init)) return encodeAnswer({ length: this.init.length() })
    } catch (error) {
      throw this.noted(error)
    }
    return encodeAnswer({
      signature: await signAs(this.components.privateKey, fromString(writeStatement(statement))),
    })
  }

  private noted(error: unknown): unknown {
    if (error instanceof StoreError) this.init.failed(error)
    return error
  }
}

function checkCount(name: string, value: number): void {
  if (!Number.isSafeInteger(value) || value < 0)
    throw new TypeError(`${name} must be a whole number of at least 0.`)
}
