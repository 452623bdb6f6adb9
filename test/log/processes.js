// A testnet whose members are processes of the built command, and a run that kills them while entries are appended.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { committeeGroup } from '../../dist/protocols/core/group.js'
import { FILES, readToken } from '../../dist/src/node/files.js'
import { writeTestnet } from '../../dist/src/node/testnet.js'
import { freePorts } from '../support/processes.js'

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url))

export class Testnet {
  children = new Set()

  static async write(protocol, nodes) {
    const dir = await mkdtemp(join(tmpdir(), 'ocior-log-'))
    const basePort = await freePorts(2 * nodes)
    const { members } = await writeTestnet(dir, { nodes, protocol, basePort, hosts: ['127.0.0.1'] })
    for (const member of members) member.token = await readToken(member.dir)
    return Object.assign(new Testnet(), { dir, members, t: committeeGroup(protocol, nodes).t })
  }

  spawn({ dir }, [command, ...rest], stdio) {
    const child = spawn(process.execPath, [MAIN, command, '--dir', dir, ...rest], { stdio })
    this.children.add(child.once('exit', () => this.children.delete(child)))
    return child
  }

  async start(member, ...flags) {
    member.child = this.spawn(member, ['run', ...flags], ['ignore', 'ignore', 'pipe', 'ipc'])
    const said = text(member.child.stderr)
    const ended = await Promise.race([once(member.child, 'message').then(() => undefined), said])
    assert.equal(ended, undefined)
  }

  async kill(child) {
    if (child.kill('SIGKILL')) await once(child, 'exit')
  }

  async remove() {
    await Promise.all([...this.children].map((child) => this.kill(child)))
    await rm(this.dir, { recursive: true })
  }

  request({ apiPort, token }, path, init) {
    return fetch(`http://127.0.0.1:${apiPort}${path}`, {
      headers: { authorization: `Bearer ${token}` },
      ...init,
    })
  }

  /** The member's log as text, once it has `length` entries. */
  async read(member, length) {
    while ((await (await this.request(member, '/v1/status')).json()).log.length < length) await sleep(50)
    const lines = (await (await this.request(member, '/v1/log')).text()).split('\n').slice(0, -1)
    return lines.map((line, place) => {
      const { index, value } = JSON.parse(line)
      assert.equal(index, place)
      return Buffer.from(value, 'base64').toString()
    })
  }
}

/**
 * Appends `count` entries through all members, and tries the next member when one dies. In each round t
 * members are killed in the middle of that and started again; in the last, without their stores.
 * Resolves with the entries by acknowledged index, and every member's log.
 */
export async function appendThroughKills(testnet, { count, rounds, clients, flags = [] }) {
  const { members, t } = testnet
  const acknowledged = []
  let next = 0
  let done = 0

  const append = async (entry, first) => {
    for (let attempt = first; testnet.children.size > 0; attempt++) {
      const answer = await testnet
        .request(members[attempt % members.length], '/v1/append', { method: 'POST', body: entry })
        .then((response) => response.json())
        .catch(() => undefined)
      if (answer === undefined) continue
      assert.equal(typeof answer.index, 'number', answer.message)
      assert.equal(acknowledged[answer.index], undefined, `index ${answer.index} was given twice`)
      acknowledged[answer.index] = entry
      return done++
    }
  }
  // The clients hold back the next stage's entries, so that a slow restart cannot let them finish first.
  const stage = count / (2 * rounds + 1)
  let allowed = stage
  const client = async () => {
    while (next < count && testnet.children.size > 0) {
      if (next >= allowed) await sleep(10)
      else await append(`entry ${next}`.padEnd(250, '.'), next++)
    }
  }
  const finishMostOfStage = async () => {
    const goal = allowed - stage / 2 + randomInt(Math.ceil(stage / 4))
    while (done < goal && testnet.children.size > 0) await sleep(2)
    allowed += stage
  }
  const killer = async () => {
    for (let round = 1; round <= rounds; round++) {
      const victims = Array.from({ length: t }, (_, at) => members[(round * t + at) % members.length])
      await finishMostOfStage()
      await Promise.all(victims.map(({ child }) => testnet.kill(child)))
      await finishMostOfStage()
      if (round === rounds)
        for (const { dir } of victims) await rm(join(dir, FILES.store), { recursive: true })
      await Promise.all(victims.map((member) => testnet.start(member, ...flags)))
    }
    allowed = count
  }
  await Promise.all([killer(), ...Array.from({ length: clients }, client)])
  return { acknowledged, logs: await Promise.all(members.map((member) => testnet.read(member, count))) }
}
