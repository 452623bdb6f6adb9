/** An instance that is in memory, with what the engine notes beside it. */
import type { Naming, Wait } from '../../protocols/core/agreement.ts'
import type { Frame } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import type { Instance, InstanceEvent } from '../../protocols/instance.ts'
import type { Standing } from '../memory/memory.ts'
import type { Summary } from './shelf.ts'
import type { Passage } from './tenant.ts'

/**
 * - `open`: this member waits for the decision. Only these count against the limits.
 * - `abandoned`, `decided`: it is here for the others' sake, and goes to the shelf when it is quiet.
 * - `halted`: it leaves once its last step is on disk.
 */
export type Phase = 'open' | 'abandoned' | 'decided' | 'halted'

export interface Resident {
  readonly id: string
  /**
   * Where the standing is not `speak`, a listener: a blank instance that is given only what others say
   * of the decision. No vote of this member's can count in it, and it has no journal.
   */
  readonly instance: Instance
  readonly standing: Standing
  /** Of a listener: what the journal holds that it stands in for. */
  readonly summary: Summary | undefined
  phase: Phase
  /** What has come since the last step. */
  events: InstanceEvent[]
  /** By member, this one included: the bytes that are held because of it. */
  readonly held: number[]
  /** Whether `held` counts this member's proposal. */
  charged?: boolean
  /** By peer: how things stood when it was last sent all that it lacked. */
  readonly served: { epoch: number; drops: number; at: number }[]
  /** Steps whose messages wait for a write. */
  unsent: number
  /** When it last took anything in, by `performance.now()`. */
  stirredAt: number
}

/** Whether the frame tells of a decision, and is no part of the agreement. */
export function isAboutDecision({ protocol }: Frame): boolean {
  return protocol === HALTING || protocol === FETCH
}

export function hasProposed({ instance, events }: Resident): boolean {
  return instance.proposed || events.some(({ type }) => type === 'proposal')
}

export function bytesOf({ held }: Resident): number {
  return held.reduce((sum, bytes) => sum + bytes, 0)
}

export function waitOf({ standing, instance }: Resident, passage: Passage, name: Naming): Wait {
  const held = passage !== 'open' && !instance.voting && !instance.behind && instance.decision === undefined
  if (held)
    return {
      words:
        passage === 'barred' ? 'the decisions of the committee before this one' : 'the change of members',
    }
  if (standing === 'speak' || instance.behind || instance.decision !== undefined) return instance.wait(name)
  return {
    words:
      standing === 'wait'
        ? "the others to confirm that this member's store is whole"
        : 'the others to decide without this member, which has forgotten what it said here',
  }
}
