/**
 * Keeps an outbox open to one member for as long as the service runs, on the best of the lines to it.
 *
 * That is the newest on which the member answers: a peer that dials again has often lost the old one
 * unnoticed, so a member that restarts or moves takes over at once. But if the older process is seen alive
 * after a newer one has come, two run with one key. The one that has run longer is then kept, and both are told.
 * A relayed line gives way to any direct one on which the member has answered since the relayed one came.
 */
import type { Connection } from '@libp2p/interface'
import { MAX_CONNECTIONS, SILENT_TICKS, TICK_MS } from '../limits.ts'
import { type Contact, Dialler, type DiallerInit } from './dialler.ts'
import { Line } from './line.ts'
import { Outbox, type OutboxInit } from './outbox.ts'
import { wasDialled } from './paths.ts'
import { type About, type Run, tidyAbout } from './probes.ts'
import { tuneConnection } from './shims/connection.ts'
import { StalledError } from './stream-pool.ts'

/** After this many failures within this time, an outbox must last a while before the link counts as up. */
const FLAPS = 4
const FLAPS_WITHIN_MS = 30_000
const AFTER_FLAPS_MS = 5000
/** Long enough for a new outbox to stall as well. */
const AFTER_STALL_MS = (SILENT_TICKS + 3) * TICK_MS

/** How long a relayed line stays beside a direct one, so that the peer moves too and what is on its way arrives. */
const OVERLAP_MS = 2 * TICK_MS

/** Peers see a process's age late by their distance, so closer ages are told apart by name. */
const SAME_AGE_MS = 500

interface LinkInit extends OutboxInit, DiallerInit {
  /** Of this member. */
  readonly about: About
  /** There is a new outbox. Whatever was sent before may have been lost. */
  opened(): void
}

export class Link {
  outbox: Outbox | undefined
  /** Counts the outboxes so far. While it stands still, no frame is lost on the way. */
  epoch = 0
  /** What the peer last said of itself. */
  about: About = {}

  private readonly dialler: Dialler
  /** The oldest first. */
  private lines: Line[] = []
  /** The line of the outbox, and since when. */
  private current: { readonly line: Line; readonly since: number } | undefined
  private running = false
  /** Why the last dial or line failed. */
  private error = 'not reached yet'
  /** When the last outboxes to one process failed, and how long the next has to last. */
  private trouble = { run: '', failures: [] as number[], probation: 0 }

  constructor(private readonly init: LinkInit) {
    this.dialler = new Dialler(init, (reason) => {
      this.error = reason
    })
  }

  /** The connection in use, or why frames do not get to the peer. */
  get state(): Connection | string {
    const { current, trouble } = this
    if (current?.line.run !== undefined) {
      return performance.now() - current.since < trouble.probation ? this.error : current.line.connection
    }
    if (this.heard === false) return "it listens to another process that has this member's key"
    return this.error
  }

  get roundTripMs(): number | undefined {
    return this.current?.line.roundTripMs
  }

  /** The peer's wire version, if it is another. */
  get version(): number | undefined {
    return this.current === undefined ? this.lines.at(-1)?.version : undefined
  }

  /** The connections to a second process with the peer's key. Their frames are to be passed over. */
  get copies(): Connection[] {
    return this.lines.filter(({ listening }) => listening === false).map(({ connection }) => connection)
  }

  /** While the peer says that two processes have this member's key: whether it listens to this one. */
  get heard(): boolean | undefined {
    return this.lines.findLast((line) => line.heard !== undefined)?.heard
  }

  ignores(connection: Connection): boolean {
    return this.lines.length > 1 && this.lineOf(connection)?.listening === false
  }

  start(): void {
    this.running = true
    this.connectionsChanged()
    void this.dialler.run()
  }

  stop(): void {
    const reason = new Error('the service has stopped')
    this.running = false
    this.dialler.stop()
    this.endOutbox(reason)
    for (const line of this.lines.splice(0)) line.close(reason)
  }

  tick(): void {
    if (this.current?.line.answering) this.outbox?.tick()
    this.leaveRelays()
    for (const line of this.lines) line.tick()
    this.connectionsChanged()
  }

  /** The peer has shown that it is there, so a line that has never had its answer need not sit out its pause. */
  retry(): void {
    for (const line of this.lines) line.retry()
  }

  /** A probe has come from the peer. */
  probed(connection: Connection, { heard, ...about }: About & { heard?: boolean }): void {
    if (about.release !== undefined) this.about = tidyAbout(about)
    this.lineOf(connection)?.hear(heard)
  }

  connectionsChanged(): void {
    if (!this.running) return
    const open = this.init.paths.connectionsTo(this.init.peerId)
    const spare = open.filter((connection) => connection !== this.current?.line.connection)
    const surplus = spare.slice(0, Math.max(0, open.length - MAX_CONNECTIONS))
    const usable = open.filter((connection) => !connection.limits && !surplus.includes(connection))
    const before = this.lines
    this.lines = usable.map((connection) => this.lineOf(connection) ?? this.createLine(connection))
    for (const line of before) {
      if (this.lines.includes(line)) continue
      const reason = new Error(line.closure)
      line.close(reason)
      this.noteFailure(line, reason)
    }
    // Whether the known ones are alive tells a move from a second copy.
    if (this.lines.some((line) => !before.includes(line))) for (const line of before) line.probe()
    for (const connection of surplus) this.discard(connection, new Error('too many connections'))
    this.choose()
  }

  addressesChanged(): void {
    this.dialler.addressesChanged()
  }

  /**
   * This member's own addresses have changed. A connection from one that it has lost dies without a
   * word, which takes a while to notice. So it dials again, and the newer connection wins.
   */
  renew(): void {
    this.dialler.renew()
  }

  private lineOf(connection: Connection): Line | undefined {
    return this.lines.find((line) => line.connection === connection)
  }

  private createLine(connection: Connection): Line {
    tuneConnection(connection)
    return new Line(connection, this.init.greeting, {
      about: this.init.about,
      changed: () => this.choose(),
      failed: (line, reason) => {
        this.noteFailure(line, reason)
        if (line.mute) this.discard(connection, reason)
        this.choose()
      },
    })
  }

  private choose(): void {
    if (!this.running) return
    this.rank()
    const { lines } = this
    const usable = lines.filter((line) => line.open && line.listening !== false && line.heard !== false)
    // A move costs frames and streams, so none is made to a line that has not answered yet.
    const inUse = usable.find((line) => line === this.current?.line)
    const best = preferred(usable.filter(({ run }) => run !== undefined)) ?? inUse ?? usable.at(-1)
    this.dialler.setContact(contactOver(lines))
    if (best?.run !== undefined && best.run.name !== this.trouble.run) {
      this.trouble = { run: best.run.name, failures: [], probation: 0 }
    }
    if (best === this.current?.line) return
    this.endOutbox(new Error('the link has moved'))
    if (!best?.open) return
    this.current = { line: best, since: performance.now() }
    this.outbox = new Outbox(best, this.init)
    this.epoch++
    this.init.opened()
  }

  /** Closes the relayed lines that are late, and all of them once a direct one has proved itself. */
  private leaveRelays(): void {
    const { current } = this
    if (!current?.line.answering) return
    for (const { direct, late, metAt, connection, listening } of this.lines) {
      const replaced =
        current.line.direct && current.line.aliveAt >= Math.max(metAt, current.since) + OVERLAP_MS
      // A second process with the peer's key stays, to be told so.
      if (direct || listening === false) continue
      if (late || replaced) this.discard(connection, new Error('there is a better path'))
    }
  }

  private rank(): void {
    const { lines } = this
    for (const line of lines) {
      const outranked = lines.some((other) => outranks(other, line))
      const listening = outranked ? false : lines.some((other) => outranks(line, other)) || undefined
      if (listening === line.listening) continue
      line.listening = listening
      line.probe()
    }
  }

  private noteFailure(line: Line, reason: Error): void {
    const { trouble } = this
    const now = performance.now()
    const inUse = line === this.current?.line
    trouble.failures = trouble.failures.filter((at) => now - at < FLAPS_WITHIN_MS).slice(-FLAPS)
    if (inUse) trouble.failures.push(now)
    const flapping = trouble.failures.length >= FLAPS
    this.error = flapping ? `the link keeps breaking: ${reason.message}` : reason.message
    if (!inUse) return
    this.endOutbox(reason)
    trouble.probation = reason instanceof StalledError ? AFTER_STALL_MS : flapping ? AFTER_FLAPS_MS : 0
  }

  private endOutbox(reason: Error): void {
    const { outbox, current, trouble } = this
    if (current !== undefined && performance.now() - current.since >= trouble.probation) trouble.probation = 0
    this.outbox = this.current = undefined
    outbox?.end(reason)
  }

  /** Closes a connection, unless the host has dialled it or has a stream on it. */
  private discard(connection: Connection, reason: Error): void {
    if (connection.direction === 'outbound' && !wasDialled(connection)) return
    const isHosts = connection.streams.some(({ protocol, direction }) =>
      protocol === '' ? direction === 'outbound' : !protocol.startsWith('/ocior/'),
    )
    if (!isHosts) connection.abort(reason)
  }
}

function preferred(lines: readonly Line[]): Line | undefined {
  const newest = lines.findLast(({ direct, late }) => direct || !late) ?? lines.at(-1)
  if (newest === undefined || newest.direct) return newest
  return lines.findLast(({ direct, aliveAt }) => direct && aliveAt >= newest.metAt) ?? newest
}

/** There are other relays to be had, so a relayed line is not waited for as long. */
function contactOver(lines: readonly Line[]): Contact {
  if (lines.some(({ direct, mute }) => direct && !mute)) return 'direct'
  if (lines.some(({ mute, late }) => !mute && !late)) return 'relayed'
  return lines.length > 0 ? 'mute' : 'none'
}

/** Whether the lines lead to two processes that have run at the same time, of which `one` began first. */
function outranks(one: Line, other: Line): boolean {
  if (one.run === undefined || other.run === undefined || one.run.name === other.run.name) return false
  return one.aliveAt >= other.metAt && other.aliveAt >= one.metAt && isOlder(one.run, other.run)
}

function isOlder(one: Run, other: Run): boolean {
  return Math.abs(one.began - other.began) < SAME_AGE_MS ? one.name < other.name : one.began < other.began
}
