/** The running members of one setting, connected to each other: either with the service or bare. */
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { dealCommittee, type KeyShare } from '../src/index.ts'
import type { Setting } from './cases.ts'
import { Cluster } from './cluster.ts'
import { DelayingProxy } from './proxy.ts'
import type { Peer, Usage } from './worker.ts'

const loopback = (port: number): string => `/ip4/127.0.0.1/tcp/${port}`

export class Testbed extends Cluster {
  private readonly proxies: DelayingProxy[] = []
  private folder: string | undefined

  static async open(setting: Setting, kind: 'service' | 'bare'): Promise<Testbed> {
    const testbed = new Testbed(setting.n - setting.crashed)
    try {
      await testbed.all('connect', await testbed.startMembers(setting, kind))
      return testbed
    } catch (error) {
      await testbed.close()
      throw error
    }
  }

  /** Summed over the members once all are quiet, but for the peak of memory, which is the highest. */
  async usage(): Promise<Usage> {
    await this.all('settle')
    const all = await this.all('usage')
    const sum = (field: keyof Usage): number => all.reduce((total, usage) => total + usage[field], 0)
    return {
      cpuSeconds: sum('cpuSeconds'),
      bytes: sum('bytes'),
      messages: sum('messages'),
      decisions: sum('decisions') / this.size,
      peakMemory: Math.max(...all.map(({ peakMemory }) => peakMemory)),
    }
  }

  /** What the proxies have carried, to show that no link has gone around them. */
  get proxiedBytes(): number {
    return this.proxies.reduce((sum, { bytes }) => sum + bytes, 0)
  }

  override async close(): Promise<void> {
    await super.close()
    for (const proxy of this.proxies) proxy.close()
    if (this.folder !== undefined) await rm(this.folder, { recursive: true })
  }

  private async startMembers(setting: Setting, kind: 'service' | 'bare'): Promise<Peer[]> {
    const { n, protocol, streams, roundTripMs } = setting
    const keys = await Promise.all(Array.from({ length: n }, () => generateKeyPair('Ed25519')))
    const members = keys.map((key) => ({ peerId: peerIdFromPrivateKey(key).toString() }))
    const { committee, keyShares } = await dealCommittee({ members, protocol })
    if (setting.store && kind === 'service') this.folder = await mkdtemp(join(tmpdir(), 'ocior-bench-'))

    const start = async ({ peerId }: { peerId: string }, member: number): Promise<Peer> => {
      const proxy = roundTripMs > 0 ? new DelayingProxy(roundTripMs) : undefined
      if (proxy) this.proxies.push(proxy)
      // A member signs and spreads its own addresses, so it must own up to the proxy's alone.
      const announce = proxy && loopback(await proxy.listen())
      const keyShare = keyShares.get(peerId) as KeyShare
      const storePath = this.folder && join(this.folder, String(member))
      const service = kind === 'service' ? { committee, keyShare, streams, storePath } : undefined
      const privateKey = privateKeyToProtobuf(keys[member])
      const port = await this.call(member, 'start', { privateKey, announce, service })
      if (proxy) proxy.target = port
      return { peerId, address: announce ?? loopback(port) }
    }
    return Promise.all(members.slice(0, this.size).map(start))
  }
}
