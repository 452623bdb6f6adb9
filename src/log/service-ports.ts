/** The ports of the log's rules, made of the service's engine, ledger, network and keys. */
import type { PrivateKey } from '@libp2p/interface'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Identity } from '../committee/identity.ts'
import type { Engine } from '../engine/engine.ts'
import { Journal } from '../engine/journal.ts'
import type { Memory } from '../memory/memory.ts'
import type { Network } from '../network/network.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Pacer } from './pacer.ts'
import type { Point } from './point.ts'
import type { LastingPorts, Ports, Riders } from './ports.ts'
import { slotInstance } from './slots.ts'
import { LOG, linksOver } from './wire.ts'

export interface LogInit {
  readonly ledger: Ledger
  readonly enabled: boolean
  /** The committee's, which a change of members leaves as it is. */
  readonly maxValueSize: number
  /** The app's predicate of an entry. Never rejects. */
  predicate(value: Uint8Array): boolean | Promise<boolean>
  failed(error: Error): void
}

/** The peers to copy from, without this member, and how many of them may be faulty. */
export type Sources = () => {
  readonly peerIds: readonly string[]
  readonly faulty: number
  /** If they are of several committees: each of those, with its own number of faulty members. */
  readonly groups?: readonly { readonly members: readonly string[]; readonly t: number }[]
}

/** What the log needs of src/transfer. */
export interface Carrier {
  jump(point: Point, sources: Sources, options: { signal: AbortSignal }): Promise<void>
  fetchSnapshot(sources: Sources, signal: AbortSignal): Promise<{ barren: boolean }>
}

export interface EpochInit {
  readonly member: Member
  readonly privateKey: PrivateKey
  readonly memory: Memory
  readonly engine: Engine
  readonly network: Network
  readonly transfer: Carrier
  readonly riders: Riders
  fault(fault: Fault): void
}

/** Runs a call back into the rules. */
export type Act = <Input>(step: (input: Input) => void, input: Input) => void

interface Driver {
  readonly identity: Identity
  readonly pacer: Pacer
  readonly act: Act
  decided(slot: number): void
  transfer(point: Point): void
}

function laterBy(act: Act, { failed }: LogInit) {
  return <Result>(result: Result | Promise<Result>, then: (result: Result) => void): void => {
    Promise.resolve(result).then((value) => act(then, value), failed)
  }
}

export function lastingPorts(init: LogInit, act: Act): LastingPorts {
  const { ledger, predicate } = init
  const later = laterBy(act, init)
  const journal = new Journal(ledger)
  return {
    disk: {
      get: (key) => ledger.get(key),
      // In parts, so that a ledger without a store copies it too, and keeps no frame alive.
      put: (key, value) => ledger.put(key, [value]),
      delete: (key) => ledger.delete(key),
      afterWrite: (then) => ledger.afterWrite(() => later(undefined, then)),
    },
    decisions: {
      get: (slot) => journal.decision(slotInstance(slot)),
      drop: (slot) => journal.forget(slotInstance(slot)),
    },
    judge: (value, then) => {
      const verdict = predicate(value)
      if (typeof verdict === 'boolean') return verdict
      later(verdict, then)
    },
  }
}

export function epochPorts(log: LogInit, init: EpochInit, driver: Driver): Ports {
  const { network, engine, memory } = init
  const { identity, pacer, act, decided, transfer } = driver
  const later = laterBy(act, log)
  const { disk, judge } = lastingPorts(log, act)
  return {
    disk,
    judge,
    transfer,
    riders: init.riders,
    keys: {
      sign: (statement, then) => {
        memory.spoke()
        later(identity.sign(statement), then)
      },
      verify: (statement, signatures, then) => later(identity.verify(statement, signatures), then),
    },
    links: linksOver(network),
    agreement: {
      propose: (slot, cut) => {
        pacer.proposed(slot)
        engine.propose(slotInstance(slot), cut)
      },
      isResting: () => pacer.resting,
      // A failure comes through the log's `stop`, and a slot that has become past is not wanted.
      fetch: (slot) =>
        void engine.decision(slotInstance(slot)).then(
          () => decided(slot),
          () => {},
        ),
      decision: (slot) => engine.journal.decision(slotInstance(slot)),
      inDoubt: (slot) => memory.standing(slotInstance(slot)) === 'wait',
      closePast: () => engine.closePast(),
    },
    blame: (member, kind) => init.fault({ member, kind, protocol: LOG.name }),
    compared: (member, same) => engine.splits.compared('the log', member, same),
  }
}
