/**
 * One connection to a member, and whether the member's service answers on it. A cut connection looks open
 * and takes writes, so the line keeps a stream of its own, sends probes on it and counts the answers.
 */
import type { Connection, Stream } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { concat } from 'uint8arrays/concat'
import { note, streamHead } from '../../protocols/core/frame.ts'
import { WIRE_VERSION } from '../../protocols/core/sub-protocol.ts'
import { SILENT_TICKS, TICK_MS } from '../limits.ts'
import { isDirect } from './connections.ts'
import { FIRST_PAUSE_MS, jittered, LONGEST_PAUSE_MS } from './dialling.ts'
import { LINK } from './discovery.ts'
import { type About, INTRODUCTION_SIZE, type Run, readIntroduction } from './probes.ts'
import { askVersion, describeVersion, unlessUnsupported } from './release.ts'
import { writeTogether } from './shims/connection.ts'
import { dropStream, isDropped, openStream } from './stream-gate.ts'

function probeOf(heard: boolean | undefined, about?: About): Uint8Array {
  const probe = note(LINK, 0, { heard, ...about })
  return concat([streamHead('', probe, false), probe.body])
}

const PROBES = new Map([undefined, true, false].map((heard) => [heard, probeOf(heard)]))

const SILENCE = `the peer takes a connection, but has not answered for ${(SILENT_TICKS * TICK_MS) / 1000} s`

interface LineOwner {
  readonly about: About
  /** The line has opened, or has had an answer or a word from the peer. */
  changed(): void
  failed(line: Line, reason: Error): void
}

/** From opening the stream until it fails. */
interface Attempt {
  readonly began: number
  readonly ending: AbortController
  /** The probes that await their answers, the oldest first. */
  readonly probes: { readonly at: number; readonly answered?: () => void }[]
  readonly received: Uint8ArrayList
  silentFor: number
  stream?: Stream
  run?: Run
}

export class Line {
  readonly metAt = performance.now()
  readonly direct: boolean
  /** When the last probe that was answered had been sent. The process at the other end ran after that. */
  aliveAt = Number.NEGATIVE_INFINITY
  /** How long the last answer took. */
  roundTripMs: number | undefined
  /** From an attempt that went unanswered until the next answer. */
  mute = false
  /** The peer's wire version, if it is another. */
  version: number | undefined
  /** While two processes have the peer's key: whether this member listens to the one on this line. */
  listening: boolean | undefined
  /** While the peer says that two processes have this member's key: whether it listens to this one. */
  heard: boolean | undefined

  /** What the peer's last probe said of that. */
  private said: boolean | undefined
  private timedOut = false
  private attempt: Attempt | undefined
  private pause = FIRST_PAUSE_MS
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    readonly connection: Connection,
    private readonly greeting: Uint8Array,
    private readonly owner: LineOwner,
  ) {
    this.direct = isDirect(connection)
    connection.addEventListener('close', ({ error }) => {
      this.timedOut = error?.name === 'TimeoutError' || error?.name === 'AbortError'
    })
    this.begin()
  }

  /** What to say once the connection has closed. */
  get closure(): string {
    if (this.mute) return SILENCE
    return this.timedOut ? 'the connection timed out: the peer does not answer' : 'the connection closed'
  }

  get open(): boolean {
    return this.attempt?.stream !== undefined && !this.mute
  }

  /** The process at the other end, once it has answered. */
  get run(): Run | undefined {
    return this.attempt?.run
  }

  /** Whether the peer has answered since the last tick. */
  get answering(): boolean {
    return this.run !== undefined && this.attempt?.silentFor === 0
  }

  /** Whether the peer has let half the time pass after which the line is mute. */
  get late(): boolean {
    return (this.attempt?.silentFor ?? 0) > SILENT_TICKS / 2
  }

  probe(answered?: () => void, about?: About): void {
    const stream = this.attempt?.stream
    if (stream === undefined) return
    this.attempt?.probes.push({ at: performance.now(), answered })
    this.write(stream, about ? probeOf(this.listening, about) : (PROBES.get(this.listening) as Uint8Array))
  }

  /** A refusal stands until the next tick, so that a peer cannot have outboxes made as fast as it writes. */
  hear(heard: boolean | undefined): void {
    this.said = heard
    if (this.heard === false || this.heard === heard) return
    this.heard = heard
    this.owner.changed()
  }

  /** Silence is counted in ticks, so that a pause of this process is not held against the peer. */
  tick(): void {
    const { attempt } = this
    this.heard = this.said
    if (attempt === undefined) return
    if (attempt.silentFor++ === SILENT_TICKS) {
      this.mute = true
      this.fail(new Error(SILENCE))
    } else if (attempt.probes.length === 0) this.probe()
  }

  /** Gives up the stream, and opens another after a pause. */
  fail(reason: Error): void {
    if (this.attempt === undefined) return
    if (performance.now() - this.attempt.began > LONGEST_PAUSE_MS) this.pause = FIRST_PAUSE_MS
    this.close(reason)
    this.timer = setTimeout(() => this.begin(), jittered(this.pause))
    this.pause = Math.min(2 * this.pause, LONGEST_PAUSE_MS)
    this.owner.failed(this, reason)
  }

  retry(): void {
    if (this.aliveAt > Number.NEGATIVE_INFINITY) return
    // An attempt that is under way may have come just too early.
    this.pause = FIRST_PAUSE_MS
    if (this.attempt !== undefined) return
    clearTimeout(this.timer)
    this.begin()
  }

  close(reason: Error): void {
    const { attempt } = this
    this.attempt = this.heard = this.said = undefined
    clearTimeout(this.timer)
    attempt?.ending.abort(reason)
    if (attempt?.stream !== undefined) dropStream(this.connection, attempt.stream, reason)
  }

  private begin(): void {
    const [began, ending, received] = [performance.now(), new AbortController(), new Uint8ArrayList()]
    const attempt: Attempt = { began, ending, received, probes: [], silentFor: 0 }
    this.attempt = attempt
    this.negotiate(attempt).catch((error: Error) => this.failIn(attempt, error))
  }

  private async negotiate(attempt: Attempt): Promise<void> {
    const { connection, greeting } = this
    const { signal } = attempt.ending
    const stream = await openStream(connection, LINK.id, { signal }).catch(unlessUnsupported)
    if (stream === undefined) {
      const version = await askVersion(connection, greeting, signal)
      this.mute = false
      this.version = version === WIRE_VERSION ? undefined : version
      if (this.version !== undefined) throw new Error(describeVersion(this.version))
      throw new Error(
        'the peer is up, but its member is not running: it has stopped, its store has failed, or it is between two committees',
      )
    }
    if (signal.aborted) return dropStream(connection, stream, signal.reason)
    const reset = () => new Error('the peer resets streams')
    if (isDropped(stream)) {
      dropStream(connection, stream, reset())
      throw reset()
    }
    attempt.stream = stream
    this.version = undefined
    stream.addEventListener('message', ({ data }) => this.receive(attempt, data))
    for (const event of ['remoteCloseWrite', 'close'] as const)
      stream.addEventListener(event, () => this.failIn(attempt, reset()))
    writeTogether(connection, () => {
      this.write(stream, greeting)
      this.probe(undefined, this.owner.about)
    })
    this.owner.changed()
  }

  private receive(attempt: Attempt, data: Uint8Array | Uint8ArrayList): void {
    if (this.attempt !== attempt) return
    const { received, probes } = attempt
    received.append(data)
    if (attempt.run === undefined) {
      if (received.length < INTRODUCTION_SIZE) return
      attempt.run = readIntroduction(received.subarray(0, INTRODUCTION_SIZE))
      received.consume(INTRODUCTION_SIZE)
    }
    if (received.length > probes.length) {
      this.fail(new Error('the peer answers probes that were not sent'))
      return
    }
    for (const { at, answered } of probes.splice(0, received.length)) {
      this.aliveAt = at
      this.roundTripMs = performance.now() - at
      this.mute = false
      attempt.silentFor = 0
      answered?.()
    }
    received.consume(received.length)
    this.owner.changed()
  }

  private write(stream: Stream, bytes: Uint8Array): void {
    try {
      writeTogether(this.connection, () => stream.send(bytes))
    } catch (error) {
      this.fail(error as Error)
    }
  }

  private failIn(attempt: Attempt, reason: Error): void {
    if (this.attempt === attempt) this.fail(reason)
  }
}
