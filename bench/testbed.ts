/** The running members of one setting, connected to each other. It checks what they decide. */
import { join } from 'node:path'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import type { KeyShare } from '../src/index.ts'
import { importFrom } from './build.ts'
import type { Appends, Decisions, Load, Setting } from './cases.ts'
import { Cluster } from './cluster.ts'
import { DelayingProxy } from './proxy.ts'
import type { Contender, Turn, Usage } from './turn.ts'
import type { Peer } from './worker.ts'

const loopback = (port: number): string => `/ip4/127.0.0.1/tcp/${port}`

type Calls = Pick<Turn, 'count' | 'latenciesMs'>

export class Testbed extends Cluster implements Contender {
  readonly profiler = { start: () => this.call(0, 'startProfile'), stop: () => this.call(0, 'stopProfile') }

  private readonly proxies: DelayingProxy[] = []
  private logLength = 0

  /** `build` is the folder of the build to run, unless it is this one. */
  static async open(setting: Setting, build: string | undefined): Promise<Testbed> {
    const testbed = new Testbed(setting.n - setting.down)
    try {
      await testbed.all('connect', await testbed.startMembers(setting, build))
      return testbed
    } catch (error) {
      await testbed.close()
      throw error
    }
  }

  async run(load: Load): Promise<Turn> {
    await this.all('prepareValues', load.size)
    const before = await this.usage()
    const start = performance.now()
    const calls = await (load.kind === 'decisions' ? this.decide(load) : this.append(load))
    const seconds = (performance.now() - start) / 1000
    const { cpuSeconds, bytes, peakMemory } = await this.usage()
    const proxied = this.proxies.reduce((sum, proxy) => sum + proxy.bytes, 0)
    // Some bytes may still be on their way to a proxy.
    if (this.proxies.length > 0 && proxied < 0.8 * before.bytes)
      throw new Error('A link went around its proxy')
    const usage = { cpuSeconds: cpuSeconds - before.cpuSeconds, bytes: bytes - before.bytes, peakMemory }
    return { ...calls, seconds, usage }
  }

  override async close(): Promise<void> {
    await super.close()
    for (const proxy of this.proxies) proxy.close()
  }

  /** One at a time, an instance starts at all members together, so that no member's latency has a head start. */
  private async decide(load: Decisions): Promise<Calls> {
    const steps = load.atOnce === 1 ? new Array<Decisions>(load.count).fill({ ...load, count: 1 }) : [load]
    const latenciesMs: number[] = []
    for (const step of steps) {
      const answers = await this.all('decide', step)
      if (new Set(answers.map(({ winners }) => winners.join())).size > 1)
        throw new Error('The members disagree')
      latenciesMs.push(...answers.flatMap((answer) => answer.latenciesMs))
    }
    return { count: load.count, latenciesMs }
  }

  private async append(load: Appends): Promise<Calls> {
    const appendAt = (member: number) =>
      this.call(member, 'append', { ...load, callers: Math.ceil((load.callers - member) / this.size) })
    const latenciesMs = (
      await Promise.all(Array.from({ length: this.size }, (_, member) => appendAt(member)))
    ).flat()
    this.logLength += latenciesMs.length
    const lengths = await this.all('reach', this.logLength)
    if (lengths.some((length) => length !== this.logLength))
      throw new Error('A log has entries that nobody appended')
    return { count: latenciesMs.length, latenciesMs }
  }

  /** Of all members together, once they are quiet. */
  private async usage(): Promise<Usage> {
    await this.all('settle')
    const all = await this.all('usage')
    return {
      cpuSeconds: all.reduce((sum, { cpuSeconds }) => sum + cpuSeconds, 0),
      bytes: all.reduce((sum, { bytes }) => sum + bytes, 0),
      peakMemory: Math.max(...all.map(({ peakMemory }) => peakMemory)),
    }
  }

  private async startMembers(setting: Setting, build: string | undefined): Promise<Peer[]> {
    const { n, protocol, streams, roundTripMs } = setting
    const keys = await Promise.all(Array.from({ length: n }, () => generateKeyPair('Ed25519')))
    const members = keys.map((key) => ({ peerId: peerIdFromPrivateKey(key).toString() }))
    const { dealCommittee } = await importFrom(build, 'dist/src/index.js')
    const { committee, keyShares } = await dealCommittee({ members, protocol })

    const start = async ({ peerId }: { peerId: string }, member: number): Promise<Peer> => {
      const proxy = roundTripMs > 0 ? new DelayingProxy(roundTripMs) : undefined
      if (proxy) this.proxies.push(proxy)
      // A member signs and spreads its own addresses, so it must own up to the proxy's alone.
      const announce = proxy && loopback(await proxy.listen())
      const init = { committee, keyShare: keyShares.get(peerId) as KeyShare, streams }
      const storePath = setting.store ? join(this.sandbox.folder, String(member)) : undefined
      const privateKey = privateKeyToProtobuf(keys[member])
      const port = await this.call(member, 'start', { build, privateKey, announce, storePath, init })
      if (proxy) proxy.target = port
      return { peerId, address: announce ?? loopback(port) }
    }
    return Promise.all(members.slice(0, this.size).map(start))
  }
}
