// Members of a ceremony as real libp2p nodes on loopback, with libp2p's default limits.
import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect, onTestFinished } from 'vitest'
import { loadRistretto } from '../../protocols/coin/ristretto.ts'
import { loadCoinKeys } from '../../src/committee/key-share.ts'
import { Ceremony } from '../../src/forming/ceremony.ts'
import { drive } from '../../src/forming/drive.ts'
import { encodeInvite, parseInvite } from '../../src/forming/invite.ts'
import { formCommittee, joinCommittee, mvba } from '../../src/index.ts'
import { eventually, startHost } from '../support/committee.js'
import { freePorts } from '../support/processes.js'

export const amend = (invite, change) => encodeInvite({ ...parseInvite(invite), ...change })

/** One person's node and disk. `result` is that of the last call, and `failure` its error. */
export class Person {
  /** The last state that was saved. */
  disk
  progress = []

  static async start(hostOptions) {
    const person = new Person()
    person.key = await generateKeyPair('Ed25519')
    // The system could hand a port of its own choice to another test while this node restarts.
    const addresses = { listen: [`/ip4/127.0.0.1/tcp/${await freePorts(1)}`] }
    person.node = await startHost(person.key, { addresses, ...hostOptions })
    person.id = person.node.peerId.toString()
    return person
  }

  static many = (count) => Promise.all(Array.from({ length: count }, () => Person.start()))

  /** A new node with the same key, on a new port unless `hostOptions` names one. */
  async restart(hostOptions) {
    await this.node.stop()
    this.node = await startHost(this.key, hostOptions)
  }

  /** Restarts as a member of the committee that it has formed. */
  async run(others = []) {
    await this.restart({ services: { mvba: mvba(await this.result) } })
    for (const { node } of others)
      await this.node.peerStore.patch(node.peerId, { multiaddrs: node.getMultiaddrs() })
    return this.node.services.mvba
  }

  /** Resolves with the invite. */
  create(init) {
    return new Promise((onInvite, reject) => {
      this.track(formCommittee(this.node, { ...this.options(), onInvite, ...init })).catch(reject)
    })
  }

  join(invite, init) {
    return this.track(joinCommittee(this.node, { ...this.options(), invite, ...init }))
  }

  /** Takes part with the real code, but sends `twist(message, peer, ceremony)` in place of each message. */
  async cheat(invite, twist) {
    class Cheat extends Ceremony {
      *script(peer) {
        for (const [key, compose] of super.script(peer)) {
          const message = twist(compose(), peer, this)
          if (message !== undefined) yield [key, () => message]
        }
      }
    }
    await loadRistretto()
    const state = { version: 1, peerId: this.id, invite, seed: '07'.repeat(32) }
    this.track(drive(this.node, new Cheat(state, this.addresses), this.options(), () => {}))
  }

  get addresses() {
    return this.node.getMultiaddrs().map((address) => address.toString().replace(/\/p2p\/\w+$/, ''))
  }

  get state() {
    return JSON.parse(this.disk ?? '{}')
  }

  get failure() {
    return this.result.then(
      () => expect.fail('the ceremony succeeded'),
      (error) => error,
    )
  }

  /** Waits for a line of progress that holds `text`. */
  hears(text) {
    return eventually(() => expect(this.progress.map(({ message }) => message).join('\n')).toContain(text))
  }

  quit() {
    this.controller.abort()
    return this.result.catch((error) => error)
  }

  options() {
    const controller = new AbortController()
    this.controller = controller
    this.progress = []
    onTestFinished(() => controller.abort())
    return {
      signal: controller.signal,
      resume: this.disk,
      save: (state) => {
        this.disk = state
      },
      onProgress: (progress) => this.progress.push(progress),
    }
  }

  track(result) {
    this.result = result
    result.catch(() => {})
    return result
  }
}

/** Like `expectFormed`, but those that have formed need not stay for one that never says so. */
export async function finish(people) {
  await Promise.all(people.map((person) => person.hears('members have confirmed')))
  for (const person of people) person.quit()
  return expectFormed(people)
}

/** All end with one committee of exactly themselves, and with shares that fit its keys. */
export async function expectFormed(people) {
  const results = await Promise.all(people.map(({ result }) => result))
  const [{ committee }] = results
  expect(committee.members.map(({ peerId }) => peerId).sort()).toEqual(people.map(({ id }) => id).sort())
  for (const [index, result] of results.entries()) {
    expect(result.committee.fingerprint).toBe(committee.fingerprint)
    expect(result.keyShare.peerId).toBe(people[index].id)
    await loadCoinKeys(committee, result.keyShare)
  }
  return committee
}
