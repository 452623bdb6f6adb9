import type { Mark } from './lineage.ts'

/** `wait`: not known yet. `out`: the member may have forgotten what it said or decided there, so it only fetches. */
export type Standing = 'speak' | 'wait' | 'out'

/**
 * How a member's store stands, as the member tells it.
 *
 * - `unsure`: it has started, and too few peers have answered.
 * - `lost`: the store is empty or older, and the member does not yet know where it has spoken.
 * - `mending`: it knows that, and is getting back its decisions.
 */
export const CONDITIONS = ['unsure', 'lost', 'mending', 'intact'] as const
export type Condition = (typeof CONDITIONS)[number]

/** Whether a member in this condition knows where it may speak. */
export function isSettled(condition: Condition | undefined): boolean {
  return condition === 'mending' || condition === 'intact'
}

/** `words`: the unhalted instances in which the sender holds words of the asker. `decided`: those it has decided. */
export type List = 'words' | 'decided'

export interface Page {
  readonly type: 'page'
  readonly list: List
  /** The last ID of the page before, or nothing. */
  readonly after: string
  readonly ids: readonly string[]
  readonly more: boolean
}

export interface Reply {
  readonly type: 'reply'
  readonly decided: readonly string[]
  readonly undecided: readonly string[]
}

/** What the driver answers from the engine, with a page or a reply. */
export type Request =
  | { readonly type: 'list'; readonly list: List; readonly after: string }
  | { readonly type: 'query'; readonly ids: readonly string[] }

/** Each travels with its sender's condition, and may be lost or repeated. */
export type Message =
  /** `yours` is the newest mark that the sender holds of the receiver. `ask` asks for a greeting in return. */
  | { readonly type: 'greeting'; readonly yours: Mark | undefined; readonly ask: boolean }
  | { readonly type: 'mark'; readonly mark: Mark }
  | Request
  | Page
  | Reply

/** What the parts of the rules share. */
export interface Setting {
  readonly n: number
  readonly t: number
  /** A member without a store forgets at every restart, so it makes do with what the others still know. */
  readonly storeless: boolean
  /** By peer that has answered in this run: the condition that it last gave. */
  readonly peers: ReadonlyMap<number, Condition>
  /** Whether this member could have an instance of this ID. */
  owns(id: string): boolean
  isDecided(id: string): boolean
  send(to: number, message: Message): void
}
