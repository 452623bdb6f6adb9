/**
 * Keeps the members that were restored from one backup apart from those that were not.
 *
 * A restored committee may decide anew what was decided after the backup, so a store from before holds
 * another history. Each restoration therefore has a name, which every message of the memory carries:
 *
 * - A member takes nothing from a peer with another name. A restored one takes nothing before it knows the name.
 * - It stops if t + 1 peers have another name that is not of an earlier restoration. One of them is honest.
 * - A member that holds no history takes the name that t + 1 peers have, unless t + 1 have had its own.
 */
import type { Problem } from '../problem.ts'

export const RESTORATION_KEY = 'restoration'

/** How many restorations the store has been through, and a digest of the last one's backup. Empty for none. */
export const isRestoration = (name: string): boolean => /^([1-9]\d{0,8}-[0-9a-f]{16})?$/.test(name)
export const countOf = (name: string): number => Number(name.split('-')[0])

export const nextRestoration = (last: string, digest: string): string =>
  `${countOf(last) + 1}-${digest.slice(0, 16)}`

/** `admitted`: the peer's frames were dropped until now. `adopted`: `own` has changed. `left`: the member must stop. */
export type Outcome = 'admitted' | 'adopted' | 'left' | undefined

export class Restoration {
  /** By peer: the name that it last gave. */
  private readonly names = new Map<number, string>()

  constructor(
    private readonly t: number,
    public own: string,
    /** Whether the member holds nothing that could be of another history. */
    private blank: boolean,
  ) {}

  admits(peer: number): boolean {
    return (this.names.get(peer) ?? '') === this.own
  }

  hear(peer: number, name: string): Outcome {
    if (this.names.get(peer) === name) return undefined
    const before = this.admits(peer)
    this.names.set(peer, name)
    const attested = this.peersWith((other) => other === name).length > this.t
    if (this.blank && attested) {
      this.blank = false
      if (name !== this.own) {
        this.own = name
        return 'adopted'
      }
    }
    if (!this.blank && this.successors.length > this.t) return 'left'
    return this.admits(peer) && !before ? 'admitted' : undefined
  }

  /** Why the member stops, once it is `left`. */
  farewell(peerIds: readonly string[]): string {
    const others = this.successors.map((peer) => peerIds[peer]).join(', ')
    return `${others} have been restored from a backup that this member has not, so they may decide differently from what its store holds. The store is unchanged, and may have what the backup lacks. To join them, run \`ocior restore --whole-committee --replace\` with their backup.`
  }

  problems(peerIds: readonly string[]): Problem[] {
    const strangers = this.peersWith((name) => name !== this.own)
    if (strangers.length === 0) return []
    const describe = (name = ''): string =>
      name === '' ? 'was never restored' : `has the restoration ${name}`
    const theirs = strangers.map((peer) => `${peerIds[peer]} ${describe(this.names.get(peer))}`).join(', ')
    const message = `This member ${describe(this.own)}, but ${theirs}. It takes nothing from those. Either restore every member from one backup with --whole-committee, or put back the stores that were replaced.`
    return [{ kind: 'lost-store', message, blocking: strangers.length > this.t }]
  }

  private get successors(): number[] {
    return this.peersWith((name) => name !== this.own && countOf(name) >= countOf(this.own))
  }

  private peersWith(passes: (name: string) => boolean): number[] {
    const found = [...this.names].filter(([, name]) => passes(name))
    return found.map(([peer]) => peer).sort((a, b) => a - b)
  }
}
