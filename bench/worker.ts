/** One member of a benchmark: a libp2p node with the service of either build, set up as `ocior run` does. */
import { subscribe } from 'node:diagnostics_channel'
import type { Profiler } from 'node:inspector'
import { Session } from 'node:inspector/promises'
import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Libp2p } from 'libp2p'
import type { ChangeOptions, Committee, Mvba, MvbaInit, NewcomerInit } from '../src/index.ts'
import { importFrom } from './build.ts'
import type { Appends, Decisions } from './cases.ts'
import { callInLoops, during, type Usage } from './turn.ts'
import { Values } from './values.ts'

export interface Start {
  /** The folder of the build, unless it is this one. */
  readonly build?: string
  readonly privateKey: Uint8Array
  /** The only address that the member tells others, if it is to be reached through a proxy. */
  readonly announce?: string
  readonly storePath?: string
  readonly init:
    | Pick<MvbaInit, 'committee' | 'keyShare' | 'streams'>
    | Pick<NewcomerInit, 'committee' | 'newcomer'>
}

export interface Peer {
  readonly peerId: string
  readonly address: string
}

export class Worker {
  #build: string | undefined
  #node!: Libp2p<{ mvba: Mvba }>
  #self = 0
  #values = new Values(0)
  #instances = 0
  #entries = 0
  #appending: Promise<number[]> | undefined
  readonly #sockets: Socket[] = []
  readonly #inspector = new Session()

  /** Gives the port that the member listens on. */
  async start({ build, privateKey, announce, storePath, init }: Start): Promise<number> {
    this.#build = build
    const { mvba } = await importFrom(build, 'dist/src/index.js')
    const { levelStore } = await importFrom(build, 'dist/src/node/index.js')
    const { hostOptions } = await importFrom(build, 'dist/src/node/host.js')
    const { collectLessOften } = await importFrom(build, 'dist/src/node/collector.js')
    const { createLibp2p } = await importFrom(build, 'node_modules/libp2p/dist/src/index.js')
    const keys = await importFrom(build, 'node_modules/@libp2p/crypto/dist/src/keys/index.js')

    collectLessOften()
    for (const channel of ['net.client.socket', 'net.server.socket']) {
      subscribe(channel, (message) => this.#sockets.push((message as { socket: Socket }).socket))
    }
    const options = hostOptions(keys.privateKeyFromProtobuf(privateKey), ['/ip4/127.0.0.1/tcp/0'])
    const listening = Promise.withResolvers<number>()
    this.#node = await createLibp2p({
      ...options,
      start: false,
      addresses: { ...options.addresses, announce: announce === undefined ? [] : [announce] },
      services: {
        mvba: mvba({ ...init, store: storePath === undefined ? undefined : levelStore(storePath) }),
      },
    })
    this.#node.addEventListener('transport:listening', ({ detail }) =>
      listening.resolve(Number(detail.getAddrs()[0].getComponents()[1].value)),
    )
    await this.#node.start()
    this.#service.addEventListener('fault', ({ detail }) => {
      throw new Error(`An honest member was blamed for a ${detail.kind} ${detail.protocol} frame`)
    })
    return listening.promise
  }

  /** `peers` are all members that run, this one too. */
  async connect(peers: readonly Peer[]): Promise<void> {
    const { peerIdFromString } = await importFrom(
      this.#build,
      'node_modules/@libp2p/peer-id/dist/src/index.js',
    )
    const { multiaddr } = await importFrom(
      this.#build,
      'node_modules/@multiformats/multiaddr/dist/src/index.js',
    )
    this.#self = peers.findIndex(({ peerId }) => this.#node.peerId.equals(peerId))
    const others = peers.filter((_, member) => member !== this.#self)
    for (const { peerId, address } of others) {
      await this.#node.peerStore.merge(peerIdFromString(peerId), { multiaddrs: [multiaddr(address)] })
    }
    const linked = () => this.#service.status().links.filter(({ state }) => state === 'connected')
    await until(() => linked().length === others.length)
  }

  prepareValues(size: number): void {
    if (size !== this.#values.size) this.#values = new Values(size)
  }

  /** Gives each call's milliseconds, and whose value each instance decided. */
  async decide({ count, atOnce }: Decisions): Promise<{ latenciesMs: number[]; winners: number[] }> {
    const first = this.#instances
    const winners: number[] = []
    const propose = async (): Promise<void> => {
      const serial = this.#instances++
      const { value } = await this.#service.propose(String(serial), this.#values.make(this.#self, serial))
      winners[serial - first] = this.#values.authorOf(value, serial)
    }
    return { latenciesMs: await callInLoops(atOnce, (started) => started < count, propose), winners }
  }

  /** Gives each call's milliseconds. */
  append({ seconds, callers }: Appends): Promise<number[]> {
    const append = () => this.#service.append(this.#values.make(this.#self, this.#entries++))
    return callInLoops(callers, during(seconds, callers), append)
  }

  /** Appends one entry after another, until `stopAppending`. */
  keepAppending(): void {
    const append = () => this.#service.append(this.#values.make(this.#self, this.#entries++))
    this.#appending = Promise.resolve().then(() =>
      callInLoops(1, () => this.#appending !== undefined, append),
    )
  }

  /** Gives each call's milliseconds. */
  async stopAppending(): Promise<number[]> {
    const appending = this.#appending
    this.#appending = undefined
    return appending ?? []
  }

  committee(): Committee {
    return this.#service.committee()
  }

  change(options: ChangeOptions): Promise<Committee> {
    return this.#service.change(options)
  }

  /** Stops the node once it has served those that follow it. */
  async leave(): Promise<void> {
    await until(() => this.#service.status().seat === 'removed')
    await this.#node.stop()
  }

  /** Waits until the log has this many entries, and gives how many it has. */
  async reach(length: number): Promise<number> {
    await until(() => this.#service.status().log.length >= length)
    return this.#service.status().log.length
  }

  /** Waits until no instance is open here. */
  async settle(): Promise<void> {
    await until(() => this.#service.status().instances.length === 0)
  }

  /** Totals since the process began. */
  usage(): Usage {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
    return {
      cpuSeconds: (userCPUTime + systemCPUTime) / 1e6,
      bytes: this.#sockets.reduce((sum, { bytesWritten }) => sum + bytesWritten, 0),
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

  get #service(): Mvba {
    return this.#node.services.mvba
  }
}

async function until(holds: () => boolean): Promise<void> {
  for (let pause = 2; !holds(); pause = Math.min(pause + 1, 100)) await sleep(pause)
}
