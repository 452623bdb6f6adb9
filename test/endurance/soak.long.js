// Many instances through members with a store. What a member holds once it is idle must not grow with them.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { eventually } from '../support/committee.js'
import { agree, COMMITTEES, inParallel, MiB, measure, probedTestnet, report } from './members.js'

/** `INSTANCES=n` sets both. */
const INSTANCES = { shared: 10_000, tuple: 2000 }
const CHECKPOINTS = 5
/** The checkpoints that are compared. */
const [MIDDLE, LAST] = [2, CHECKPOINTS - 1]

/** Idle streams close after 30 s, and libp2p keeps a timer for each inbound one as long. */
const TIMERS_MS = 35_000

/** For code that is still being compiled. In 10,000 instances, a leak of 200 bytes each exceeds it. */
const SLACK = 0.75 * MiB

const cases = Object.keys(INSTANCES).flatMap((streams) =>
  COMMITTEES.map(([protocol, n]) => [protocol, streams, n]),
)

test.each(cases)('%s with %s streams keeps a flat heap and leaks no stream', async (protocol, streams, n) => {
  const count = Number(process.env.INSTANCES ?? INSTANCES[streams])
  const testnet = await probedTestnet(protocol, n)
  const { members } = testnet
  await Promise.all(members.map((member) => testnet.start(member, '--streams', streams)))

  const idle = (member) =>
    eventually(async () => {
      const { instances, traffic } = await testnet.status(member)
      expect(instances).toEqual([])
      const measured = await measure(member)
      // Each way, one stream lasts for each peer and sub-protocol, and one for each connection's probes.
      const lasting = (n - 1) * Object.keys(traffic).length
      expect(measured.streams).toBeLessThanOrEqual(2 * (lasting + measured.connections))
      return measured
    })
  const checkpoints = []
  for (let done = 0; done < count; done += count / CHECKPOINTS) {
    await inParallel(done, done + count / CHECKPOINTS, 16, (id) => agree(testnet, members, id))
    if (streams === 'tuple' && [MIDDLE, LAST].includes(checkpoints.length)) await sleep(TIMERS_MS)
    checkpoints.push(await Promise.all(members.map(idle)))
  }

  const most = (key) => checkpoints.map((measured) => Math.max(...measured.map((one) => one[key])))
  const held = most('held').map((bytes) => (bytes / MiB).toFixed(1))
  report(
    `${protocol}, ${streams}: ${count} instances; MiB held ${held.join(' ')}; streams ${most('streams').join(' ')}`,
  )
  // The compiler adds about 1 MiB before it settles, so growth counts from the middle checkpoint.
  for (const [index, { held }] of checkpoints[LAST].entries()) {
    expect(held - checkpoints[MIDDLE][index].held).toBeLessThan(SLACK)
  }
  expect(testnet.stderr).not.toMatch(/fault by|Warning/)
})
