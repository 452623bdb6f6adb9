/**
 * The decisions of which this member got only the digest, since others had pruned the value.
 *
 * Some of those may have lied, while a member that has the value was slow or away. So a value that fits the
 * digest is taken whenever it comes, and each read asks the peers again before it gives up.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { type Frame, note } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import type { FetchMessage } from '../../protocols/halting/messages.pb.ts'
import { PrunedError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import type { Parts } from './parts.ts'

/** How long a read waits for peers that do not answer. */
const PATIENCE_MS = 2000

/** How long the last miss stays among the problems. */
const NOTICE_MS = 600_000

export function prunedError(id: string, missed: boolean): PrunedError {
  const cause = missed
    ? 'the other members had pruned its value before this one got it'
    : 'its value has been pruned at this member'
  return new PrunedError(`${JSON.stringify(id.slice(1))} is decided, but ${cause}. Only its SHA-256 is kept.`)
}

interface Search {
  readonly awaited: Set<number>
  readonly timer: ReturnType<typeof setTimeout>
}

export class Missed {
  private readonly searches = new Map<string, Search>()
  private lastAt = Number.NEGATIVE_INFINITY

  constructor(private readonly parts: Parts) {}

  /** A fetch has ended with the digest alone. */
  settle(id: string, digest: Uint8Array): void {
    const { journal, ledger, tenantOf, guard } = this.parts
    journal.learn(id, { digest })
    if (tenantOf(id)?.ordered) this.lastAt = performance.now()
    ledger.afterWrite(() =>
      guard(() => {
        this.giveUp(id)
        if (journal.isPruned(id)) tenantOf(id)?.missed?.(id.slice(1))
      }),
    )
  }

  /** Someone waits for the value, and will get it or an error. */
  seek(id: string): void {
    const { network, guard } = this.parts
    if (this.searches.has(id)) return
    const peers = [...network.peerIds.keys()].filter((peer) => network.link(peer)?.outbox !== undefined)
    for (const peer of peers) network.send(id, note(FETCH, peer, { ask: true }))
    const timer = setTimeout(() => guard(() => this.giveUp(id)), peers.length > 0 ? PATIENCE_MS : 0)
    this.searches.set(id, { awaited: new Set(peers), timer })
  }

  /** A frame has come for an instance that has halted here. */
  late(from: number, { id, protocol, message }: Frame): void {
    if (protocol !== FETCH) return
    const { halted, decided, value } = message as FetchMessage
    if (value !== undefined) this.take(from, id, value)
    else if (halted || decided === undefined) return
    const awaited = this.searches.get(id)?.awaited
    if (awaited?.delete(from) && awaited.size === 0) this.giveUp(id)
  }

  stop(): void {
    for (const id of this.searches.keys()) this.end(id)
  }

  problems(): Problem[] {
    if (performance.now() - this.lastAt >= NOTICE_MS) return []
    const message =
      'This member lacked decisions whose values the others had pruned, and has only their digests. If it needs such values, let the others keep more.'
    return [{ kind: 'behind', message, blocking: false }]
  }

  private take(from: number, id: string, value: Uint8Array): void {
    const { journal, ledger, member, fault, decided } = this.parts
    const entry = journal.entry(id)
    if (entry?.fate !== 'missed') return
    if (equalBytes(member.hash(value), entry.digest)) {
      journal.learn(id, { ...entry, value })
      ledger.afterWrite(() => decided(id, value, true))
      this.end(id)
    } else fault({ member: from, kind: 'invalid', protocol: FETCH.name }, id)
  }

  private giveUp(id: string): void {
    this.end(id)
    if (this.parts.journal.isPruned(id)) this.parts.refuse(id, prunedError(id, true))
  }

  private end(id: string): void {
    clearTimeout(this.searches.get(id)?.timer)
    this.searches.delete(id)
  }
}
