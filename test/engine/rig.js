// Engines over a simulated network and simulated disks. With fake timers, a seed fixes a whole run.
import { concat } from 'uint8arrays/concat'
import { vi } from 'vitest'
import { frameHead, readFrame } from '../../protocols/core/frame.ts'
import { coinGroups, contains } from '../../protocols/core/group.ts'
import { Engine } from '../../src/engine/engine.ts'
import { NotRunningError } from '../../src/errors.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { dealFastCoinKeys } from '../../src/simulator/fast-coin.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { MapStore } from '../log/helpers.js'

const MAX_VALUE_SIZE = 50_000

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

/** As `advanceTimersByTimeAsync`, without a turn of the real event loop for each timer. */
export async function pass(ms) {
  for (let passed = 0; passed < ms; passed += 5) {
    vi.advanceTimersByTime(5)
    for (let turn = 0; turn < 10; turn++) await undefined
  }
}

export class Rig {
  /** Faults, failures, and numbers under which a member has said two things. */
  wrongs = []
  #said = new Map()

  /** `settings(member)` gives its limits, and `durable` if it has a store. */
  constructor(random, protocol, n, settings) {
    Object.assign(this, { random, n })
    const sets = coinGroups(protocol, n).map((group) => ({
      group,
      keys: dealFastCoinKeys(group, random.word()),
    }))
    const shared = {
      protocol,
      n,
      fingerprint: new Uint8Array(32),
      maxValueSize: MAX_VALUE_SIZE,
      hash: sha256,
    }
    this.seats = Array.from({ length: n }, (_, self) => {
      const own = sets.filter(({ group }) => contains(group, self))
      const coinKeys = new Map(own.map(({ group, keys }) => [group.p, keys[self - group.first]]))
      const { durable, ...limits } = settings(self)
      const member = { ...shared, self, coinKeys }
      return {
        member,
        limits,
        store: durable ? this.#disk() : undefined,
        entries: new Map(),
        standing: () => 'speak',
        links: [],
      }
    })
  }

  async start(self) {
    const seat = this.seats[self]
    const failed = (error) => this.wrongs.push(error)
    const ledger = new Ledger(seat.store, failed, seat.entries)
    const network = {
      peerIds: this.seats.map((_, member) => `member ${member}`),
      link: (member) => seat.links[member],
      send: (id, outgoing, resent = false) => this.#send(self, id, outgoing, resent),
      prepare() {},
      release() {},
    }
    const engine = new Engine({
      maxOpenInstances: 1024,
      maxOpenBytes: 2 ** 30,
      ...seat.limits,
      member: seat.member,
      epoch: 0,
      network,
      ledger,
      memory: { standing: (id) => seat.standing(id), spoke() {}, held() {} },
      budgets: { lobby: 2 ** 22 },
      largestValue: MAX_VALUE_SIZE,
      fault: failed,
      failed,
    })
    engine.addTenant({
      letter: 'a',
      ordered: true,
      owns: () => true,
      validate: () =>
        seat.verdict?.() ?? (this.random.chance() || sleep(this.random.below(3000)).then(() => true)),
      opened() {},
      decided() {},
    })
    await ledger.open({ committee: 'simulated', peerId: `${self}` })
    await engine.load()
    await ledger.accept()
    engine.start()
    Object.assign(seat, { engine, ledger })
    for (const other of this.seats.keys()) this.relink(self, other)
  }

  async stop(self) {
    const seat = this.seats[self]
    const { engine, ledger } = seat
    seat.engine = undefined
    for (const other of this.seats.keys()) this.relink(self, other)
    engine?.stop(new NotRunningError('stopped'))
    await ledger?.close()
  }

  /** Loses all that is on its way between the two. */
  relink(one, other) {
    const ends = [
      [one, other],
      [other, one],
    ]
    const up = one !== other && ends.every(([end]) => this.seats[end].engine !== undefined)
    for (const [from, to] of ends) {
      const { links } = this.seats[from]
      links[to] = {
        epoch: (links[to]?.epoch ?? 0) + 1,
        outbox: up ? { congested: false, empty: true } : undefined,
      }
    }
    if (up) for (const [from, to] of ends) this.seats[from].engine.linkOpened(to)
  }

  /**
   * Proposes until the decision comes, as an app would. One that is not `patient` gives up for good once its
   * proposal has been abandoned, and gets undefined.
   */
  async insist(self, id, value, patient) {
    for (; ; await sleep(100)) {
      const { engine } = this.seats[self]
      try {
        engine?.propose(id, value)
        if (engine !== undefined) return await engine.decision(id)
      } catch (error) {
        if (error.name === 'AbandonedError' && !patient) return undefined
        if (!/^(Limit|Abandoned|NotRunning)Error$/.test(error.name)) throw error
      }
    }
  }

  #disk() {
    const store = new MapStore()
    store.write = async (changes) => {
      await sleep(this.random.below(10))
      for (const [key, value] of changes)
        value === undefined ? store.map.delete(key) : store.map.set(key, value)
    }
    return store
  }

  #send(from, id, outgoing, resent) {
    const { protocol, number, body, to } = outgoing
    if (protocol.numbered) {
      const [key, digest] = [`${from} ${id} ${number}`, sha256(body).toString('hex')]
      if ((this.#said.get(key) ?? digest) !== digest) this.wrongs.push(`two messages under ${key}`)
      this.#said.set(key, digest)
    }
    const bytes = concat([frameHead(id, outgoing, resent), body])
    const { links } = this.seats[from]
    for (let member = to.first; member < to.first + to.n; member++) {
      const link = links[member]
      if (link?.outbox === undefined) continue
      const arrive = () => this.seats[member].engine.receive(from, readFrame(protocol, bytes, MAX_VALUE_SIZE))
      setTimeout(() => links[member] === link && arrive(), 10 * this.random.below(4))
    }
  }
}
