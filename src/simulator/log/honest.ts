/** An honest member: the log's real rules, on a disk at any of whose writes it may crash. */
import { toHex } from '../../log/fields.ts'
import { BATCH_WEIGHT } from '../../log/limits.ts'
import type { Disk, Ports } from '../../log/ports.ts'
import { Replica } from '../../log/replica.ts'
import { keyOf } from '../../log/shelf.ts'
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
  replica!: Replica

  private readonly stored = new Map<string, Uint8Array>()
  private changes = new Map<string, Uint8Array | undefined>()
  private waiters: (() => void)[] = []
  private writing = false
  private ticking = false
  /** How many of its slots the referee has read. */
  private slotsRead = 0

  readonly disk: Disk = {
    get: (key) => this.stored.get(key),
    put: (key, value) => this.changes.set(key, value),
    delete: (key) => this.changes.set(key, undefined),
    afterWrite: (then) => {
      this.waiters.push(then)
      this.writeSoon()
    },
  }

  constructor(
    private readonly world: World,
    private readonly slots: Slots,
    readonly self: number,
    private readonly members: readonly Honest[],
  ) {}

  start(): void {
    const { world, self } = this
    this.life++
    this.slotsRead = 0
    this.replica = new Replica(world.termsOf(self), this.ports())
    this.replica.load()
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

  turn(): void {
    if (!this.world.isUp(this.self)) return
    this.replica.turn()
    if (this.ticking || !this.replica.busy) return
    this.ticking = true
    this.world.within(this.self, this.world.plan.tick, () => {
      this.ticking = false
      this.replica.tick()
    })
  }

  hasDecided(slot: number): boolean {
    return this.stored.has(decisionKey(slot))
  }

  decide(slot: number, value: Uint8Array): void {
    if (this.hasDecided(slot)) return
    this.disk.put(decisionKey(slot), value)
    this.disk.afterWrite(() => this.replica.decided(slot))
  }

  /** How many batches the disk has, once all changes are written. */
  countBatches(): number {
    const all = [...new Map([...this.stored, ...this.changes])]
    return all.filter(([key, value]) => value !== undefined && key.startsWith('log/batch/')).length
  }

  /** A signature is about to leave. */
  private inspectSigned(lane: number, id: string): void {
    const { referee, plan } = this.world
    const held = this.replica.shelf.all(lane)
    const signed = held.find((outline) => outline.id === id)
    if (signed === undefined) return
    if (!this.stored.has(keyOf(signed)))
      referee.fail('lost', `member ${this.self} signs what is not on its disk`)
    // Each of the two bounds may be overshot by a batch, and the empty one and a fetched one are exempt.
    const most = (plan.bounds.lane + plan.bounds.nextHeight) / BATCH_WEIGHT + 2
    if (held.filter(({ height }) => height === signed.height).length > most) {
      referee.fail('unbounded', `member ${this.self} holds too much of lane ${lane}`)
    }
  }

  private writeSoon(): void {
    if (this.writing || this.waiters.length === 0) return
    this.writing = true
    const { world, self } = this
    world.within(self, 0, () => {
      const { changes, waiters } = this
      this.changes = new Map()
      this.waiters = []
      world.within(self, world.random.pick([0.25, 0.25, 1, 4]), () => this.written(changes, waiters))
    })
  }

  private written(
    changes: ReadonlyMap<string, Uint8Array | undefined>,
    waiters: readonly (() => void)[],
  ): void {
    const { random, referee } = this.world
    const crashes = this.crashes > 0 && random.chance(0.12)
    if (!crashes || random.chance()) {
      for (const [key, value] of changes) {
        if (value === undefined) this.stored.delete(key)
        else this.stored.set(key, value)
      }
    }
    if (crashes) {
      this.crash()
      return
    }
    for (const waiter of waiters) {
      waiter()
      referee.read(this.self, this.replica.history, this.slotsRead)
      this.slotsRead = this.replica.history.written.slots
    }
    this.writing = false
    this.writeSoon()
  }

  private crash(): void {
    const { world, self } = this
    const wiped = world.plan.story === 'wiped'
    this.life++
    this.crashes--
    this.changes = new Map()
    this.waiters = []
    this.writing = this.ticking = false
    if (wiped) this.stored.clear()
    world.referee.crashed(self)
    world.referee.reached.add(wiped ? 'lost a store' : 'restarted a member')
    world.at(self, world.random.pick([0.5, 5, 40]), () => this.start())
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
        decision: (slot) => this.stored.get(decisionKey(slot)),
        isResting: () => false,
        inDoubt: () => false,
      },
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
