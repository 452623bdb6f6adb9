// Four members, of which two are behind routers that masquerade. `--mode short` is the form for CI.
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { writeTestnet } from '../../src/node/folder/testnet.ts'
import { expectFolders, readJson } from '../forming/commands.js'
import { eventually } from '../support/committee.js'
import { createNetwork, dropAt, hideBehind } from '../support/namespaces.js'
import { launch, ocior } from '../support/processes.js'
import { agree, Member } from './committee.js'

const SHORT = import.meta.env.MODE === 'short'
const OUTSIDER = fileURLToPath(new URL('outsider.js', import.meta.url))
const PORT = 7400
const API_PORT = 7500

async function intrude(host, relay, peerId) {
  const address = `/ip4/${relay.address}/tcp/${PORT}`
  const [command, ...rest] = [...host.prefix, process.execPath, OUTSIDER, address, peerId]
  return JSON.parse((await promisify(execFile)(command, rest)).stdout)
}

/** Hosts 0 and 1 can be reached. Host 2 tells the others of its router's address, and host 3 of its own. */
async function form(protocol) {
  const network = createNetwork(7, onTestFinished)
  const hosts = network.hosts
    .slice(0, 4)
    .map((host, index) => ({ ...host, dir: join(network.dir, `${index}`) }))
  const [routers, outsider] = [network.hosts.slice(4, 6), network.hosts[6]]
  const nats = routers.map((router, lan) => hideBehind(network, router, hosts[2 + lan], lan))
  const start = ({ dir, prefix }, command, ...rest) => {
    const flags = ['--dir', dir, '--listen', `/ip4/0.0.0.0/tcp/${PORT}`, '--api-port', API_PORT]
    return launch([command, ...flags, ...rest], { prefix })
  }

  const creator = start(hosts[0], 'create', '--nodes', 4, '--protocol', protocol)
  const invite = await creator.firstLine()
  const early = start(hosts[2], 'join', '--announce', `/ip4/${routers[0].address}/tcp/${PORT}`, invite)
  await creator.says(/2 of 4/)
  const { peerId } = (await readJson(hosts[2].dir, 'forming.json')).state
  expect(await intrude(outsider, hosts[0], peerId)).toEqual({
    reached: true,
    reservation: false,
    circuit: false,
  })
  await expectFolders(hosts, [
    creator,
    early,
    start(hosts[1], 'join', invite),
    start(hosts[3], 'join', invite),
  ])

  const members = hosts.map(
    (host, index) => new Member(host, host.dir, index, { port: PORT, apiPort: API_PORT }),
  )
  await Promise.all(members.map((member) => member.start()))
  return { members, nats, outsider }
}

/** Waits until only the link between the hidden members is relayed, and gives its relay as member 2 sees it. */
function relayBetween(members) {
  return eventually(async () => {
    const links = (await Promise.all(members.map((member) => member.status()))).flatMap(({ links }) => links)
    expect(links.filter(({ state }) => state !== 'connected')).toEqual([])
    const relayed = links.filter(({ relay }) => relay !== undefined)
    expect(relayed.map(({ peerId }) => peerId)).toEqual([members[3].peerId, members[2].peerId])
    return members.find(({ peerId }) => peerId === relayed[0].relay)
  })
}

test.each(SHORT ? ['hash'] : ['hash', 'recursive'])(
  'under %s, four members of which two are behind NAT form a committee, and decide without either of the others',
  { timeout: 900_000 },
  async (protocol) => {
    const { members, nats, outsider } = await form(protocol)
    const without = (lost) => members.filter((member) => member !== lost)
    const timed = async (what, lost) => {
      const began = performance.now()
      await agree(without(lost), `without-${lost.index}-${what.replace(' ', '-')}`)
      const seconds = ((performance.now() - began) / 1000).toFixed(1)
      process.stdout.write(`${protocol}: ${seconds} s to decide after the relay was ${what}\n`)
    }

    const first = await relayBetween(members)
    await agree(members, 'all')
    const { stdout } = await ocior(['status', '--dir', members[2].dir], members[2].host)
    const { names } = await members[2].status()
    const relays = `(${names[members[0].peerId]}|${names[members[1].peerId]})`
    expect(stdout).toMatch(new RegExp(`${names[members[3].peerId]} +connected  relayed through ${relays}`))
    for (const relay of members.slice(0, 2)) {
      expect(await intrude(outsider, relay.host, members[2].peerId)).toMatchObject({
        reservation: false,
        circuit: false,
      })
    }

    for (const relay of [first, members[1 - first.index]]) {
      await relayBetween(members)
      await relay.kill()
      await timed('killed', relay)
      expect((await members[2].linkTo(members[3])).relay).toBe(members[1 - relay.index].peerId)
      await relay.start()
    }

    // A host that loses its power closes no connection.
    const relay = await relayBetween(members)
    const wall = dropAt(relay.host, 'ip saddr != 127.0.0.1')
    await timed('cut off', relay)
    expect(wall.count().dropped).toBeGreaterThan(0)

    for (const nat of nats) expect(nat.count().translated).toBeGreaterThan(0)
    expect(nats[0].count().dropped).toBeGreaterThan(0)
    for (const run of members.flatMap(({ runs }) => runs)) {
      expect((await run.stop()).stderr).not.toMatch(/fault by|Warning/)
    }
  },
)

test('a newcomer behind NAT joins a member that is behind another', { timeout: 900_000 }, async () => {
  const network = createNetwork(5, onTestFinished)
  const hosts = network.hosts.slice(0, 3)
  for (const lan of [0, 1]) hideBehind(network, network.hosts[3 + lan], hosts[1 + lan], lan)
  const terms = { nodes: 2, protocol: 'hash', basePort: PORT, hosts: [hosts[0].address, hosts[1].address] }
  const { members: folders } = await writeTestnet(join(network.dir, 'net'), terms)
  const members = folders.map(
    ({ dir, port, apiPort }, at) => new Member(hosts[at], dir, at, { port, apiPort }),
  )
  const dir = join(network.dir, 'newcomer')
  const flags = ['--dir', dir, '--listen', `/ip4/0.0.0.0/tcp/${PORT}`, '--api-port', API_PORT]
  const enlisted = await ocior(['enlist', ...flags, join(members[0].dir, 'committee.json')], hosts[2])
  const address = enlisted.stdout.trim()
  launch(['run', '--dir', dir], hosts[2])
  await Promise.all(members.map((member) => member.start()))

  const changes = members.map(({ dir, host }) => ocior(['change', '--dir', dir, '--add', address], host))
  expect(await Promise.all(changes)).toMatchObject([{ code: 0 }, { code: 0 }])
  const propose = ({ dir, host: { prefix } }) =>
    ocior(['propose', '--dir', dir, 'id', '-'], { prefix, input: 'value' })
  const decided = await Promise.all([...members, { dir, host: hosts[2] }].map(propose))
  expect(decided).toMatchObject(Array(3).fill({ code: 0, stdout: 'value' }))
  expect((await members[1].linkTo({ peerId: address.split('/').at(-1) })).relay).toBe(members[0].peerId)
})
