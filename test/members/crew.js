// A committee of processes that is changed as its operators would change it.
import { writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { expect, onTestFailed } from 'vitest'
import { committeeGroup } from '../../protocols/core/group.ts'
import { builtRelease } from '../../scripts/release.js'
import { eventually } from '../support/committee.js'
import { Load, Member } from '../support/load.js'
import { freePorts, launch, ocior, scratch } from '../support/processes.js'

const loopback = (port) => `/ip4/127.0.0.1/tcp/${port}`
export const idsOf = (members) => members.map(({ peerId }) => peerId).sort()
/** A pattern for the member in a message, which has its peer ID or its name. */
export const named = ({ peerId, dir }) => `(\\S*${peerId.slice(-6)}|${basename(dir)})`
export const released = () => ({ main: join(builtRelease(), 'dist/src/cli/main.js') })

export async function succeeds(command) {
  const result = await command
  expect(result.code, result.stderr).toBe(0)
  return result
}

async function deal(root, protocol, n, release) {
  const flags = ['--nodes', n, '--protocol', protocol, '--base-port', await freePorts(2 * n), '--json']
  return JSON.parse(
    (await succeeds(ocior(['testnet', '--dir', join(root, 'net'), ...flags], release))).stdout,
  ).members
}

async function form(root, protocol, n, release) {
  const base = await freePorts(2 * n)
  const seats = Array.from({ length: n }, (_, at) => ({
    dir: join(root, `node${at}`),
    port: base + at,
    apiPort: base + n + at,
  }))
  const flags = ({ dir, port, apiPort }) => [
    '--dir',
    dir,
    '--listen',
    loopback(port),
    '--api-port',
    apiPort,
    '--json',
  ]
  const creator = launch(['create', ...flags(seats[0]), '--nodes', n, '--protocol', protocol], release)
  const { invite } = JSON.parse(await creator.firstLine())
  const commands = [
    creator.done,
    ...seats.slice(1).map((seat) => ocior(['join', ...flags(seat), invite], release)),
  ]
  const results = await Promise.all(commands.map(succeeds))
  return seats.map((seat, at) => ({
    ...seat,
    peerId: JSON.parse(results[at].stdout.trim().split('\n').at(-1)).peerId,
  }))
}

export class Crew {
  epoch = 0
  /** Whoever has had a folder. */
  everyone = []

  /** Makes the members with `release`, if one is given, and starts them. */
  static async start(protocol, n, { formed = false, release } = {}) {
    const root = await scratch()
    const facts = await (formed ? form : deal)(root, protocol, n, release)
    const members = await Promise.all(facts.map(Member.of))
    await Promise.all(members.map((member) => member.start(release)))
    const firstFile = join(members[0].dir, 'committee.json')
    const everyone = [...members]
    onTestFailed(() => {
      for (const { dir, said } of everyone) {
        const lines = said.split('\n').filter((line) => !line.includes(' decided '))
        console.error([dir, ...lines.slice(-25)].join('\n'))
      }
    })
    return Object.assign(new Crew(), { root, protocol, members, firstFile, everyone })
  }

  get running() {
    return this.members.filter((member) => member.isUp)
  }

  /** As few as it takes. */
  get operators() {
    const { n, t } = committeeGroup(this.protocol, this.members.length)
    return this.running.slice(0, n - t)
  }

  startLoad() {
    this.load = new Load(this.members, { rests: true })
    return this.load.grows()
  }

  async presentFile() {
    const path = join(this.root, `epoch-${this.epoch}.json`)
    await writeFile(path, (await succeeds(ocior(['committee', '--dir', this.running[0].dir]))).stdout)
    return path
  }

  /** A newcomer that has not been started. */
  async enlist(committeeFile) {
    const port = await freePorts(2)
    const dir = join(this.root, `newcomer-${port}`)
    const flags = ['--dir', dir, '--listen', loopback(port), '--api-port', port + 1]
    const [address] = (await succeeds(ocior(['enlist', ...flags, committeeFile]))).stdout.split('\n')
    const [own, peerId] = address.split('/p2p/')
    expect(own).toBe(loopback(port))
    const newcomer = await Member.of({ dir, port, apiPort: port + 1, peerId, address })
    this.everyone.push(newcomer)
    return newcomer
  }

  /** Running newcomers. */
  async newcomers(count, committeeFile) {
    const file = committeeFile ?? (await this.presentFile())
    const start = async () => {
      const newcomer = await this.enlist(file)
      await newcomer.start()
      await newcomer.process.says(/waits for its seat/)
      return newcomer
    }
    return Promise.all(Array.from({ length: count }, start))
  }

  /** One operator's `ocior change`. */
  approve({ dir }, { add = [], remove = [], flags = [] } = {}) {
    const roster = [
      ...add.flatMap(({ address }) => ['--add', address]),
      ...remove.flatMap(({ peerId }) => ['--remove', peerId]),
    ]
    return launch(['change', '--dir', dir, '--json', ...roster, ...flags])
  }

  async change(change = {}) {
    for (const leaver of change.remove ?? []) leaver.leaving = true
    const commands = this.operators.map((member) => succeeds(this.approve(member, change).done))
    const reports = (await Promise.all(commands)).map(({ stdout }) => JSON.parse(stdout))
    const fingerprint = await this.changed(change)
    for (const report of reports) expect(report).toMatchObject({ epoch: this.epoch, fingerprint })
  }

  /** Waits until all that run are in the next epoch, and the leavers have exited. Gives its fingerprint. */
  async changed({ add = [], remove = [] }) {
    const epoch = ++this.epoch
    this.members = [...this.members.filter((member) => !remove.includes(member)), ...add]
    for (const member of this.running) {
      await eventually(async () => expect(await member.status()).toMatchObject({ epoch, seat: 'member' }))
    }
    const committees = await Promise.all(
      this.running.map(async (member) => JSON.parse(await member.call('/v1/committee'))),
    )
    expect(new Set(committees.map(({ fingerprint }) => fingerprint)).size).toBe(1)
    expect(idsOf(committees[0].members)).toEqual(idsOf(this.members))
    this.load?.moveTo(this.members)
    for (const leaver of remove.filter((member) => member.isUp)) await expectRemoval(leaver)
    await this.load?.grows()
    return committees[0].fingerprint
  }

  /** Ends the load, and holds every member that runs to all that was ever reported. */
  async finish() {
    const { load, running } = this
    await load.finish()
    for (const member of running) {
      await load.expectAt(member)
      const { index } = JSON.parse(await member.call('/v1/append', load.entries.get(0)))
      expect(index, 'the index of a repeat').toBe(0)
      load.note('0', await member.call('/v1/propose?id=0', 'another value'))
      await eventually(async () => {
        const { change, ...status } = await member.status()
        expect(change).toBeUndefined()
        expect(status).toMatchObject({ instances: [], problems: [], log: { length: load.entries.size } })
      })
    }
    for (const member of this.everyone) expect(member.said).not.toMatch(/fault by|Warning/)
  }
}

export async function expectRemoval(member) {
  const { stderr } = await succeeds(member.process.done)
  expect(stderr).toMatch(/has been removed from the committee/)
}
