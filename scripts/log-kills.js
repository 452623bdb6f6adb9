// The long form of the log's test with real processes: 10,000 entries, with t members killed six times.
// Run: npm run test:log [PROTOCOL...]
import assert from 'node:assert/strict'
import '../dist/src/platform/with-resolvers.js'
import { appendThroughKills } from '../test/log/processes.js'
import { Testnet } from '../test/support/testnet.js'

const COUNT = 10_000
const LONGEST_MS = 1_800_000
const NODES = { hash: 4, recursive: 4, relaxed: 6 }

for (const protocol of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(NODES)) {
  const nodes = NODES[protocol]
  assert.ok(nodes, `Name any of ${Object.keys(NODES).join(', ')}.`)
  const began = performance.now()
  const testnet = await Testnet.write(protocol, nodes)
  const stalled = Promise.withResolvers()
  const timer = setTimeout(() => stalled.reject(new Error(`${protocol} has stalled`)), LONGEST_MS)
  try {
    await Promise.all(testnet.members.map((member) => testnet.start(member)))
    const run = appendThroughKills(testnet, { count: COUNT, rounds: 6, clients: 200 })
    const { acknowledged, logs } = await Promise.race([run, stalled.promise])
    assert.equal(new Set(acknowledged).size, COUNT)
    for (const log of logs) assert.deepEqual(log, acknowledged)
  } finally {
    clearTimeout(timer)
    await testnet.remove()
  }
  const seconds = Math.round((performance.now() - began) / 1000)
  console.log(`${protocol}: ${nodes} identical logs of ${COUNT} entries, each at its index (${seconds} s)`)
}
