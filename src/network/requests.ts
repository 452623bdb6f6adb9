/**
 * One question and one answer over a stream of their own, each behind a varint length. Peers go by their
 * IDs and not by their places in a committee, so this works with any peer and across a change of members.
 */
import type { Connection, Stream } from '@libp2p/interface'
import type { Registrar } from '@libp2p/interface-internal'
import { encode as varint } from 'uint8-varint'
import { Uint8ArrayList } from 'uint8arraylist'
import { protocolId } from '../../protocols/core/sub-protocol.ts'
import { FrameReader } from './frame-reader.ts'
import { Paths, type PathsComponents } from './paths.ts'
import { dropStream, isDropped, openStream } from './stream-gate.ts'

/** Questions in flight to one peer. Further ones wait. Twice as many are taken from one, since some may have been given up. */
const IN_FLIGHT = 4
/** A stream on which nothing has moved for this long is given up. An answer must begin within it. */
const SILENCE_MS = 30_000
/** A question must be whole by then, so that a peer cannot have its beginning held for ever. */
const QUESTION_MS = 60_000

export interface RequestsComponents extends PathsComponents {
  registrar: Registrar
}

interface RequestsInit {
  readonly name: string
  readonly maxQuestion: number
  readonly maxAnswer: number
  allowed(peerId: string): boolean
  /** A throw refuses the question, and the asker's call rejects. `signal` aborts when the asker has gone. */
  answer(peerId: string, question: Uint8Array, signal: AbortSignal): Uint8Array | Promise<Uint8Array>
  /** Where to dial a peer to which there is no connection, before all that `Paths` knows of. */
  addresses?(peerId: string): readonly string[]
}

export class Requests {
  private readonly protocol: string
  private readonly paths: Paths
  private readonly stopping = new AbortController()
  /** Each stream in use, and the call that gives it up. */
  private readonly streams = new Map<Stream, (reason: Error) => void>()
  /** By peer: how many of its questions are being answered. */
  private readonly serving = new Map<string, number>()
  /** By peer: this member's questions, of which the first few are in flight. Each is the call that lets it go. */
  private readonly queues = new Map<string, (() => void)[]>()
  private handling = false

  constructor(
    private readonly components: RequestsComponents,
    private readonly init: RequestsInit,
  ) {
    this.protocol = protocolId(init.name)
    this.paths = new Paths(components)
  }

  async start(): Promise<void> {
    const accept = (stream: Stream, connection: Connection): void => void this.serve(stream, connection)
    await this.components.registrar.handle(this.protocol, accept)
    this.handling = true
  }

  /** Calls that wait reject. */
  async stop(): Promise<void> {
    const reason = new Error('the service has stopped')
    this.stopping.abort(reason)
    for (const drop of this.streams.values()) drop(reason)
    if (this.handling) await this.components.registrar.unhandle(this.protocol)
    this.handling = false
  }

  /** Tries once. Rejects if the peer is out of reach, refuses, or falls silent. */
  async ask(peerId: string, question: Uint8Array, signal?: AbortSignal): Promise<Uint8Array> {
    const ending = new AbortController()
    const sources = signal === undefined ? [this.stopping.signal] : [signal, this.stopping.signal]
    for (const source of sources) source.throwIfAborted()
    const turn = Promise.withResolvers<void>()
    let stream: Stream | undefined
    const giveUp = (): void => {
      ending.abort(sources.find(({ aborted }) => aborted)?.reason ?? new Error('the peer does not answer'))
      turn.resolve()
      if (stream !== undefined) this.streams.get(stream)?.(ending.signal.reason)
    }
    signal?.addEventListener('abort', giveUp)
    const queue = this.queues.get(peerId) ?? []
    this.queues.set(peerId, queue)
    if (queue.push(turn.resolve) <= IN_FLIGHT) turn.resolve()
    await turn.promise
    const timer = setTimeout(giveUp, SILENCE_MS)
    try {
      for (const source of sources) source.throwIfAborted()
      const addresses = this.init.addresses?.(peerId)
      const connection = await this.paths.connect(peerId, { addresses, signal: ending.signal })
      stream = await openStream(connection, this.protocol, { signal: ending.signal })
      clearTimeout(timer)
      const answer = this.read(stream, connection, this.init.maxAnswer)
      for (const source of sources) source.throwIfAborted()
      write(stream, question)
      const bytes = await answer
      close(stream)
      return bytes
    } catch (error) {
      if (stream !== undefined) this.streams.get(stream)?.(error as Error)
      throw ending.signal.reason ?? error
    } finally {
      clearTimeout(timer)
      signal?.removeEventListener('abort', giveUp)
      queue.splice(queue.indexOf(turn.resolve), 1)
      if (queue.length === 0) this.queues.delete(peerId)
      queue[IN_FLIGHT - 1]?.()
    }
  }

  private async serve(stream: Stream, connection: Connection): Promise<void> {
    const peerId = connection.remotePeer.toString()
    const count = this.serving.get(peerId) ?? 0
    if (!this.init.allowed(peerId) || count >= 2 * IN_FLIGHT || stream.status !== 'open') {
      return dropStream(connection, stream, new Error('the question is refused'))
    }
    this.serving.set(peerId, count + 1)
    const gone = new AbortController()
    const closed = new Promise((resolve) => stream.addEventListener('close', resolve)).then(() =>
      gone.abort(),
    )
    try {
      const late = setTimeout(
        () => this.streams.get(stream)?.(new Error('the question is late')),
        QUESTION_MS,
      )
      const question = await this.read(stream, connection, this.init.maxQuestion).finally(() =>
        clearTimeout(late),
      )
      write(stream, await this.init.answer(peerId, question, gone.signal))
      close(stream)
    } catch (error) {
      this.streams.get(stream)?.(error as Error)
    }
    // An answer that the peer does not read is held in memory, so it counts until the stream has closed.
    await closed
    const left = (this.serving.get(peerId) as number) - 1
    if (left === 0) this.serving.delete(peerId)
    else this.serving.set(peerId, left)
  }

  /** The first frame. The stream is watched for silence until it closes. */
  private read(stream: Stream, connection: Connection, limit: number): Promise<Uint8Array> {
    const { promise, resolve, reject } = Promise.withResolvers<Uint8Array>()
    const drop = (reason: Error): void => {
      reject(reason)
      reader.end()
      end()
      dropStream(connection, stream, reason)
    }
    const fail = (reason: string): void => drop(new Error(reason))
    const reader = new FrameReader(limit, {
      frame: (bytes) => {
        reader.end()
        resolve(bytes)
      },
      oversized: () => fail('the message is too large'),
      broken: () => fail('the message is malformed'),
    })
    let moved = false
    let unsent = 0
    const watch = setInterval(() => {
      if (!moved && stream.writeBufferLength >= unsent) fail('the peer does not answer')
      moved = false
      unsent = stream.writeBufferLength
    }, SILENCE_MS)
    const end = (): void => {
      clearInterval(watch)
      this.streams.delete(stream)
      reject(new Error('the peer has refused the question'))
    }
    // Neither side stops writing before it is done. What came before the end is delivered first, in a microtask.
    const follow = (): void =>
      queueMicrotask(() => {
        reject(new Error('the peer has refused the question'))
        close(stream)
      })
    this.streams.set(stream, drop)
    stream.addEventListener('message', ({ data }) => {
      moved = true
      for (const chunk of data instanceof Uint8Array ? [data] : data) reader.push(chunk)
    })
    stream.addEventListener('close', end)
    stream.addEventListener('remoteCloseWrite', follow)
    if (stream.status !== 'open') end()
    else if (isDropped(stream)) follow()
    // The caller may fail to write before it awaits this.
    promise.catch(() => {})
    return promise
  }
}

function write(stream: Stream, bytes: Uint8Array): void {
  stream.send(new Uint8ArrayList(varint(bytes.length), bytes))
}

function close(stream: Stream): void {
  stream.close().catch((error: Error) => stream.abort(error))
}
