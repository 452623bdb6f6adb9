// A member with an empty store joins a committee that has pruned its log, while a faulty peer offers a false snapshot.
import { createHash } from 'node:crypto'
import { join } from 'node:path'
import { expect } from 'vitest'
import { protocolId } from '../../protocols/core/sub-protocol.ts'
import { replicate } from '../../src/index.ts'
import { Requests } from '../../src/network/requests.ts'
import { levelStore } from '../../src/node/index.ts'
import { TRANSFER } from '../../src/transfer/transfer.ts'
import { decodeAnswer, decodeQuestion, encodeAnswer } from '../../src/transfer/wire.ts'
import { bytes, TestCommittee } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { inParallel } from './members.js'

const [LIAR, NEWCOMER] = [2, 3]
const KEPT = 100

const entryOf = (number) => bytes(`entry ${number}`)

/** Its state depends on every entry and on their order, and takes 4 MiB, which is several pieces. */
class Mixer {
  cells = new Uint32Array(2 ** 20)
  calls = 0

  apply(entry) {
    const { cells } = this
    this.calls++
    for (const byte of entry) cells[0] = Math.imul(cells[0] ^ byte, 0x01000193) + 1
    cells[1 + (cells[0] % (cells.length - 1))]++
  }

  snapshot() {
    return new Uint8Array(this.cells.slice().buffer)
  }

  restore(snapshot) {
    this.cells = new Uint32Array(new Uint8Array(snapshot).buffer)
  }

  get digest() {
    return createHash('sha256').update(this.cells).digest('hex')
  }
}

/** From now on the member passes on an honest one's answers, with another state in those about snapshots. */
async function turnLiar(node, honest) {
  const told = { lies: 0 }
  const answer = async (_, question) => {
    const { kind, from } = decodeQuestion(question)
    const { items, keptFrom } = decodeAnswer(await requests.ask(honest, question))
    const altered = kind === 'snapshots' ? items : kind === 'pieces' ? items.slice(from === 0 ? 1 : 0) : []
    for (const item of altered) item[item.length - 1] ^= 1
    told.lies += altered.length
    return encodeAnswer({ items, keptFrom })
  }
  const limits = { maxQuestion: 100, maxAnswer: 2 ** 23 }
  const requests = new Requests(node.components, { name: TRANSFER, ...limits, allowed: () => true, answer })
  await node.unhandle(protocolId(TRANSFER))
  await requests.start()
  return told
}

/** Gives the seconds, and those of CPU in all four members, from the newcomer's start until it has the state. */
export async function rejoin(pruned) {
  const dir = await scratch()
  const init = (member) => ({ store: levelStore(join(dir, `${member}`)) })
  const committee = await TestCommittee.start(4, { down: [NEWCOMER], service: init })
  const services = committee.services
  const machines = [0, 1, 2, 3].map(() => new Mixer())
  const run = (service, member) => replicate(service, machines[member], { snapshotEvery: pruned })
  const replicas = await Promise.all(services.map(run))

  const length = pruned + KEPT
  await inParallel(0, length, 8192, (number) => services[number % 3].append(entryOf(number)))
  const index = await services[0].append(entryOf(1))
  await Promise.all(replicas.map((replica) => replica.sync()))
  for (const service of services) expect(await service.prune({ before: pruned })).toBe(pruned)
  const told = await turnLiar(committee.nodes[LIAR], committee.nodes[0].peerId.toString())

  const [began, cpu] = [performance.now(), process.cpuUsage()]
  const newcomer = await committee.start(NEWCOMER, init(NEWCOMER))
  const replica = await run(newcomer, NEWCOMER)
  expect(await replica.sync()).toBe(length)
  const { user, system } = process.cpuUsage(cpu)
  const seconds = (performance.now() - began) / 1000
  expect(machines[NEWCOMER].digest).toBe(machines[0].digest)
  expect(machines[NEWCOMER].calls).toBe(KEPT)
  expect(newcomer.status().log).toMatchObject({ first: pruned, length })
  expect(told.lies).toBeGreaterThan(0)

  // The others now need its votes.
  const liar = committee.nodes[LIAR].peerId.toString()
  await committee.nodes[LIAR].stop()
  expect(await newcomer.append(entryOf(1))).toBe(index)
  expect(await newcomer.append(bytes('new'))).toBe(length)
  await Promise.all([replica.sync(), replicas[0].sync()])
  expect(machines[NEWCOMER].digest).toBe(machines[0].digest)
  expect(committee.faults.filter(({ peerId }) => peerId.toString() !== liar)).toEqual([])
  return { seconds, cpuSeconds: (user + system) / 1e6 }
}
