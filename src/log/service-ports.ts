/** The ports of the log's rules, made of the service's engine, ledger, network and keys. */
import type { PrivateKey } from '@libp2p/interface'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Identity } from '../committee/identity.ts'
import type { Engine } from '../engine/engine.ts'
import type { Memory } from '../memory/memory.ts'
import type { Network } from '../network/network.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Pacer } from './pacer.ts'
import type { Ports } from './ports.ts'
import { slotInstance } from './slots.ts'
import { LOG, linksOver } from './wire.ts'

export interface LogInit {
  readonly member: Member
  readonly privateKey: PrivateKey
  readonly enabled: boolean
  readonly memory: Memory
  readonly engine: Engine
  readonly ledger: Ledger
  readonly network: Network
  /** The app's predicate of an entry. Never rejects. */
  predicate(value: Uint8Array): boolean | Promise<boolean>
  fault(fault: Fault): void
  failed(error: Error): void
}

interface Driver {
  readonly identity: Identity
  readonly pacer: Pacer
  /** Runs a call back into the rules. */
  act<Input>(step: (input: Input) => void, input: Input): void
  decided(slot: number): void
}

export function servicePorts(init: LogInit, { identity, pacer, act, decided }: Driver): Ports {
  const { ledger, network, engine, memory, predicate } = init
  const later = <Result>(result: Result | Promise<Result>, then: (result: Result) => void): void => {
    Promise.resolve(result).then((value) => act(then, value), init.failed)
  }
  return {
    disk: {
      get: (key) => ledger.get(key),
      // In parts, so that a ledger without a store copies it too, and keeps no frame alive.
      put: (key, value) => ledger.put(key, [value]),
      delete: (key) => ledger.delete(key),
      afterWrite: (then) => ledger.afterWrite(() => later(undefined, then)),
    },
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
      // A failure comes through the log's `stop`.
      fetch: (slot) =>
        void engine.decision(slotInstance(slot)).then(
          () => decided(slot),
          () => {},
        ),
      decision: (slot) => engine.journal.decision(slotInstance(slot)),
      inDoubt: (slot) => memory.standing(slotInstance(slot)) === 'wait',
    },
    judge: (value, then) => {
      const verdict = predicate(value)
      if (typeof verdict === 'boolean') return verdict
      later(verdict, then)
    },
    blame: (member, kind) => init.fault({ member, kind, protocol: LOG.name }),
    compared: (member, same) => engine.splits.compared('the log', member, same),
  }
}
