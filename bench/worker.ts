/** One member of a benchmark: a libp2p node that runs either the service or the floor. */
import { createHash } from 'node:crypto'
import type { Profiler } from 'node:inspector'
import { Session } from 'node:inspector/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import type { ServiceMap } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2p } from 'libp2p'
import { type Mvba, type MvbaInit, mvba } from '../src/index.ts'
import { collectLessOften } from '../src/node/collector.ts'
import { hostOptions } from '../src/node/host.ts'
import { levelStore } from '../src/store/level/store.ts'
import { Floor, type Load } from './floor.ts'

/** A value starts with its proposer and a serial number. The rest is noise that all members know. */
const LABEL_SIZE = 8

export interface Start {
  readonly privateKey: Uint8Array
  /** The only address that the member tells others, if it is to be reached through a proxy. */
  readonly announce?: string
  /** Without it, the node is bare. */
  readonly service?: Pick<MvbaInit, 'committee' | 'keyShare' | 'streams'> & { readonly storePath?: string }
}

export interface Peer {
  readonly peerId: string
  readonly address: string
}

/** Totals since the process began. */
export interface Usage {
  readonly cpuSeconds: number
  readonly bytes: number
  readonly messages: number
  readonly decisions: number
  readonly peakMemory: number
}

export class Worker {
  #node!: Libp2p
  #service!: Mvba
  #floor!: Floor
  #self = 0
  #value = Buffer.alloc(0)
  #serial = 0
  #peers = 0
  readonly #inspector = new Session()

  /** Gives the port that the member listens on. */
  async start({ privateKey, announce, service }: Start): Promise<number> {
    collectLessOften()
    const options = hostOptions(privateKeyFromProtobuf(privateKey), ['/ip4/127.0.0.1/tcp/0'])
    const listening = Promise.withResolvers<number>()
    const store = service?.storePath === undefined ? undefined : levelStore(service.storePath)
    this.#node = await createLibp2p<ServiceMap>({
      ...options,
      start: false,
      addresses: { ...options.addresses, announce: announce === undefined ? [] : [announce] },
      services: service ? { mvba: mvba({ ...service, store }) } : {},
    })
    this.#node.addEventListener('transport:listening', ({ detail }) =>
      listening.resolve(Number(detail.getAddrs()[0].getComponents()[1].value)),
    )
    await this.#node.start()
    if (service) {
      this.#service = this.#node.services.mvba as Mvba
      this.#service.addEventListener('fault', ({ detail }) => {
        throw new Error(`An honest member was blamed for a ${detail.kind} ${detail.protocol} frame`)
      })
    } else this.#floor = await Floor.listen(this.#node)
    return listening.promise
  }

  /** `peers` are all members that run, this one too. */
  async connect(peers: readonly Peer[]): Promise<void> {
    this.#self = peers.findIndex(({ peerId }) => this.#node.peerId.equals(peerId))
    const others = peers.filter((_, member) => member !== this.#self)
    this.#peers = others.length
    for (const { peerId, address } of others) {
      await this.#node.peerStore.merge(peerIdFromString(peerId), { multiaddrs: [multiaddr(address)] })
    }
    if (this.#floor) return this.#floor.connect(others.map(({ peerId }) => peerIdFromString(peerId)))
    const linked = () => this.#service.status().links.filter(({ state }) => state === 'connected')
    await until(() => linked().length === others.length)
  }

  prepareValues(size: number): void {
    this.#value = createHash('shake128', { outputLength: size }).digest()
  }

  /** Gives the milliseconds from proposing to deciding, and the label of the decided value. */
  async decide(): Promise<{ ms: number; label: string }> {
    const id = String(this.#serial)
    const proposal = this.#nextValue()
    const start = performance.now()
    const { value } = await this.#service.propose(id, proposal)
    const ms = performance.now() - start
    if (!proposal.subarray(LABEL_SIZE).equals(value.subarray(LABEL_SIZE))) {
      throw new Error('The decision is no value that was proposed')
    }
    return { ms, label: value.subarray(0, LABEL_SIZE).join() }
  }

  /** Appends `entries`, with `waiting` calls outstanding, and returns once the log has `length`. */
  async append({
    entries,
    waiting,
    length,
  }: Record<'entries' | 'waiting' | 'length', number>): Promise<void> {
    const end = this.#serial + entries
    const client = async (): Promise<void> => {
      while (this.#serial < end) await this.#service.append(Buffer.from(this.#nextValue()))
    }
    await Promise.all(Array.from({ length: waiting }, client))
    await until(() => this.#service.status().log.length >= length)
  }

  /** Gives the milliseconds that the floor takes. */
  async exchange(load: Load): Promise<number> {
    const start = performance.now()
    await this.#floor.exchange(load)
    return performance.now() - start
  }

  /** Waits until nothing is under way here. */
  async settle(): Promise<void> {
    await until(() => (this.#floor ? this.#floor.quiet : this.#service.status().instances.length === 0))
  }

  usage(): Usage {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
    const traffic = this.#service?.status().traffic ?? {}
    const all = Object.values(traffic)
    return {
      cpuSeconds: (userCPUTime + systemCPUTime) / 1e6,
      bytes: all.reduce((sum, { bytesSent }) => sum + bytesSent, this.#floor?.bytesSent ?? 0),
      messages: all.reduce((sum, { messagesSent }) => sum + messagesSent, 0),
      // A member says DECIDED once to each peer.
      decisions: (traffic.halting?.messagesSent ?? 0) / this.#peers,
      peakMemory: 1024 * maxRSS,
    }
  }

  async startProfile(): Promise<void> {
    this.#inspector.connect()
    await this.#inspector.post('Profiler.enable')
    await this.#inspector.post('Profiler.start')
  }

  async stopProfile(): Promise<Profiler.Profile> {
    const { profile } = await this.#inspector.post('Profiler.stop')
    this.#inspector.disconnect()
    return profile
  }

  #nextValue(): Buffer {
    this.#value.writeUInt32BE(this.#self, 0)
    this.#value.writeUInt32BE(this.#serial++, 4)
    return this.#value
  }
}

async function until(holds: () => boolean): Promise<void> {
  for (let pause = 2; !holds(); pause = Math.min(pause + 1, 100)) await sleep(pause)
}
