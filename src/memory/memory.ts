/** Whether this member's store holds all that it has said, and so where it may speak. */
import type { PrivateKey } from '@libp2p/interface'
import type { Frame } from '../../protocols/core/frame.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Committee } from '../committee/committee.ts'
import type { Network } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import type { Ledger } from '../store/ledger.ts'

export const MEMORY_PROTOCOLS: readonly SubProtocol[] = []

/** `wait`: not known yet. `out`: peers hold words that this member has forgotten, so it only fetches. */
export type Standing = 'speak' | 'wait' | 'out'

/** What the memory needs of the engine. */
export interface Instances {
  /** The instances that have not halted here and hold numbered messages of `member`. */
  wordsOf(member: number): string[]
  /** `standing` may now give other answers. */
  standingChanged(): void
}

interface MemoryInit {
  readonly member: Member
  readonly committee: Committee
  readonly privateKey: PrivateKey
  readonly ledger: Ledger
  readonly network: Network
  readonly afresh: boolean
  readonly ranBefore: boolean
  fault(fault: Fault): void
  failed(error: Error): void
}

export class Memory {
  constructor(readonly init: MemoryInit) {}

  /** Once the ledger is open. */
  async start(_instances: Instances): Promise<void> {}

  stop(): void {}

  standing(_id: string): Standing {
    return 'speak'
  }

  /** This member is about to say something that it must remember. Call it before `ledger.afterWrite`. */
  spoke(): void {}

  /** The engine holds `id` back, because its standing is `wait`. */
  held(_id: string): void {}

  linkOpened(_member: number): void {}

  receive(_from: number, _frame: Frame): void {}

  problems(): Problem[] {
    return []
  }
}
