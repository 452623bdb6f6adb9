/**
 * The ordered log's entries per second: four processes on loopback with their stores, each keeping a
 * fixed number of appends waiting. Then one loses its store, and fetches the log from the others.
 *
 * node dist/bench/log-speed.js [protocol] [streams] [entries]
 */
import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { dealCommittee, type KeyShare, type MvbaInit, mvba, type Protocol } from '../src/index.ts'
import { readMemberFolder, writeMemberFolder } from '../src/node/folder.ts'
import { hostOptions } from '../src/node/host.ts'
import { levelStore } from '../src/node/index.ts'

const LISTEN = ['/ip4/127.0.0.1/tcp/0']
const NODES = 4
const ENTRY_SIZE = 250
const WAITING = 2000

/** Append this many, and answer once the log has this length. */
interface Order {
  readonly append: number
  readonly length: number
}

interface Answer {
  readonly cpuMs: number
  readonly heapMB: number
  readonly address: string
}

const [protocol = 'hash', streams = 'shared', entries = '100000', folder, ...peers] = process.argv.slice(2)

async function serve(dir: string): Promise<void> {
  const { privateKey, committee, keyShare } = await readMemberFolder(dir)
  const init = { committee, keyShare, streams, store: levelStore(join(dir, 'store')) } as MvbaInit
  const node = await createLibp2p({
    ...hostOptions(privateKey, LISTEN),
    services: { mvba: mvba(init) },
  })
  for (const peer of peers) await node.dial(multiaddr(peer))
  const service = node.services.mvba
  let made = 0

  process.on('disconnect', () => process.exit())
  process.on('message', async ({ append, length }: Order) => {
    const before = process.cpuUsage()
    const end = made + append
    const client = async (): Promise<void> => {
      while (made < end) await service.append(Buffer.alloc(ENTRY_SIZE, `${process.pid} ${made++} `))
    }
    await Promise.all(Array.from({ length: WAITING }, client))
    while (service.status().log.length < length) await sleep(5)
    const { user, system } = process.cpuUsage(before)
    if (append === 0) globalThis.gc?.()
    const heapMB = process.memoryUsage().heapUsed / 1e6
    process.send?.({ cpuMs: (user + system) / 1000, heapMB, address: `${node.getMultiaddrs()[0]}` })
  })
  process.send?.('ready')
}

async function ask(child: ChildProcess, order: Order): Promise<Answer> {
  child.send(order)
  return (await once(child, 'message'))[0]
}

async function measure(dir: string, children: ChildProcess[]): Promise<void> {
  const keys = await Promise.all(Array.from({ length: NODES }, () => generateKeyPair('Ed25519')))
  const peerIds = keys.map(peerIdFromPrivateKey)
  const dealt = await dealCommittee({
    members: peerIds.map((peerId) => ({ peerId })),
    protocol: protocol as Protocol,
  })
  const members = keys.map((privateKey, at) => ({ privateKey, dir: join(dir, `node${at}`) }))
  for (const [at, { privateKey, dir }] of members.entries()) {
    const keyShare = dealt.keyShares.get(`${peerIds[at]}`) as KeyShare
    await writeMemberFolder(dir, {
      privateKey,
      committee: dealt.committee,
      keyShare,
      listen: LISTEN,
      apiPort: 0,
    })
  }
  const addresses: string[] = []
  const start = async (member: number): Promise<void> => {
    const words = [protocol, streams, entries, members[member].dir, ...addresses.slice(0, member)]
    const execArgv = [...process.execArgv, '--expose-gc']
    children[member] = fork(fileURLToPath(import.meta.url), words, { execArgv })
    await once(children[member], 'message')
    addresses[member] = (await ask(children[member], { append: 0, length: 0 })).address
  }
  for (const member of members.keys()) await start(member)

  const append = Math.ceil(Number(entries) / NODES)
  const count = append * NODES
  let length = 0
  for (const round of ['warm-up', 'first', 'second', 'third']) {
    length += count
    const began = performance.now()
    const answers = await Promise.all(children.map((child) => ask(child, { append, length })))
    const rate = Math.round((1000 * count) / (performance.now() - began))
    const cpu = Math.round((1000 * answers.reduce((sum, { cpuMs }) => sum + cpuMs, 0)) / count)
    const { heapMB } = await ask(children[0], { append: 0, length })
    console.log(`${round}: ${rate} entries/s, ${cpu} µs of CPU each in all, heap ${heapMB.toFixed(1)} MB`)
  }

  const last = NODES - 1
  children[last].disconnect()
  await once(children[last], 'exit')
  await rm(join(members[last].dir, 'store'), { recursive: true })
  await start(last)
  const began = performance.now()
  await ask(children[last], { append: 0, length })
  console.log(`catching up: ${Math.round((1000 * length) / (performance.now() - began))} entries/s`)
}

if (folder !== undefined) await serve(folder)
else {
  const dir = await mkdtemp(join(tmpdir(), 'ocior-bench-'))
  const children: ChildProcess[] = []
  try {
    await measure(dir, children)
  } finally {
    for (const child of children) if (child.connected) child.disconnect()
    await rm(dir, { recursive: true, maxRetries: 5 })
  }
}
