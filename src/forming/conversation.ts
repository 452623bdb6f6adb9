/**
 * One stream between two peers of a ceremony. Both send a challenge; the dialler answers with a hello
 * that proves it holds the invite, and only then does the listener send its own hello, or a refusal.
 */
import type { Connection, Stream } from '@libp2p/interface'
import { randomBytes } from '@noble/hashes/utils.js'
import { pipe } from 'it-pipe'
import { raceSignal } from 'race-signal'
import type { Uint8ArrayList } from 'uint8arraylist'
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import { membersSchema } from '../committee/members.ts'
import { FrameReader } from '../network/frame-reader.ts'
import { dropStream } from '../network/stream-gate.ts'
import type { Ceremony } from './ceremony.ts'
import { proofOf } from './invite.ts'
import {
  decodeMessage,
  encodeMessage,
  MAX_HANDSHAKE_SIZE,
  MAX_MESSAGE_SIZE,
  type Message,
  type Refusal,
} from './messages.ts'

/** How long a peer that has not been let in may hold a stream. People are waited for without limit. */
const HANDSHAKE_MS = 30_000

/**
 * Cuts a stream into frames of at most `limit()` bytes. A longer or broken one gives undefined and ends it.
 * A stream has no read backpressure, so what follows in the pipe must never wait.
 */
export function frames(limit: () => number) {
  return async function* (source: AsyncIterable<Uint8Array | Uint8ArrayList>) {
    const ready: (Uint8Array | undefined)[] = []
    const unreadable = () => ready.push(undefined)
    const sink = {
      frame: (frame: Uint8Array) => ready.push(frame),
      oversized: unreadable,
      broken: unreadable,
    }
    const reader = new FrameReader(limit(), sink)
    for await (const chunk of source) {
      const bytes = chunk.subarray()
      // In steps, so that the limit which a hello raises is in force for the frame behind it.
      for (let at = 0; at < bytes.length; ) {
        reader.limit = limit()
        const step = reader.limit < MAX_MESSAGE_SIZE ? 1 : MAX_HANDSHAKE_SIZE
        reader.push(bytes.subarray(at, at + step))
        at += step
        for (const frame of ready.splice(0)) {
          yield frame
          if (frame === undefined) return
        }
      }
    }
  }
}

export class Conversation {
  readonly peer: string
  /** Both proofs hold, and the ceremony has let the peer in. */
  admitted = false
  /** What the listener said in place of a hello, whichever end this is. */
  refusal: Refusal | undefined

  private readonly challenge = randomBytes(HASH_SIZE)
  private theirChallenge: Uint8Array | undefined
  private readonly sent = new Set<string>()
  private readonly givenUp = new AbortController()

  constructor(
    readonly stream: Stream,
    private readonly connection: Connection,
    private readonly ceremony: Ceremony,
    /** The ceremony or this conversation may have moved on. */
    private readonly changed: () => void,
  ) {
    this.peer = connection.remotePeer.toString()
    stream.maxWriteBufferLength = 4 * MAX_MESSAGE_SIZE
  }

  /** Resolves when the stream is over, for whatever reason. */
  async run(): Promise<void> {
    const { stream } = this
    const { signal } = this.givenUp
    const timer = setTimeout(() => this.admitted || this.abort('the handshake took too long'), HANDSHAKE_MS)
    try {
      this.send({ challenge: this.challenge })
      const reading = pipe(
        stream,
        frames(() => (this.admitted ? MAX_MESSAGE_SIZE : MAX_HANDSHAKE_SIZE)),
        async (bodies) => {
          for await (const body of bodies) if (!signal.aborted) this.receive(body && decodeMessage(body))
        },
      )
      await raceSignal(reading, signal)
      await stream.close()
    } catch (error) {
      this.abort((error as Error).message)
    } finally {
      clearTimeout(timer)
    }
  }

  /** Says whatever the ceremony has to say that this stream has not carried yet. */
  flush(): void {
    if (!this.admitted) return
    for (const [key, compose] of this.ceremony.script(this.peer)) {
      if (!this.sent.has(key)) this.send(compose())
      this.sent.add(key)
    }
  }

  /** The peer closes its end in turn, which ends `run` and shows that it has read everything. */
  close(): void {
    this.stream.close().catch((error: Error) => this.stream.abort(error))
  }

  abort(reason: string): void {
    if (this.givenUp.signal.aborted) return
    this.givenUp.abort()
    dropStream(this.connection, this.stream, new Error(reason))
  }

  private receive(message: Message | undefined): void {
    if (this.admitted) {
      this.ceremony.receive(this.peer, message)
      this.changed()
      if (message === undefined) throw new Error('the message is malformed')
    } else if (message === undefined || this.refusal !== undefined || !this.shakeHands(message)) {
      throw new Error('the handshake is malformed')
    }
  }

  /** Whether the message fits this point of the handshake. */
  private shakeHands(message: Message): boolean {
    const { ceremony, peer, theirChallenge } = this
    const dialled = this.stream.direction === 'outbound'
    if (theirChallenge === undefined) {
      if (!('challenge' in message)) return false
      this.theirChallenge = message.challenge
      if (dialled) this.greet(message.challenge)
      return true
    }
    if ('refusal' in message && dialled) {
      this.refusal = message.refusal
      this.close()
      return true
    }
    if (!('hello' in message)) return false
    const { proof, multiaddrs, name } = message.hello
    const [member] = membersSchema.parse([{ peerId: peer, multiaddrs, name }])
    // A challenge serves one attempt, so the time that the comparison takes tells nothing of use.
    const holdsInvite = equalBytes(proof, proofOf(ceremony.invite, peer, ceremony.self, this.challenge))
    this.refusal = holdsInvite ? ceremony.arrive(member) : 'wrongInvite'
    this.admitted = this.refusal === undefined
    if (!dialled) {
      if (this.refusal === undefined) this.greet(theirChallenge)
      else this.send({ refusal: this.refusal })
    }
    if (!this.admitted) this.close()
    this.changed()
    return true
  }

  private greet(challenge: Uint8Array): void {
    const { invite, self, multiaddrs, name } = this.ceremony
    this.send({ hello: { proof: proofOf(invite, self, this.peer, challenge), multiaddrs, name } })
  }

  private send(message: Message): void {
    if (this.stream.writeStatus !== 'writable') return
    try {
      this.stream.send(encodeMessage(message))
    } catch (error) {
      this.stream.abort(error as Error)
    }
  }
}
