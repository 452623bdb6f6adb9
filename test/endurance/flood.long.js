// One member floods the others, who are all needed for each decision. docs/spec/limits.md states the cap.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { maxFrameSize } from '../../protocols/core/frame.ts'
import { readMemberFolder } from '../../src/node/folder/folder.ts'
import { startHost } from '../support/committee.js'
import { stopReading } from '../support/impostor.js'
import { Flooder } from './flooder.js'
import { agree, COMMITTEES, MiB, measure, probedTestnet, report } from './members.js'

const DECISIONS = 10
const LEAST_MS = 10_000

function memoryCap({ protocol, maxValueSize }) {
  const frame = Math.max(...CATALOGUE[protocol].subProtocols.map((one) => maxFrameSize(one, maxValueSize)))
  return 45 * MiB + 10 * frame
}

async function startFaulty(member) {
  const { privateKey, committee } = await readMemberFolder(member.dir)
  const node = await startHost(privateKey, {
    addresses: { listen: [] },
    connectionMonitor: { enabled: false },
    connectionManager: { maxConnections: Infinity },
  })
  await stopReading(node, committee.protocol)
  return node
}

test.each(COMMITTEES)('%s decides under a flood, and holds no more than the cap', async (protocol, n) => {
  const testnet = await probedTestnet(protocol, n)
  const { committee } = testnet
  const [faulty, ...honest] = testnet.members
  await Promise.all(honest.map((member) => testnet.start(member)))
  const large = '.'.repeat(committee.maxValueSize)
  await Promise.all(honest.map((member) => testnet.propose(member, 'large', large)))
  // Each has an instance that stays open, since nobody else proposes in it.
  for (const member of honest) testnet.propose(member, `open-${member.port}`, 'value').catch(() => {})
  for (let id = 0; id < DECISIONS; id++) await agree(testnet, honest, `before-${id}`)
  const before = await Promise.all(honest.map(measure))

  const node = await startFaulty(faulty)
  const flooders = honest.map((member) => new Flooder(node, committee, member))
  await Promise.all(flooders.map((flooder) => flooder.connect()))
  const stop = () => {
    for (const flooder of flooders) flooder.stopped = true
    for (const connection of node.getConnections()) connection.abort(new Error('the flood is over'))
  }
  onTestFinished(stop)

  const peak = { held: 0, rss: 0, streams: 0, connections: 0 }
  const watch = async (member, index) => {
    while (!flooders[index].stopped) {
      const { held, rss, ...counts } = await measure(member)
      const now = { held: held - before[index].held, rss: rss - before[index].rss, ...counts }
      for (const key in peak) peak[key] = Math.max(peak[key], now[key])
      await sleep(2000)
    }
  }
  const background = flooders.flatMap((flooder, index) => [
    flooder.frames({ open: `open-${honest[index].port}`, decided: 'large' }),
    flooder.unfinishedFrames(),
    watch(honest[index], index),
  ])

  // First on one connection, which lets its backlog fill, and then on ever more.
  let decided = 0
  const decideDuring = async (phase) => {
    let over = false
    const ended = phase.finally(() => (over = true))
    for (const least = decided + DECISIONS; !over || decided < least; decided++) {
      await agree(testnet, honest, `during-${decided}`)
    }
    await ended
  }
  await decideDuring(sleep(LEAST_MS))
  await decideDuring(Promise.all(flooders.map((flooder) => flooder.idleStreams())))
  stop()
  await Promise.all(background)

  const cap = memoryCap(committee)
  const statuses = await Promise.all(honest.map(testnet.status))
  const received = statuses.map(({ traffic }) =>
    Object.values(traffic).reduce((sum, one) => sum + one.bytesReceived, 0),
  )
  const size = (bytes) => `${Math.round(bytes / MiB)} MiB`
  report(
    `${protocol}: ${decided} decisions while each member took at least ${size(Math.min(...received))}, and ` +
      `${flooders[0].streams} streams on ${flooders[0].connections} connections. At most ${size(peak.held)} more ` +
      `were held (cap ${size(cap)}), ${size(peak.rss)} more resident, ${peak.streams} streams and ${peak.connections} connections.`,
  )
  expect(peak.held).toBeLessThan(cap)
  expect(Math.min(...received)).toBeGreaterThan(cap)
  for (const { refusedRequests, instances } of statuses) {
    expect(refusedRequests).toBeGreaterThan(0)
    expect(instances.filter(({ id }) => id.startsWith('unknown'))).toEqual([])
  }
  expect(testnet.stderr).not.toMatch(new RegExp(`fault by (?!${statuses[0].names[faulty.peerId]}:)|Warning`))
})
