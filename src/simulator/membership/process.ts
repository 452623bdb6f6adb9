/** One life of a peer. It drives a `Seat` as the service does, and in each turn writes first and then sends. */
import type { Committee } from '../../committee/committee.ts'
import type { Council } from '../../membership/council.ts'
import type { Heir } from '../../membership/heir.ts'
import type { Ports } from '../../membership/ports.ts'
import { Seat } from '../../membership/seat.ts'
import { App } from './app.ts'
import { EMPTY_LOG, type Epoch, endingOf, LOG_KEY, type Log } from './epoch.ts'
import { sign } from './fakes.ts'
import { Links } from './links.ts'
import { makeHeir } from './lists.ts'
import type { Peer } from './peer.ts'
import { CHANNEL, type World } from './world.ts'

export class Process {
  readonly seat: Seat
  readonly links: Links
  heir: Heir | undefined
  app: App | undefined
  log: Log
  /** Whether the seat may have something to do. */
  stirred = true

  /** The one that `app` and `heir` belong to. */
  private epoch: number
  private callbacks: { readonly channel: number; readonly run: () => void }[] = []
  private sends: (() => void)[] = []
  private checking = false
  /** What this member's next cut would carry. Undefined if that must be asked anew. */
  private next: { readonly rider: Uint8Array | undefined } | undefined

  constructor(
    private readonly world: World,
    private readonly peer: Peer,
    anchor: Committee,
  ) {
    this.seat = new Seat(anchor, this.ports())
    this.links = new Links(world, peer, this.seat)
    this.log = peer.disk.load<Log>(LOG_KEY) ?? EMPTY_LOG
    this.epoch = this.seat.lineage.epoch
  }

  later(channel: number, run: () => void): void {
    this.callbacks.push({ channel, run })
    this.world.busy = true
  }

  afterWrite(send: () => void): void {
    this.sends.push(send)
  }

  tick(): void {
    this.links.tick()
    this.heir?.tick()
    this.app?.tick()
  }

  turn(): void {
    const { links, peer, seat, world } = this
    if (links.receive()) this.stirred = true
    this.callBack()
    if (!peer.faulty) this.takePart()
    const advances = this.stirred
    while (this.stirred) {
      this.stirred = false
      seat.advance()
      this.followEpoch()
      this.callBack()
      this.next = undefined
      links.due = world.busy = true
    }
    if (!this.write()) return
    if (advances && !peer.faulty && seat.role === 'removed') {
      world.referee.exited(peer)
      peer.exit()
      return
    }
    links.send()
    if (seat.council !== undefined) this.propose(seat.council, world.epochs[this.epoch])
  }

  /** Gives false if the member has crashed, just before the write or just after it. */
  private write(): boolean {
    const { peer, world } = this
    const { random } = world
    const crashes = peer.disk.dirty && !peer.faulty && world.crashes > 0 && random.chance(0.06)
    if (!crashes || random.chance()) {
      if (peer.disk.dirty) world.written()
      peer.disk.write()
      if (this.sends.length > 0) for (const send of this.sends.splice(0)) send()
    }
    if (!crashes) return true
    world.crashes--
    const all = random.chance(0.1)
    world.referee.reached.add(all ? 'crashed all members at once' : 'crashed a member at a write')
    for (const one of all ? world.peers : [peer]) if (!one.faulty) one.crash(random.pick([0, 0.2, 1, 1]))
    return false
  }

  private callBack(): void {
    if (this.callbacks.length === 0) return
    const due = this.callbacks
    this.callbacks = []
    for (const callback of due) {
      if (!this.world.lets(this.peer, callback.channel)) this.callbacks.push(callback)
      else {
        callback.run()
        this.stirred ||= callback.channel < CHANNEL.answer
      }
    }
    this.followEpoch()
  }

  private followEpoch(): void {
    const { peer, seat, world } = this
    if (seat.lineage.epoch === this.epoch) return
    const { epoch, log } = this
    if (!peer.faulty) this.afterWrite(() => world.referee.adopted(peer, seat.lineage, epoch, log))
    this.epoch = seat.lineage.epoch
    this.app = this.heir = undefined
    this.checking = false
    this.stirred = true
  }

  private takePart(): void {
    const { seat, world } = this
    const council = seat.council ?? this.sit()
    if (council === undefined) return
    const epoch = world.epochs[this.epoch]
    if (!world.isStalled(this.peer, CHANNEL.heir)) this.heir?.advance()
    if (this.heir?.done) {
      this.heir = undefined
      seat.inherit()
      world.referee.inherited(this.peer, epoch)
      this.stirred = true
    }
    const after = epoch.left && world.plan.abrupt ? undefined : epoch.after(this.log)
    if (after !== undefined && world.lets(this.peer, CHANNEL.log)) this.keep(after)
    this.obey(council)
    if (seat.inherited === this.epoch && this.app?.advance(council) && council.aim) this.stirred = true
  }

  /** The log up to the handover must come from an honest peer that still runs. */
  private sit(): Council | undefined {
    const { peer, seat, world } = this
    if (seat.lineage.chain === undefined || !seat.lineage.terms.members.includes(peer.peerId))
      return undefined
    const epoch = world.epochs[this.epoch]
    if (this.log.epoch < this.epoch) {
      const [start] = epoch.logs
      const held = world.peers.some(
        ({ process }) => process !== undefined && process.log.slots >= start.slots,
      )
      if (!held || !world.lets(peer, CHANNEL.log)) return undefined
      this.keep(start)
    }
    world.referee.sits(peer, seat.lineage)
    epoch.begun = this.stirred = true
    const app = new App(world, peer, this, epoch)
    this.app = app
    if (seat.inherited < this.epoch) {
      this.heir = makeHeir(world, peer, this, epoch)
      if (world.random.chance(0.15)) world.stall(peer, CHANNEL.heir, 0)
    }
    return seat.sit({
      agenda: () => this.log.agenda,
      ending: () => endingOf(this.log),
      rootAt: (length) => this.log.roots[length],
      isWhole: () => seat.inherited === epoch.number,
      unsettled: () => app.unsettled(),
    })
  }

  private keep(log: Log): void {
    this.world.referee.logged(this.peer, log)
    this.log = log
    this.peer.disk.save(LOG_KEY, log)
    this.stirred = true
  }

  /** An order that a crash has lost is given again. */
  private obey(council: Council): void {
    const { peer, world } = this
    const { orders } = peer
    while (orders.length > 0 && orders[0].epoch < this.epoch) orders.shift()
    const order = orders.at(0)
    if (order?.epoch !== this.epoch) return
    world.busy ||= world.round < order.round
    if (world.round < order.round || !world.lets(peer, CHANNEL.operator)) return
    order.run(council)
    this.afterWrite(() => orders.shift())
    this.stirred = true
  }

  private propose(council: Council, epoch: Epoch): void {
    const { log, peer, world } = this
    if (epoch.log.slots !== log.slots || council.agenda.ended !== undefined) return
    if (!epoch.cuts.has(peer)) {
      this.next ??= { rider: council.pool.rider(log.slots) }
      const { rider } = this.next
      if (rider === undefined && world.appends === 0 && epoch.cuts.size <= epoch.t) return
      if (!world.lets(peer, CHANNEL.log)) return
      epoch.cuts.set(peer, { rider, kind: 'honest' })
      if (rider !== undefined) world.traitors.overhear(epoch, rider)
    }
    if (this.checking || !epoch.ripe) return
    this.checking = world.busy = true
    epoch.tryCut(council, () => {
      this.checking = false
    })
  }

  private ports(): Ports {
    const { peer, world } = this
    const { fakes, referee } = world
    const soon = (run: () => void): void => this.later(CHANNEL.port, run)
    return {
      self: peer.peerId,
      records: peer.disk,
      sign: (statement, then) => soon(() => then(sign(peer.peerId, statement))),
      verify: (peerId, statement, signature, then) => soon(() => then(signature === sign(peerId, statement))),
      checkChain: (chain, committees, then) => soon(() => then(fakes.checkChain(chain, committees))),
      seed: () => fakes.seed(),
      keyMaker: (terms) => fakes.keyMaker(peer.peerId, terms),
      prepare: ({ committee }, landmark, then) => {
        if (!peer.faulty) referee.prepares(peer, committee, landmark)
        soon(() => {
          peer.prepared.add(committee.fingerprint)
          then()
        })
      },
      keptShare: () => undefined,
      blame: (peerId) => referee.blamed(peer, world.peer(peerId)),
    }
  }
}
