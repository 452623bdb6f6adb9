// Seven hosts through the faults of real networks. Each fault is shown to be in force, and lies on the
// way of every quorum. The times are reported and never judged. `--mode short` is the form for CI.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import { eventually } from '../support/committee.js'
import { delayAt, dropAt, moveHost } from '../support/namespaces.js'
import { agree, startCommittee } from './committee.js'

const N = 7
const SHORT = import.meta.env.MODE === 'short'
/** In seconds. TCP connections outlast the first, and libp2p gives them up in the second. */
const PARTITIONS = SHORT ? [3] : [3, 45]
const REPEATS = SHORT ? 1 : 3
const MISSED = SHORT ? 5 : 100

const ids = (name, count) => Array.from({ length: count }, (_, index) => `${name}-${index}`)
const sum = (numbers) => numbers.reduce((total, number) => total + number)

async function secondsFor(work) {
  const began = performance.now()
  await work()
  return (performance.now() - began) / 1000
}

async function secondsPerDecision(members, name) {
  const seconds = await secondsFor(async () => {
    for (const id of ids(name, REPEATS)) await agree(members, id)
  })
  return seconds / REPEATS
}

/** Neither four nor three members are a quorum. */
async function partition({ members }, seconds) {
  const sides = [members.slice(0, 4), members.slice(4)]
  const walls = sides.flatMap((side, index) => {
    const others = sides[1 - index].map(({ host }) => host.address)
    return side.map(({ host }) => dropAt(host, `ip saddr { ${others} }`))
  })
  const id = `partition-${seconds}`
  const agreed = agree(members, id)
  await Promise.race([agreed, sleep(1000 * seconds)])
  for (const side of sides) {
    const waitingFor = expect.stringMatching(`^${side.length} of . proposals`)
    await eventually(async () => {
      expect((await side[0].status()).instances).toContainEqual(expect.objectContaining({ id, waitingFor }))
    })
  }
  for (const wall of walls) await eventually(() => expect(wall.count().dropped).toBeGreaterThan(0))
  for (const wall of walls) wall.end()
  return secondsFor(() => agreed)
}

async function loss({ members }) {
  const sieves = members.map(({ host }) => dropAt(host, 'numgen random mod 10 == 0'))
  const seconds = await secondsPerDecision(members, 'loss')
  const counts = sieves.map((sieve) => sieve.count())
  const [came, dropped] = ['came', 'dropped'].map((key) => sum(counts.map((count) => count[key])))
  // Six standard deviations, of the 0.3 that one packet has.
  expect(dropped).toBeGreaterThan(0)
  expect(Math.abs(dropped - came / 10)).toBeLessThan(6 * 0.3 * Math.sqrt(came))
  for (const sieve of sieves) sieve.end()
  return seconds
}

/** 50 ms on each host's link makes 100 ms from any host to any other. */
async function delay({ network, members }) {
  const lines = members.map(({ host }) => delayAt(network, host, 50))
  for (const [index, member] of members.entries()) {
    const roundTrip = await eventually(() => knock(member, members[(index + 1) % N], 30))
    expect(roundTrip).toBeGreaterThan(0.19)
  }
  const seconds = await secondsPerDecision(members, 'delay')
  for (const line of lines) line.end()
  return seconds
}

/** The seconds that a TCP handshake takes. Rejects if there is none within `patience`. */
async function knock(from, { host, port }, patience) {
  const args = [
    '--connect-timeout',
    patience,
    '--write-out',
    '%{time_connect}',
    `http://${host.address}:${port}`,
  ]
  // The member speaks no HTTP, so curl fails in any case.
  const seconds = Number(await from.curl('--max-time', patience, ...args).catch(({ stdout }) => stdout))
  if (seconds > 0) return seconds
  throw new Error('no handshake')
}

/** Leaves n − t members running, so that from here on each of them is needed. */
async function absence(committee) {
  const [absent, ...others] = committee.members
  const wall = dropAt(absent.host, '')
  const missed = ids('missed', MISSED)
  const values = []
  for (let from = 0; from < MISSED; from += 5) {
    values.push(...(await Promise.all(missed.slice(from, from + 5).map((id) => agree(others, id)))))
  }
  expect(wall.count().dropped).toBeGreaterThan(0)
  await expect(absent.api(`decision?id=${missed[0]}&wait=0`)).rejects.toMatchObject({
    stdout: expect.stringContaining('UndecidedError'),
  })

  wall.end()
  await Promise.all(others.splice(0, committee.t).map((member) => member.kill()))
  committee.members = [absent, ...others]
  const seconds = await secondsFor(() => agree(committee.members, 'returned'))
  for (const [index, id] of missed.entries()) {
    expect(await absent.api(`decision?id=${id}&wait=forever`)).toBe(values[index])
  }
  return seconds
}

/** The member keeps running, and nobody is told. Its connections die without a word. */
async function changedAddress({ members }) {
  const [mover, ...others] = members
  moveHost(mover.host, '10.77.0.99')
  const seconds = await secondsFor(() => agree(members, 'moved'))
  for (const other of others) {
    await eventually(async () => expect((await other.linkTo(mover)).address).toContain('/10.77.0.99/'))
  }
  return seconds
}

/** It starts again behind a firewall, and its folder has only the old address of the member that moved. */
async function dialOutOnly({ members }) {
  const hidden = members.at(-1)
  await hidden.kill()
  const firewall = dropAt(hidden.host, `tcp dport ${hidden.port}`)
  await hidden.start()
  const seconds = await secondsFor(() => agree(members, 'hidden'))

  await expect(knock(members[0], hidden, 1)).rejects.toThrow('no handshake')
  expect(firewall.count().dropped).toBeGreaterThan(0)
  for (const other of members.slice(0, -1)) {
    await eventually(async () => {
      expect((await hidden.linkTo(other)).address).toContain(`/${other.host.address}/tcp/${other.port}/`)
    })
  }
  return seconds
}

test.each(PROTOCOLS)(
  '%s decides on seven hosts through every fault',
  { timeout: 900_000 },
  async (protocol) => {
    const committee = await startCommittee(protocol, N)
    const { members } = committee
    const report = (what, seconds) => process.stdout.write(`${protocol}: ${seconds.toFixed(1)} s ${what}\n`)

    report('per decision without faults', await secondsPerDecision(members, 'quiet'))
    for (const seconds of PARTITIONS) {
      report(`to decide after a partition of ${seconds} s`, await partition(committee, seconds))
    }
    report('per decision with 10% loss', await loss(committee))
    report('per decision with 100 ms delay', await delay(committee))
    report(`to decide with a member that missed ${MISSED} instances`, await absence(committee))
    report('to decide after a change of address', await changedAddress(committee))
    report('to decide with a member that can only dial out', await dialOutOnly(committee))

    for (const run of members.flatMap(({ runs }) => runs)) {
      expect((await run.stop()).stderr).not.toMatch(/fault by|Warning/)
    }
  },
)
