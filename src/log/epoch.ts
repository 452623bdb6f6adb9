/** The log under one committee. This drives the rules of `Replica`, and is the tenant of that committee's engine. */
import type { Frame } from '../../protocols/core/frame.ts'
import { Identity } from '../committee/identity.ts'
import type { Tenant } from '../engine/tenant.ts'
import type { Problem } from '../problem.ts'
import { isCut, splitRider } from './cut.ts'
import { randomNumber } from './fields.ts'
import { Health } from './health.ts'
import type { Lasting } from './lasting.ts'
import { TICK_MS } from './limits.ts'
import { Pacer } from './pacer.ts'
import type { Point } from './point.ts'
import { type LaneMessage, type LogMessage, type Ports, type RangeMessage, termsOf } from './ports.ts'
import { Replica } from './replica.ts'
import { type Act, type EpochInit, epochPorts, type LogInit, type Sources } from './service-ports.ts'
import { isSlotName, LOG_LETTER } from './slots.ts'
import { Upgrade } from './upgrade.ts'
import { LANE, LOG } from './wire.ts'

/** What an epoch has of the `OrderedLog`. */
export interface Host {
  readonly init: LogInit
  readonly lasting: Lasting
  readonly act: Act
  turnSoon(): void
  /** Resolves once every change so far is on disk, and rejects if the member stops first. */
  written(): Promise<void>
  rejectAll(reason: Error): void
}

export class LogEpoch implements Tenant {
  readonly letter = LOG_LETTER
  readonly owns = isSlotName
  readonly admits = (name: string): boolean => this.enabled && this.replica.slots.admit(Number(name))
  readonly isPast = (name: string): boolean => Number(name) < this.replica.history.kept.past
  /** A cut must fit however small the committee's values are. */
  readonly maxValueSize: number
  readonly replica: Replica
  readonly health: Health
  /** In the committee's order. */
  readonly peerIds: readonly string[]

  private readonly enabled: boolean
  private readonly identity: Identity
  private readonly ports: Ports
  private readonly upgrade: Upgrade
  private readonly sources: Sources
  private readonly pacer = new Pacer(() => this.host.turnSoon())
  private readonly ending = new AbortController()
  private started = false
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly host: Host,
    private readonly init: EpochInit,
  ) {
    const { member, network } = init
    const { ledger, enabled, predicate, maxValueSize } = host.init
    const terms = termsOf(member, { ...host.lasting.basis, firstRound: randomNumber() })
    this.enabled = enabled
    this.maxValueSize = terms.room
    this.peerIds = network.peerIds.map(String)
    this.sources = () => ({ peerIds: terms.others.map((other) => this.peerIds[other]), faulty: terms.t })
    this.identity = new Identity(init.privateKey, network.peerIds)
    const ports = epochPorts(host.init, init, {
      identity: this.identity,
      pacer: this.pacer,
      act: this.act,
      decided: (slot) => this.decided(`${slot}`),
      transfer: (point) => this.transfer(point),
    })
    const replica = new Replica(terms, ports, host.lasting)
    this.ports = ports
    this.replica = replica
    const written = (): Promise<void> => host.written()
    this.upgrade = new Upgrade({ terms, ports, ledger, replica, maxValueSize, predicate, written })
    this.health = new Health({ replica, enabled, t: terms.t, peerIds: network.peerIds })
    network.onBulkDrained(() => host.turnSoon())
  }

  /** Once the log is loaded. */
  async load(): Promise<void> {
    await this.identity.load()
    this.replica.load()
    await this.upgrade.run()
  }

  /** Once the engine has restored its instances. */
  start(): void {
    this.started = true
    if (!this.running) return
    this.init.engine.closePast()
    if (!this.enabled) return
    this.replica.resume()
    this.upgrade.resume()
    this.host.turnSoon()
  }

  /** For the `OrderedLog` to call. */
  stop(): void {
    this.ending.abort()
    clearTimeout(this.timer)
    this.pacer.stop()
  }

  problems(): Problem[] {
    return this.health.problems(this.upgrade.refusedIn)
  }

  /** Tries once to get a snapshot from which an app can go on. Never rejects. */
  fetchSnapshot(): Promise<{ barren: boolean }> {
    return this.init.transfer.fetchSnapshot(this.sources, this.ending.signal).catch(() => ({ barren: false }))
  }

  /** Answers at once if the cut's certificates have all been checked before. */
  validate(name: string, value: Uint8Array): boolean | Promise<boolean> {
    if (!isCut(splitRider(value).cut)) {
      return this.upgrade.judge(Number(name), value).catch((error: Error) => {
        this.host.init.failed(error)
        return false
      })
    }
    const { promise, resolve } = Promise.withResolvers<boolean>()
    let verdict: boolean | undefined
    this.replica.checkCut(value, (valid) => {
      verdict = valid
      resolve(valid)
    })
    return verdict ?? promise
  }

  opened(name: string): void {
    this.act((slot) => this.replica.slots.opened(slot), Number(name))
  }

  decided(name: string): void {
    this.act((slot) => {
      this.pacer.decided(slot, this.replica.waiting)
      this.replica.decided(slot)
    }, Number(name))
  }

  linkOpened(member: number): void {
    if (!this.enabled) this.ports.links.tell(member, { off: true })
    else this.act((peer) => this.replica.linkOpened(peer), member)
  }

  receive(from: number, { id, protocol, message }: Frame): void {
    if (!this.running) return
    const off = protocol === LOG && (message as LogMessage).off === true
    this.health.heard(from, !off)
    if (id !== '') this.ports.blame(from, 'malformed')
    else if (!this.enabled) return
    else if (off) this.rejectIfOff()
    else if (protocol === LOG) this.replica.receive(from, message as LogMessage)
    else if (protocol === LANE) this.replica.receiveLane(from, message as LaneMessage)
    else this.replica.receiveRange(from, message as RangeMessage)
    this.host.turnSoon()
  }

  turn(): void {
    const { replica } = this
    if (!this.running || !this.enabled) return
    replica.turn()
    this.health.turn()
    if (this.timer !== undefined || !this.running || !replica.busy) return
    this.timer = setTimeout(() => {
      this.timer = undefined
      this.act(() => replica.tick(), undefined)
    }, TICK_MS)
  }

  private get running(): boolean {
    return this.started && !this.ending.signal.aborted
  }

  /** What was under way when the epoch ended has no effect. */
  private readonly act: Act = (step, input) => {
    if (!this.ending.signal.aborted) this.host.act(step, input)
  }

  private transfer(point: Point): void {
    // It fails only when the epoch or the member has ended.
    this.init.transfer.jump(point, this.sources, { signal: this.ending.signal }).catch(() => {})
  }

  private rejectIfOff(): void {
    const { off } = this.health
    if (off !== undefined) this.host.rejectAll(off)
  }
}
