// Members of the built command, each on a host of its own, reached with curl as an operator would.
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished } from 'vitest'
import { committeeGroup } from '../../protocols/core/group.ts'
import { eventually } from '../support/committee.js'
import { createNetwork } from '../support/namespaces.js'
import { launch, ocior } from '../support/processes.js'

/** The default, which is free in a new namespace. */
const BASE_PORT = 7400

export class Member {
  /** Every process that it has been. */
  runs = []

  constructor(host, dir, index, ports) {
    const read = (file) => readFileSync(join(dir, file), 'utf8').trim()
    Object.assign(this, { host, dir, index, ...ports })
    this.token = read('api-token')
    this.peerId = JSON.parse(read('key-share.json')).peerId
  }

  start() {
    this.runs.push(launch(['run', '--dir', this.dir], { prefix: this.host.prefix }))
    return this.runs.at(-1).says(/ready/)
  }

  kill() {
    return this.runs.at(-1).stop('SIGKILL')
  }

  async curl(...args) {
    const [command, ...rest] = [...this.host.prefix, 'curl', '--silent', '--noproxy', '*', ...args]
    return (await promisify(execFile)(command, rest)).stdout
  }

  api(path, ...args) {
    const url = `http://127.0.0.1:${this.apiPort}/v1/${path}`
    return this.curl('--fail-with-body', '--header', `Authorization: Bearer ${this.token}`, ...args, url)
  }

  propose(id) {
    return this.api(`propose?id=${id}`, '--data-binary', `${id} by ${this.index}`.padEnd(5000, '.'))
  }

  async status() {
    return JSON.parse(await this.api('status'))
  }

  async linkTo({ peerId }) {
    return (await this.status()).links.find((link) => link.peerId === peerId)
  }
}

export async function startCommittee(protocol, n) {
  const network = createNetwork(n, onTestFinished)
  const dir = join(network.dir, 'net')
  const hosts = network.hosts.map(({ address }) => address)
  const written = await ocior([
    'testnet',
    '--dir',
    dir,
    '--nodes',
    n,
    '--protocol',
    protocol,
    '--hosts',
    hosts,
  ])
  expect(written.code, written.stderr).toBe(0)

  const members = network.hosts.map(
    (host, index) =>
      new Member(host, join(dir, `node${index}`), index, {
        port: BASE_PORT + index,
        apiPort: BASE_PORT + n + index,
      }),
  )
  await Promise.all(members.map((member) => member.start()))
  for (const member of members) {
    await eventually(async () => {
      expect((await member.status()).links.filter(({ state }) => state !== 'connected')).toEqual([])
    })
  }
  return { network, members, t: committeeGroup(protocol, n).t }
}

/** Each of `members` proposes, and all get one value that was proposed. */
export async function agree(members, id) {
  const values = await Promise.all(members.map((member) => member.propose(id)))
  expect(new Set(values).size).toBe(1)
  expect(values[0]).toMatch(new RegExp(`^${id} by \\d\\.+$`))
  return values[0]
}
