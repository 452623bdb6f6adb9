/** A member's part in one epoch: a network, a memory, an engine and that committee's log, wired together. */
import { fromString } from 'uint8arrays/from-string'
import { sha256 } from '#sha256'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import type { CoinKey } from '../../protocols/coin/key.ts'
import type { Frame } from '../../protocols/core/frame.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Committee } from '../committee/committee.ts'
import { Engine } from '../engine/engine.ts'
import { RESEND } from '../engine/recovery.ts'
import type { Tenant } from '../engine/tenant.ts'
import { budgets } from '../limits.ts'
import type { LogEpoch } from '../log/epoch.ts'
import { LEAST_ROOM } from '../log/limits.ts'
import { LOG_PROTOCOLS, type OrderedLog } from '../log/log.ts'
import type { Membership } from '../membership/membership.ts'
import { MEMORY_PROTOCOLS, Memory } from '../memory/memory.ts'
import { Network, type NetworkComponents } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Transfer } from '../transfer/transfer.ts'
import type { ServiceMetrics } from './metrics.ts'
import type { Settings } from './settings.ts'

interface SessionInit
  extends Pick<
    Settings,
    'streams' | 'maxOpenInstances' | 'maxOpenBytes' | 'afresh' | 'ranBefore' | 'predicateName'
  > {
  readonly committee: Committee
  readonly coinKeys: ReadonlyMap<number, CoinKey>
  readonly ledger: Ledger
  readonly log: OrderedLog
  readonly transfer: Transfer
  readonly membership: Membership
  readonly app: Tenant
  readonly metrics: ServiceMetrics | undefined
  /** The session of the epoch before, whose counts this one goes on with. */
  readonly before: Session | undefined
  fault(peerId: string, fault: Omit<Fault, 'member'>, id: string | undefined): void
  failed(error: Error): void
}

export class Session {
  readonly network: Network
  readonly memory: Memory
  readonly engine: Engine

  private readonly logEpoch: LogEpoch
  private readonly refusedBefore: number
  private readonly failed: (error: Error) => void

  constructor(components: NetworkComponents, init: SessionInit) {
    const { committee, coinKeys, ledger, log, membership, failed } = init
    const { protocol, maxValueSize, members, epoch = 0 } = committee
    const self = members.findIndex(({ peerId }) => peerId === components.peerId.toString())
    const member: Member = {
      protocol,
      n: members.length,
      self,
      fingerprint: fromString(committee.fingerprint, 'hex'),
      maxValueSize,
      coinKeys,
      hash: sha256,
      withholders: new Set(),
    }
    const protocols = [...CATALOGUE[protocol].subProtocols, RESEND, ...LOG_PROTOCOLS, ...MEMORY_PROTOCOLS]
    const report = init.fault
    const fault = (reported: Fault, id?: string): void => {
      this.network.countFault(reported.member)
      report(members[reported.member].peerId, reported, id)
    }
    const largestValue = Math.max(maxValueSize, LEAST_ROOM)
    const shared = { largestValue, budgets: budgets(protocols, largestValue) }

    const network = new Network(components, {
      ...shared,
      committee,
      self,
      streams: init.streams,
      predicate: init.predicateName,
      protocols,
      frame: (from, frame) => this.receive(from, frame),
      fault,
      linkOpened: (peer) => {
        this.memory.linkOpened(peer)
        admitted(peer)
      },
    })
    const parts = { member, committee, privateKey: components.privateKey, ledger, network, fault, failed }
    const { afresh, ranBefore, maxOpenInstances, maxOpenBytes } = init
    const admitted = (peer: number): void => {
      this.engine.linkOpened(peer)
      this.logEpoch.linkOpened(peer)
    }
    const memory = new Memory({
      ...parts,
      afresh,
      ranBefore,
      logIsBehind: () => log.status().behind > 0,
      admitted,
    })
    const engine = new Engine({ ...shared, ...parts, epoch, memory, maxOpenInstances, maxOpenBytes })
    this.network = network
    this.memory = memory
    this.engine = engine
    this.failed = failed
    this.refusedBefore = init.before?.refusals ?? 0
    Object.assign(network.traffic, init.before?.network.traffic)
    this.logEpoch = log.enter({
      ...parts,
      memory,
      engine,
      transfer: init.transfer,
      riders: membership.sit(this),
    })
    const app = { ...init.app, passage: () => membership.passage }
    for (const tenant of [app, this.logEpoch]) engine.addTenant(init.metrics?.timed(tenant) ?? tenant)
  }

  get refusals(): number {
    return this.refusedBefore + this.engine.refusals
  }

  /** By the peer's own word, if it has given any. */
  logLengthOf(peerId: string): number | undefined {
    const { replica, peerIds } = this.logEpoch
    return replica.peers.lengthOf(peerIds.indexOf(peerId))
  }

  /** Throws if the store cannot be taken up. */
  async load(): Promise<void> {
    await this.engine.load()
    await this.logEpoch.load()
    await this.memory.start(this.engine)
  }

  /** Once the ledger is accepted. */
  start(): Promise<void> {
    this.engine.start()
    this.logEpoch.start()
    return this.network.listen()
  }

  /** The member says nothing more. */
  end(reason: Error): void {
    this.engine.stop(reason)
    this.memory.stop()
  }

  /** After `end`, and after any `load` or `start` that was under way. */
  stop(): Promise<void> {
    this.memory.stop()
    return this.network.stop()
  }

  problems(): Problem[] {
    return [this.network, this.memory, this.engine].flatMap((part) => part.problems())
  }

  /** Reading the store can fail, and a throw in a stream's listener would end the process. */
  private receive(from: number, frame: Frame): void {
    try {
      if (MEMORY_PROTOCOLS.includes(frame.protocol)) this.memory.receive(from, frame)
      else if (!this.memory.admits(from)) return
      else if (LOG_PROTOCOLS.includes(frame.protocol)) this.logEpoch.receive(from, frame)
      else this.engine.receive(from, frame)
    } catch (error) {
      this.failed(error as Error)
    }
  }
}
