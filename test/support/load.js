// Members as processes that may be killed, and an app that keeps them busy and checks what they report.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished } from 'vitest'
import { readToken } from '../../src/node/folder/files.ts'
import { launch } from './processes.js'

/** App instances that are being decided at a time. */
const WIDTH = 2
const LONGEST_REST_MS = 5000

export class Member {
  isUp = false
  /** Set once it may refuse calls because it has been removed. */
  leaving = false
  #processes = []

  /** `facts` has its `dir`, `peerId`, `port` and `apiPort`. */
  static async of(facts) {
    return Object.assign(new Member(), facts, { token: await readToken(facts.dir) })
  }

  /** What its processes have written to standard error. */
  get said() {
    return this.#processes.map((process) => process.said()).join('')
  }

  spawn(release) {
    this.process = launch(['run', '--dir', this.dir], release)
    this.#processes.push(this.process)
    this.isUp = true
  }

  start(release) {
    this.spawn(release)
    return this.process.says(/ready/)
  }

  async kill() {
    this.isUp = false
    const { code, stderr } = await this.process.stop('SIGKILL')
    expect(this.leaving ? [null, 0] : [null], stderr).toContain(code)
  }

  /** Undefined if the member is down, or dies before it has answered. */
  request(path, body) {
    const init = { method: body ? 'POST' : 'GET', body, headers: { authorization: `Bearer ${this.token}` } }
    return fetch(`http://127.0.0.1:${this.apiPort}${path}`, init)
      .then(async (response) => ({ status: response.status, text: await response.text() }))
      .catch(() => undefined)
  }

  /** The body of an answer that must be a success, if there is one. */
  async call(path, body) {
    const answer = await this.request(path, body)
    if (answer === undefined) return undefined
    if (this.leaving && /^{"error":"(Removed|NotRunning)Error"/.test(answer.text)) return undefined
    expect(answer.status, answer.text).toBe(200)
    return answer.text
  }

  /** The lines of a reader that follows the log until the member ends it. */
  async follow() {
    const headers = { authorization: `Bearer ${this.token}` }
    const { body } = await fetch(`http://127.0.0.1:${this.apiPort}/v1/log?follow=true`, { headers })
    let text = ''
    const keep = new WritableStream({
      write: (chunk) => {
        text += Buffer.from(chunk)
      },
    })
    await body.pipeTo(keep).catch(() => {})
    return text
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
  }

  async status() {
    return JSON.parse(await this.call('/v1/status'))
  }
}

/** Proposes and appends through every member, and holds each to whatever any of them has reported. */
export class Load {
  decisions = new Map()
  entries = new Map()
  members = []
  #calls = []
  #state = 'running'
  #ids = 0
  /** By ID, what to call when the first member reports its decision. */
  #open = new Map()
  #rests

  /** With `rests`, the callers leave the machine time for other work. */
  constructor(members, { rests = false } = {}) {
    this.#rests = rests
    onTestFinished(() => {
      this.#state = 'dropped'
    })
    this.moveTo(members)
    for (let lane = 0; lane < WIDTH; lane++) this.#keep(this.#decideOneByOne())
  }

  /** From now on these are the committee. */
  moveTo(members) {
    const newcomers = members.filter((member) => !this.members.includes(member))
    this.members = [...members]
    for (const member of newcomers) {
      this.#keep(this.#appendOneByOne(member))
      for (const id of this.#open.keys()) this.#keep(this.propose(member, id))
    }
  }

  /** A failure shows in `finish`, or in `grows`. */
  #keep(call) {
    call.catch((error) => {
      this.failure ??= error
    })
    this.#calls.push(call)
  }

  /** Undefined if the member leaves the committee without having answered. */
  async #insist(member, path, body) {
    for (let attempt = 0; this.members.includes(member); attempt++) {
      if (this.#state === 'dropped') throw new Error('The test has ended.')
      const answer = await member.call(path, body(attempt))
      if (answer !== undefined) return answer
      await sleep(200)
    }
  }

  /** An app that proposes another value each time that its member has died under it. */
  async propose(member, id) {
    const value = (attempt) => `${id} by ${member.port} in attempt ${attempt}`.padEnd(2000, '.')
    const decided = await this.#insist(member, `/v1/propose?id=${id}`, value)
    if (decided !== undefined) this.note(id, decided)
  }

  note(id, value) {
    expect(value).toMatch(new RegExp(`^${id} by `))
    if (!this.decisions.has(id)) this.decisions.set(id, value)
    expect(value).toBe(this.decisions.get(id))
    this.#open.get(id)?.()
    this.#open.delete(id)
  }

  async #decideOneByOne() {
    while (this.#state === 'running') {
      const id = `${this.#ids++}`
      for (const member of this.members) this.#keep(this.propose(member, id))
      await this.#andRest(new Promise((resolve) => this.#open.set(id, resolve)))
    }
  }

  async #appendOneByOne(member) {
    for (let count = 0; this.#state === 'running' && this.members.includes(member); count++) {
      const entry = `entry ${count} by ${member.port}`
      await this.#andRest(this.#append(member, entry))
    }
  }

  async #append(member, entry) {
    let answer = await this.#insist(member, '/v1/append', () => entry)
    // A leaver's last entry may be in the log or not. A repeat settles that.
    while (answer === undefined) answer = await this.#insist(this.members.at(-1), '/v1/append', () => entry)
    const { index } = JSON.parse(answer)
    expect(this.entries.get(index), `index ${index}`).toBeUndefined()
    this.entries.set(index, entry)
  }

  async #andRest(call) {
    const began = performance.now()
    await call
    if (this.#rests) await sleep(Math.min(2 * (performance.now() - began), LONGEST_REST_MS))
  }

  /** Waits for more decisions and entries than were under way. */
  async grows() {
    const [decisions, entries] = [this.decisions.size + WIDTH, this.entries.size + this.members.length]
    while (this.decisions.size <= decisions || this.entries.size <= entries) {
      if (this.failure !== undefined) throw this.failure
      await sleep(10)
    }
  }

  finish() {
    this.#state = 'finishing'
    return Promise.all(this.#calls)
  }

  /** After `finish`: the member has exactly the entries, and all the decisions, that were reported. */
  async expectAt(member) {
    const { size } = this.entries
    const log = Array.from({ length: size }, (_, index) => ({ index, value: btoa(this.entries.get(index)) }))
    for (const id of this.decisions.keys())
      this.note(id, await member.call(`/v1/decision?id=${id}&wait=forever`))
    const lines = await member.call(`/v1/log?follow=true&limit=${size}`)
    expect(lines.trimEnd().split('\n').map(JSON.parse)).toEqual(log)
  }
}
