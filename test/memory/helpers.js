import { expect } from 'vitest'
import { MARK_CODEC } from '../../src/memory/wire.ts'
import { MapStore } from '../log/helpers.js'
import { eventually, TestCommittee, text } from '../support/committee.js'

export const losses = (service) => service.status().problems.filter(({ kind }) => kind === 'lost-store')

/** Waits until the member's only word on lost stores is this one. */
export const says = (service, pattern, blocking = false) =>
  eventually(() =>
    expect(losses(service)).toEqual([
      { kind: 'lost-store', message: expect.stringMatching(pattern), blocking },
    ]),
  )

export const recovered = (service) => says(service, /has recovered/)

export const copyOf = (store) => new MapStore(store.map)

/** A committee in which each member has a store, unless `storeless`. */
export class Members {
  static async start(n, { storeless = false, down = [], protocol } = {}) {
    const members = Object.assign(new Members(), {
      committee: await TestCommittee.deal(n, { protocol }),
      stores: Array.from({ length: n }, () => (storeless ? undefined : new MapStore())),
    })
    for (let member = 0; member < n; member++) if (!down.includes(member)) await members.start(member)
    return members
  }

  service(member) {
    return this.committee.nodes[member].services.mvba
  }

  peerId(member) {
    return this.committee.committee.members[member].peerId
  }

  async stop(...members) {
    for (const member of members) await this.committee.nodes[member]?.stop()
  }

  /** Starts or restarts the member, on `store` if one is given. */
  async start(member, { store = this.stores[member], ...init } = {}) {
    await this.stop(member)
    this.stores[member] = store
    return this.committee.start(member, { streams: 'shared', store, ...init })
  }

  wipe(member, init) {
    return this.start(member, { store: new MapStore(), ...init })
  }

  /** The count of `of`'s mark in the store of `at`, and in its own. */
  counts(of, at) {
    const entry = (member, key) => this.stores[member].map.get(key)?.subarray(4)
    const held = entry(at, `memory/mark/${this.peerId(of)}`)
    return [held && MARK_CODEC.decode(held).count, JSON.parse(text(entry(of, 'memory/record'))).count]
  }

  /** Waits until the newest mark of each running member is in the store of each other. */
  marked() {
    const running = [...this.stores.keys()].filter(
      (member) => this.committee.nodes[member]?.status === 'started',
    )
    return eventually(() => {
      for (const of of running) {
        for (const at of running.filter((other) => other !== of)) {
          const [held, own] = this.counts(of, at)
          expect(held).toBe(own)
        }
      }
    })
  }
}
