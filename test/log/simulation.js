// The log on the simulator's members and schedules: real instances, sequencers and histories, slot after slot.
import { concat } from 'uint8arrays/concat'
import { frameHead, readFrame } from '../../protocols/core/frame.ts'
import { Instance } from '../../protocols/instance.ts'
import { Lobby } from '../../src/engine/lobby.ts'
import { decodeBatch, encodeBatch, identify } from '../../src/log/batch.ts'
import { History } from '../../src/log/history.ts'
import { Sequencer } from '../../src/log/sequencer.ts'
import { slotInstance } from '../../src/log/slots.ts'
import { Agenda } from '../../src/simulator/agenda.ts'
import { TIMINGS } from '../../src/simulator/schedules/index.ts'
import { resolveSettings } from '../../src/simulator/settings.ts'
import { Stage } from '../../src/simulator/stage.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { bytes, text } from '../support/committee.js'

/** In message delays. A slot takes about ten. */
const TICK = 50

export const entryOf = (words) => identify(bytes(words))

export class LogSimulation {
  now = 0
  agenda = new Agenda()

  /** A faulty member votes like an honest one, and at once proposes `lie(slot)` in each slot that it hears of. */
  constructor(options, lie) {
    this.stage = new Stage(resolveSettings({ adversary: 'silent', ...options }))
    this.schedule = TIMINGS[this.stage.settings.schedule](this.stage, this)
    this.seats = this.stage.members.map((member) =>
      this.stage.faulty.has(member.self) ? new Liar(this, member, lie) : new Honest(this, member),
    )
    this.honest = this.stage.honest.map((member) => this.seats[member])
  }

  later(seat, delay, action) {
    this.agenda.add(this.now + delay, seat, action)
  }

  send(from, to, action) {
    this.later(this.seats[to], this.schedule.delay(from, to, 0), action)
  }

  /** Runs until `done` holds, or nothing is left to happen. */
  run(done = () => false) {
    for (let batch = this.agenda.next(); batch !== undefined; batch = this.agenda.next()) {
      this.now = batch.time
      for (const action of batch.items) action(batch.receiver)
      batch.receiver.turn()
      if (done()) return
    }
  }
}

/** Nobody halts here, so every member decides by the protocol's own rules. */
class Seat {
  instances = new Map()

  constructor(simulation, member) {
    this.simulation = simulation
    this.member = member
    this.lobby = new Lobby(member.n, Number.POSITIVE_INFINITY, member.maxValueSize, () => {})
  }

  receive(from, slot, frame) {
    if (this.instances.has(slot)) return this.step(slot, [{ type: 'frame', from, frame }])
    this.lobby.add(from, frame.id, frame)
    if (this.lobby.sendersOf(frame.id) >= this.sendersToOpen) this.step(slot, [])
  }

  step(slot, events) {
    const { simulation, member } = this
    const id = slotInstance(slot)
    if (!this.instances.has(slot)) {
      this.instances.set(slot, new Instance(member, id))
      events.push(...this.lobby.take(id))
      this.opened(slot)
    }
    const { sends, checks, early, record } = this.instances.get(slot).step(events)
    for (const outgoing of sends) {
      const whole = concat([frameHead(id, outgoing, false), outgoing.body])
      const frame = readFrame(outgoing.protocol, whole, member.maxValueSize)
      for (let to = outgoing.to.first; to < outgoing.to.first + outgoing.to.n; to++) {
        if (to !== member.self)
          simulation.send(member.self, to, (seat) => seat.receive(member.self, slot, frame))
      }
    }
    const again = checks.map(({ check, value }) => ({ type: 'verdict', check, valid: !!decodeBatch(value) }))
    again.push(...events.filter((event) => early.includes(event.from) && !record.includes(event)))
    if (again.length > 0) simulation.later(this, 0.5, () => this.step(slot, again))
  }
}

class Liar extends Seat {
  sendersToOpen = 1

  constructor(simulation, member, lie) {
    super(simulation, member)
    this.lie = lie
  }

  opened(slot) {
    const value = encodeBatch(this.lie(slot, this.member.self))
    this.simulation.later(this, 0, () => this.step(slot, [{ type: 'proposal', value }]))
  }

  turn() {}
}

class Honest extends Seat {
  constructor(simulation, member) {
    super(simulation, member)
    this.sendersToOpen = simulation.stage.committee.t + 1
    this.sequencer = new Sequencer(member)
    this.history = new History(new Ledger(), (slot) => this.instances.get(slot)?.decision)
  }

  /** By slot, the texts that it added. */
  get slots() {
    return Array.from({ length: this.history.written.slots }, (_, slot) =>
      this.history.read(slot).values.map(text),
    )
  }

  has({ key }) {
    return this.history.indexOf(key) !== undefined
  }

  opened(slot) {
    this.sequencer.opened(slot)
  }

  admit(from, entries) {
    const { pool } = this.sequencer
    for (const entry of entries) if (pool.loads[from].hasRoom() && !this.has(entry)) pool.add(from, entry)
  }

  turn() {
    const { simulation, sequencer, history, member } = this
    while (this.instances.get(sequencer.slot)?.decision !== undefined) {
      const batch = this.instances.get(sequencer.slot).decision
      const entries = decodeBatch(batch).map(identify)
      history.apply(
        entries,
        (key) => sequencer.pool.has(key),
        () => {},
      )
      sequencer.applied(entries)
    }
    const news = sequencer.pool.takeNews()
    for (const to of news.length > 0 ? simulation.stage.honest : []) {
      if (to !== member.self) simulation.send(member.self, to, (seat) => seat.admit(member.self, news))
    }
    const entries = sequencer.takeProposal()
    if (entries !== undefined) this.step(sequencer.slot, [{ type: 'proposal', value: encodeBatch(entries) }])
    if (this.ticking || sequencer.pool.size === 0) return
    this.ticking = true
    simulation.later(this, TICK, () => {
      this.ticking = false
      sequencer.tick()
    })
  }
}
