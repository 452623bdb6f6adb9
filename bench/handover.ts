/** `npm run bench:handover`: how long appends pause when a member is replaced. It rewrites its own part of the page. */
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { Command, InvalidArgumentError } from 'commander'
import { committeeGroup } from '../protocols/core/group.ts'
import { dealCommittee, type KeyShare } from '../src/index.ts'
import { Cluster } from './cluster.ts'
import { table, times } from './format.ts'
import { fillPage } from './page.ts'
import { emptyResults } from './results.ts'
import type { Start } from './worker.ts'

const PAGE = new URL('../../docs/performance.md', import.meta.url)
const SIZES = [4, 16]
const HANDOVERS = 5
const ENTRY_SIZE = 250
const WARM_UP = { kind: 'appends', size: ENTRY_SIZE, callers: 1, seconds: 5 } as const
/** The appends that give the usual latency, before each change. */
const STEADY = { ...WARM_UP, seconds: 3 }

interface Handover {
  /** The median before the change. */
  readonly appendMs: number
  /** The slowest append from the first approval until the leaver may exit. */
  readonly pauseMs: number
  readonly changeMs: number
}

/** Member 0 appends one entry after another, and stays. Each change replaces the longest-serving of the others. */
class Rotation extends Cluster {
  private seated: number[] = []
  private readonly peers: { peerId: string; address: string }[] = []
  private readonly keys: Uint8Array[] = []
  private logLength = 0

  async open(n: number): Promise<void> {
    for (let member = 0; member < this.size; member++) {
      const key = await generateKeyPair('Ed25519')
      this.keys.push(privateKeyToProtobuf(key))
      this.peers.push({ peerId: peerIdFromPrivateKey(key).toString(), address: '' })
    }
    const first = this.peers.slice(0, n)
    const { committee, keyShares } = await dealCommittee({ members: first.map(({ peerId }) => ({ peerId })) })
    this.seated = [...first.keys()]
    await Promise.all(
      first.map(({ peerId }, member) =>
        this.start(member, { committee, keyShare: keyShares.get(peerId) as KeyShare }),
      ),
    )
    await Promise.all(this.seated.map((member) => this.call(member, 'connect', first)))
    await this.call(0, 'prepareValues', ENTRY_SIZE)
    this.logLength += (await this.call(0, 'append', WARM_UP)).length
  }

  async replace(newcomer: number): Promise<Handover> {
    const [, leaver, ...others] = this.seated
    const committee = await this.call(0, 'committee')
    const members = committee.members.map(({ peerId }) => ({
      peerId,
      multiaddrs: this.peers.filter((peer) => peer.peerId === peerId).map(({ address }) => address),
    }))
    await this.start(newcomer, { committee: { ...committee, members }, newcomer: true })
    const steady = await this.call(0, 'append', STEADY)

    const { address, peerId } = this.peers[newcomer]
    const change = { add: [`${address}/p2p/${peerId}`], remove: [this.peers[leaver].peerId] }
    const { n, t } = committeeGroup(committee.protocol, members.length)
    await this.call(0, 'keepAppending')
    const began = performance.now()
    await Promise.all(
      [leaver, ...others].slice(0, n - t).map((member) => this.call(member, 'change', change)),
    )
    const changeMs = performance.now() - began
    await this.call(leaver, 'leave')
    await sleep(1000)
    const during = await this.call(0, 'stopAppending')

    this.seated = [0, ...others, newcomer]
    this.logLength += steady.length + during.length
    const lengths = await Promise.all(this.seated.map((member) => this.call(member, 'reach', this.logLength)))
    if (lengths.some((length) => length !== this.logLength))
      throw new Error('A log has entries that nobody appended')
    return { appendMs: median(steady), pauseMs: Math.max(...during), changeMs }
  }

  private async start(member: number, init: Start['init']): Promise<void> {
    const storePath = join(this.sandbox.folder, String(member))
    const port = await this.call(member, 'start', { privateKey: this.keys[member], storePath, init })
    this.peers[member].address = `/ip4/127.0.0.1/tcp/${port}`
  }
}

function median(values: readonly number[]): number {
  return [...values].sort((a, b) => a - b)[values.length >> 1]
}

async function measure(n: number): Promise<(string | number)[]> {
  const rotation = new Rotation(n + HANDOVERS)
  const all: Handover[] = []
  try {
    await rotation.open(n)
    for (let newcomer = n; newcomer < rotation.size; newcomer++) {
      all.push(await rotation.replace(newcomer))
      console.error(
        `${n} members: ${JSON.stringify(all.at(-1), (_, value) => (value.toFixed ? Math.round(value) : value))}`,
      )
    }
  } finally {
    await rotation.close()
  }
  const typical = (field: keyof Handover): number => median(all.map((one) => one[field]))
  const ratios = all.map(({ pauseMs, appendMs }) => pauseMs / appendMs)
  return [
    n,
    typical('appendMs'),
    typical('pauseMs'),
    times(median(ratios)),
    times(Math.max(...ratios)),
    typical('changeMs'),
  ]
}

function sizes(text: string, earlier: number[] = []): number[] {
  if (/^\d+$/.test(text) && Number(text) >= 4 && Number(text) <= 64) return [...earlier, Number(text)]
  throw new InvalidArgumentError('It must be a number of members from 4 to 64.')
}

// A signal would end this process without its `exit` listeners, which clear up.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

const { nodes } = new Command('npm run bench:handover --')
  .option('--nodes <sizes...>', 'measure these sizes, and leave the page alone', sizes)
  .parse()
  .opts<{ nodes?: number[] }>()
const { date, machine, loadAverage } = emptyResults()
const rows: (string | number)[][] = []
for (const n of nodes ?? SIZES) rows.push(await measure(n))
const head = ['Members', 'One append, ms', 'Pause, ms', 'Pause ÷ append', 'At worst', 'Whole change, ms']
const setting = `Measured on ${date}, on ${machine}. The load average before the run was ${loadAverage.toFixed(1)}.`
const handover = `${table(head, rows)}\n\n${setting}`
console.log(handover)
if (nodes === undefined) {
  await writeFile(PAGE, fillPage(await readFile(PAGE, 'utf8'), { handover }, []))
  console.error('Rewrote its part of docs/performance.md')
}
