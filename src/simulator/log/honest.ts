/** An honest member: the log's real rules, on a disk at any of whose writes it may crash. */
import { toHex } from '../../log/fields.ts'
import type { History } from '../../log/history.ts'
import { Lasting } from '../../log/lasting.ts'
import { BATCH_WEIGHT } from '../../log/limits.ts'
import type { Ports } from '../../log/ports.ts'
import { Replica } from '../../log/replica.ts'
import { keyOf } from '../../log/shelf.ts'
import { Lister } from './app.ts'
import { Courier } from './courier.ts'
import { Drive } from './drive.ts'
import { fastSign, fastVerify } from './fakes.ts'
import type { Message, Party, World } from './world.ts'

/** What decides the slots. */
export interface Slots {
  propose(member: Honest, slot: number, cut: Uint8Array): void
  fetch(member: Honest, slot: number): void
  started(member: Honest): void
}

const decisionKey = (slot: number): string => `decision/${slot}`

export class Honest implements Party {
  life = -1
  /** How many more times it may crash. */
  crashes = 0
  lasting!: Lasting
  replica!: Replica
  app: Lister | undefined
  readonly disk: Drive

  private courier!: Courier
  private ticking = false
  /** How many of its entries the referee has read. */
  private entriesRead = 0

  constructor(
    private readonly world: World,
    private readonly slots: Slots,
    readonly self: number,
    private readonly members: readonly Honest[],
  ) {
    this.disk = new Drive(world, this)
  }

  start(): void {
    const { world, self, disk } = this
    const [terms, ports] = [world.termsOf(self), this.ports()]
    const drop = (slot: number): void => disk.delete(decisionKey(slot))
    this.life++
    this.entriesRead = 0
    this.lasting = new Lasting(terms, { ...ports, decisions: { get: ports.agreement.decision, drop } })
    this.replica = new Replica(terms, ports, this.lasting)
    this.courier = new Courier(world, this.lasting, self)
    this.lasting.load()
    this.replica.load()
    this.written()
    if (world.plan.snapshotEvery > 0) this.app = new Lister(world, this)
    this.slots.started(this)
    this.replica.resume()
    for (const other of this.members) {
      if (other === this || !world.isUp(other.self)) continue
      world.within(self, 0, () => this.replica.linkOpened(other.self))
      world.within(other.self, 0, () => other.replica.linkOpened(self))
    }
  }

  receive(from: number, { stream, body }: Message): void {
    if (stream === 0) this.replica.receive(from, body)
    else if (stream === 1) this.replica.receiveLane(from, body)
    else this.replica.receiveRange(from, body)
  }

  answer(from: number, question: Uint8Array): Uint8Array | undefined {
    return this.courier.answer(from, question)
  }

  /** Copies ahead as far as this honest history is written. */
  copy({ written: { length }, tree }: History, then: () => void): void {
    this.courier.pursue({ length, root: tree.root(length) }, undefined, then)
  }

  turn(): void {
    if (!this.world.isUp(this.self)) return
    const { replica, courier } = this
    courier.turn()
    replica.turn()
    this.lasting.turn()
    this.app?.turn()
    if (this.ticking || !(replica.busy || courier.busy)) return
    this.ticking = true
    this.world.within(this.self, this.world.plan.tick, () => {
      this.ticking = false
      replica.tick()
      courier.tick()
    })
  }

  hasDecided(slot: number): boolean {
    return slot < this.lasting.history.kept.past || this.disk.get(decisionKey(slot)) !== undefined
  }

  decide(slot: number, value: Uint8Array): void {
    if (this.hasDecided(slot)) return
    this.disk.put(decisionKey(slot), value)
    this.disk.afterWrite(() => this.replica.decided(slot))
  }

  written(): void {
    const { history } = this.lasting
    this.world.referee.read(this.self, history, this.entriesRead)
    this.entriesRead = history.written.length
  }

  crashesNow(): boolean {
    const { kept } = this.lasting.history
    const delicate = kept.swept < kept.dropped || this.replica.rescue.transferring
    const { random, plan, referee } = this.world
    const crashes = this.crashes > 0 && random.chance(plan.prunes === 0 ? 0.12 : delicate ? 0.3 : 0.02)
    if (crashes && delicate) referee.reached.add('crashed while pruning or copying')
    return crashes
  }

  crash(): void {
    const { world, self } = this
    const wiped = world.plan.story === 'wiped'
    this.life++
    this.crashes--
    this.ticking = false
    if (wiped) this.disk.wipe()
    world.referee.crashed(self)
    world.referee.reached.add(wiped ? 'lost a store' : 'restarted a member')
    world.at(self, world.random.pick([0.5, 5, world.plan.prunes > 0 ? 150 : 40]), () => this.start())
  }

  /** A signature is about to leave. */
  private inspectSigned(lane: number, id: string): void {
    const { referee, plan } = this.world
    const held = this.replica.shelf.all(lane)
    const signed = held.find((outline) => outline.id === id)
    if (signed === undefined) return
    if (this.disk.get(keyOf(signed)) === undefined)
      referee.fail('lost', `member ${this.self} signs what is not on its disk`)
    // Each of the two bounds may be overshot by a batch, and the empty one and a fetched one are exempt.
    const most = (plan.bounds.lane + plan.bounds.nextHeight) / BATCH_WEIGHT + 2
    if (held.filter(({ height }) => height === signed.height).length > most) {
      referee.fail('unbounded', `member ${this.self} holds too much of lane ${lane}`)
    }
  }

  private ports(): Ports {
    const { world, self } = this
    const { random, referee, plan } = world
    const soon = (action: () => void): void => world.within(self, random.chance(0.9) ? 0 : 2, action)
    return {
      disk: this.disk,
      keys: {
        sign: (statement, then) => soon(() => then(fastSign(self, statement))),
        verify: (statement, signatures, then) => soon(() => then(fastVerify(statement, signatures))),
      },
      links: {
        isUp: (member) => world.isUp(member),
        takesBulk: (member) => world.isUp(member),
        tell: (member, body) => {
          const congested = random.chance(0.01)
          if (body.answer?.crowded) referee.reached.add('found a height crowded')
          if (body.answer?.signature !== undefined) this.inspectSigned(member, toHex(body.answer.batch))
          if (body.wants !== undefined) referee.reached.add('fetched a range')
          // A lost request is made good only after very many ticks, which would make runs long.
          if (congested && body.wants === undefined) return false
          world.send(self, member, { stream: 0, body })
          return true
        },
        offer: (members, body) => {
          for (const member of members) world.send(self, member, { stream: 1, body })
        },
        supply: (member, body) => world.send(self, member, { stream: 2, body }),
      },
      agreement: {
        propose: (slot, cut) => this.slots.propose(this, slot, cut),
        fetch: (slot) => this.slots.fetch(this, slot),
        decision: (slot) => this.disk.get(decisionKey(slot)),
        isResting: () => false,
        inDoubt: () => false,
        closePast: () => {
          // As if t + 1 peers spoke in it.
          if (this.replica.slots.admit(this.lasting.history.kept.past - 1))
            referee.fail('reopened', `member ${self} opens a slot that is past`)
        },
      },
      transfer: (point) => this.courier.pursue(point, point, () => referee.reached.add('jumped to a point')),
      judge: (value, then) => {
        const valid = referee.accepts(self, value)
        if (random.chance(0.7)) return valid
        soon(() => then(valid))
      },
      blame: (member, kind) => {
        if (plan.honest.includes(member))
          referee.fail('false blame', `member ${self} found member ${member} ${kind}`)
      },
      compared: (member, same) => {
        if (!same && plan.honest.includes(member))
          referee.fail('false split', `member ${self} differs from ${member}`)
      },
    }
  }
}
