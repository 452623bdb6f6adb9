/**
 * The streams that one member has opened to this one. Each carries frames one way, and starts with a
 * greeting that says which committee its frames are for.
 */
import type { Connection, Stream } from '@libp2p/interface'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { type Frame, maxFrameSize, readFrame } from '../../protocols/core/frame.ts'
import type { FaultKind, SubProtocol } from '../../protocols/core/sub-protocol.ts'
import { FAULT_BURST, FAULT_RATE, MAX_STREAMS } from '../limits.ts'
import { Allowance } from './allowance.ts'
import { LINK } from './discovery.ts'
import { FrameReader } from './frame-reader.ts'
import { MAX_GREETING_SIZE, readGreeting } from './greeting.ts'
import type { LinkMessage } from './messages.pb.ts'
import { announcesReader } from './muxers.ts'
import { writeTogether } from './shims/connection.ts'
import { paceWindowUpdates } from './shims/yamux.ts'
import { dropStream } from './stream-gate.ts'

/** How long status goes on saying that a member has had too many faults. It is heard again sooner. */
const BARRED_MS = 10_000

/** Answers to probes that the member has not read. An honest one has a few probes on their way. */
const MAX_UNREAD = 4096

interface InboxInit {
  readonly greeting: Uint8Array
  readonly maxValueSize: number
  /** Bytes of frames that have begun to arrive, over all streams. */
  readonly budget: number
  introduction(): Uint8Array
  /** The member has opened a line for this committee, so it takes streams for it too. */
  arrived(): void
  frame(frame: Frame, connection: Connection): void
  fault(kind: FaultKind, protocol: SubProtocol): void
}

export class Inbox {
  /** The fingerprint that the member last showed, in hex, if it is another committee's. */
  foreign: string | undefined
  /** The epoch that it last showed, if that is another. */
  epoch: number | undefined

  /** The oldest first. */
  private readonly readers = new Map<Stream, { reader: FrameReader; connection: Connection }>()
  /** The streams in the middle of a frame, the longest silent first, and the bytes that each holds. */
  private readonly partial = new Map<Stream, number>()
  private readonly greeters = new Set<Stream>()
  private held = 0
  private barredAt = Number.NEGATIVE_INFINITY
  private readonly faults = new Allowance(FAULT_RATE, FAULT_BURST)

  constructor(private readonly init: InboxInit) {}

  /** Whether the member has a stream open that is for this committee. */
  get greeted(): boolean {
    return this.greeters.size > 0
  }

  get barred(): boolean {
    return performance.now() - this.barredAt < BARRED_MS
  }

  accept(stream: Stream, connection: Connection, protocol: SubProtocol): void {
    if (!this.faults.available) {
      dropStream(connection, stream, new Error('too many faults'))
      return
    }
    const reader = this.createReader(stream, connection, protocol)
    this.readers.set(stream, { reader, connection })
    // Frames are taken as they come: pausing can overrun libp2p's read buffer and abort the stream.
    stream.addEventListener('message', ({ data }) => {
      if (data instanceof Uint8Array) reader.push(data)
      else for (const chunk of data) reader.push(chunk)
      this.charge(stream, this.readers.has(stream) ? reader.held : 0)
    })
    paceWindowUpdates(stream, connection, protocol.payloads > 0)
    stream.addEventListener('close', () => this.forget(stream))
    if (announcesReader(connection, protocol) && stream.status === 'open') stream.send(Uint8Array.of(0))
    const close = (): void => void stream.close().catch((error: Error) => stream.abort(error))
    if (stream.status !== 'open') this.readers.delete(stream)
    else if (stream.remoteWriteStatus === 'closed') close()
    else stream.addEventListener('remoteCloseWrite', close)

    // libp2p counts per protocol and connection. The oldest may be left from a dead one, so nobody is blamed.
    const [oldest] = this.readers.keys()
    if (this.readers.size > MAX_STREAMS) this.abort(oldest, 'too many streams')
  }

  /** A fault costs far more than its few bytes, so a member with too many is not listened to for a while. */
  countFault(): void {
    this.faults.spend(1)
    if (this.faults.available) return
    this.barredAt = performance.now()
    for (const stream of this.readers.keys()) this.abort(stream, 'too many faults')
  }

  close(): void {
    for (const stream of this.readers.keys()) this.abort(stream, 'the service has stopped')
  }

  private createReader(stream: Stream, connection: Connection, protocol: SubProtocol): FrameReader {
    const { init } = this
    const answer = protocol === LINK ? this.answerer(stream, connection) : undefined
    let greeted = false
    const refuse = (kind: FaultKind): void => {
      reader.end()
      this.abort(stream, `the stream is ${kind}`)
      init.fault(kind, protocol)
    }
    const greet = (bytes: Uint8Array): void => {
      greeted = equalBytes(bytes, init.greeting)
      if (greeted) {
        this.foreign = this.epoch = undefined
        if (stream.status === 'open') this.greeters.add(stream)
        reader.limit = maxFrameSize(protocol, init.maxValueSize)
        if (protocol === LINK) init.arrived()
        return
      }
      const theirs = readGreeting(bytes)
      if (theirs === undefined) refuse('malformed')
      else if (theirs.epoch === readGreeting(init.greeting)?.epoch) {
        this.foreign = theirs.fingerprint
        refuse('misplaced')
      } else {
        // Members reach an epoch one after another.
        this.epoch = theirs.epoch
        this.abort(stream, 'this member is in another epoch')
      }
    }
    const take = (bytes: Uint8Array): void => {
      const frame = readFrame(protocol, bytes, init.maxValueSize)
      if (typeof frame === 'string') init.fault(frame, protocol)
      else {
        if (answer !== undefined && (frame.message as LinkMessage).peerRecord === undefined) answer()
        init.frame(frame, connection)
      }
    }
    const reader: FrameReader = new FrameReader(MAX_GREETING_SIZE, {
      frame: (bytes) => (greeted ? take(bytes) : greet(bytes)),
      oversized: () => (greeted ? init.fault('oversized', protocol) : refuse('oversized')),
      broken: () => refuse('malformed'),
    })
    return reader
  }

  /** Gives the function that answers a probe on `stream`. All that came together get one write. */
  private answerer(stream: Stream, connection: Connection): () => void {
    let introduced = false
    let owed = 0
    const write = (): void => {
      if (!introduced) stream.send(this.init.introduction())
      introduced = true
      stream.send(new Uint8Array(owed))
    }
    const flush = (): void => {
      try {
        if (stream.writeBufferLength > MAX_UNREAD) this.abort(stream, 'the answers to probes are not read')
        else writeTogether(connection, write)
      } catch {
        // The stream has closed, so nobody waits for the answer.
      }
      owed = 0
    }
    return () => {
      if (owed++ === 0) queueMicrotask(flush)
    }
  }

  /** Past the budget the stalest stream is reset. It may be left from a dead connection, so nobody is blamed. */
  private charge(stream: Stream, bytes: number): void {
    if (bytes === 0 && this.held === 0) return
    this.held += bytes - (this.partial.get(stream) ?? 0)
    this.partial.delete(stream)
    if (bytes > 0) this.partial.set(stream, bytes)
    if (this.held <= this.init.budget) return
    const [stalest] = this.partial.keys()
    this.abort(stalest, 'too many bytes of unfinished frames')
  }

  private abort(stream: Stream, reason: string): void {
    const entry = this.readers.get(stream)
    entry?.reader.end()
    this.forget(stream)
    if (entry !== undefined) dropStream(entry.connection, stream, new Error(reason))
  }

  private forget(stream: Stream): void {
    this.readers.delete(stream)
    this.greeters.delete(stream)
    this.charge(stream, 0)
  }
}
