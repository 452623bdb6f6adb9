// Members of the released commit are killed under load, and come back one at a time as this checkout's.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { committeeGroup } from '../../protocols/core/group.ts'
import { builtRelease } from '../../scripts/release.js'
import { defaultName } from '../../src/committee/names.ts'
import { readToken } from '../../src/node/folder/files.ts'
import { eventually } from '../support/committee.js'
import { freePorts, launch, ocior, scratch } from '../support/processes.js'

/** App instances that are being decided at a time. */
const WIDTH = 2

let released
beforeAll(() => {
  released = { main: join(builtRelease(), 'dist/src/cli/main.js') }
})

class Member {
  /** What its processes have written to standard error. */
  stderr = ''

  constructor(facts, token) {
    Object.assign(this, facts, { token })
  }

  async start(release) {
    this.process = launch(['run', '--dir', this.dir], release)
    await this.process.says(/ready/)
  }

  async kill() {
    const { code, stderr } = await this.process.stop('SIGKILL')
    expect(code, stderr).toBe(null)
    this.stderr += stderr
  }

  /** Undefined if the member is down, or dies before it has answered. */
  async call(path, body) {
    const init = { method: body ? 'POST' : 'GET', body, headers: { authorization: `Bearer ${this.token}` } }
    const answer = await fetch(`http://127.0.0.1:${this.apiPort}${path}`, init)
      .then(async (response) => ({ status: response.status, text: await response.text() }))
      .catch(() => undefined)
    if (answer !== undefined) expect(answer.status, answer.text).toBe(200)
    return answer?.text
  }

  async status() {
    return JSON.parse(await this.call('/v1/status'))
  }
}

/** Proposes and appends through every member, and holds each to whatever any of them has reported. */
class Load {
  decisions = new Map()
  entries = new Map()
  calls = []
  state = 'running'
  #ids = 0

  constructor(members) {
    this.members = members
    onTestFinished(() => {
      this.state = 'dropped'
    })
    for (let lane = 0; lane < WIDTH; lane++) this.#keep(this.#decideOneByOne())
    for (const member of members) this.#keep(this.#appendOneByOne(member))
  }

  /** A failure shows in `finish`, or in `grows`. */
  #keep(call) {
    call.catch((error) => {
      this.failure ??= error
    })
    this.calls.push(call)
    return call
  }

  async #insist(member, path, body) {
    for (let attempt = 0; this.state !== 'dropped'; attempt++) {
      const answer = await member.call(path, body(attempt))
      if (answer !== undefined) return answer
      await sleep(200)
    }
    throw new Error('The test has ended.')
  }

  /** An app that proposes another value each time that its member has died under it. */
  async propose(member, id) {
    const value = (attempt) => `${id} by ${member.port} in attempt ${attempt}`.padEnd(2000, '.')
    this.note(id, await this.#insist(member, `/v1/propose?id=${id}`, value))
  }

  note(id, value) {
    expect(value).toMatch(new RegExp(`^${id} by `))
    if (!this.decisions.has(id)) this.decisions.set(id, value)
    expect(value).toBe(this.decisions.get(id))
  }

  async #decideOneByOne() {
    while (this.state === 'running') {
      const id = `${this.#ids++}`
      await Promise.race(this.members.map((member) => this.#keep(this.propose(member, id))))
    }
  }

  async #appendOneByOne(member) {
    for (let count = 0; this.state === 'running'; count++) {
      const entry = `entry ${count} by ${member.port}`
      const { index } = JSON.parse(await this.#insist(member, '/v1/append', () => entry))
      expect(this.entries.get(index), `index ${index}`).toBeUndefined()
      this.entries.set(index, entry)
    }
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
    this.state = 'finishing'
    return Promise.all(this.calls)
  }
}

async function releasedTestnet(protocol, nodes) {
  const flags = [
    '--nodes',
    nodes,
    '--protocol',
    protocol,
    '--base-port',
    await freePorts(2 * nodes),
    '--json',
  ]
  const { stdout } = await ocior(['testnet', '--dir', await scratch(), ...flags], released)
  return Promise.all(
    JSON.parse(stdout).members.map(async (facts) => new Member(facts, await readToken(facts.dir))),
  )
}

test.each([
  ['hash', 4],
  ['recursive', 4],
  ['relaxed', 6],
])('%s: %i members are upgraded one at a time, and lose nothing', async (protocol, n) => {
  const { t } = committeeGroup(protocol, n)
  const members = await releasedTestnet(protocol, n)
  await Promise.all(members.map((member) => member.start(released)))

  // Too few propose this, and they are never asked again. Only their journals can carry it to its end.
  for (const member of members.slice(0, t + 1)) {
    member.call('/v1/propose?id=half', `half by ${member.port}`).catch(() => {})
  }
  const load = new Load(members)

  for (const [upgraded, member] of members.entries()) {
    if (Math.max(upgraded, n - upgraded) >= n - t) await load.grows()
    else {
      // Neither release has enough members, so what the old ones have begun stays half done.
      await eventually(async () => {
        const { instances } = await member.status()
        expect(instances.filter(({ log }) => log)).not.toEqual([])
        expect(instances.filter(({ log, id }) => !log && id !== 'half')).not.toEqual([])
      })
      await eventually(async () => {
        const { problems } = await members[0].status()
        const named = problems.filter(({ kind }) => kind === 'release').map(({ message }) => message)
        for (const { peerId } of members.slice(upgraded)) expect(named.join()).toContain(defaultName(peerId))
      })
    }
    await member.kill()
    await member.start()
  }
  await load.grows()
  await load.finish()
  await Promise.all(members.slice(t + 1, n - t).map((member) => load.propose(member, 'half')))

  const { size } = load.entries
  const log = Array.from({ length: size }, (_, index) => ({ index, value: btoa(load.entries.get(index)) }))
  for (const member of members) {
    for (const id of load.decisions.keys())
      load.note(id, await member.call(`/v1/decision?id=${id}&wait=forever`))
    const lines = await member.call(`/v1/log?follow=true&limit=${size}`)
    expect(lines.trimEnd().split('\n').map(JSON.parse)).toEqual(log)
    await eventually(async () =>
      expect(await member.status()).toMatchObject({ instances: [], problems: [], log: { length: size } }),
    )
  }

  await Promise.all(members.map((member) => member.kill()))
  for (const { stderr } of members) expect(stderr).not.toMatch(/fault by|Warning/)
  expect(await ocior(['run', '--dir', members[0].dir], released)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/format version \d+.*Upgrade/),
  })
})
