/** The peers that one transfer asks, each one question at a time. One that is of no use rests for a growing while. */
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import type { Sources } from '../log/service-ports.ts'
import { type Answer, decodeAnswer, encodeQuestion, type Question } from './wire.ts'

const LONGEST_REST = 16
const LIAR_REST = 240
/** After this many questions in vain, nothing waits for the peer that can do without it. */
const HOPELESS = 4

/**
 * How long a stage waits, in all, for what it may do without: so many ticks, and one more for each so many
 * bytes that come. So a faulty peer cannot hold it up by trickling what only that peer has kept.
 */
const GRACE = { first: 40, most: 240, bytesPerTick: 2 ** 16 }

export interface TransferPorts {
  /** Calls back once, with undefined if no answer came. Gives a function after which it does not. */
  ask(peerId: string, question: Uint8Array, then: (answer: Uint8Array | undefined) => void): () => void
  afterWrite(then: () => void): void
  blame(peerId: string, kind: FaultKind): void
}

/** What an answer was good for. */
export type Use = 'useful' | 'useless' | 'false'

interface Peer {
  cancel?: () => void
  rest: number
  failures: number
}

export class Suppliers {
  private readonly peers = new Map<string, Peer>()
  private grace = GRACE.first

  constructor(
    private readonly ports: TransferPorts,
    private readonly sources: Sources,
  ) {}

  get all(): readonly string[] {
    return this.sources().peerIds
  }

  /** The highest number that an honest peer has reached, by what each says. */
  honestlyReached(numberOf: (peerId: string) => number): number {
    const reached = this.groups.map(({ members, t }) => members.map(numberOf).sort((a, b) => b - a)[t] ?? 0)
    return Math.max(...reached)
  }

  /** Whether this holds of all but t of the peers of each committee. */
  allButFaulty(holds: (peerId: string) => boolean): boolean {
    const others = this.all.filter((peerId) => !holds(peerId))
    return this.groups.every(
      ({ members, t }) => others.filter((peerId) => members.includes(peerId)).length <= t,
    )
  }

  /** Those that can be asked now, the one that has waited longest first. */
  get free(): string[] {
    const { all } = this
    const known = [...this.peers].filter(([, { cancel, rest }]) => cancel === undefined && rest === 0)
    const ready = known.map(([peerId]) => peerId).filter((peerId) => all.includes(peerId))
    return [...all.filter((peerId) => !this.peers.has(peerId)), ...ready]
  }

  /** Whether it is still worth waiting for any but these peers. */
  mayWaitBeyond(heard: (peerId: string) => boolean): boolean {
    const isHopeful = (peerId: string): boolean => (this.peers.get(peerId)?.failures ?? 0) < HOPELESS
    return this.hasGrace && this.all.some((peerId) => !heard(peerId) && isHopeful(peerId))
  }

  get hasGrace(): boolean {
    return this.grace > 0
  }

  renewGrace(): void {
    this.grace = GRACE.first
  }

  /** A tick has passed in waiting for something that the transfer may do without. */
  spendGrace(): void {
    this.grace--
  }

  earnGrace(bytes: number): void {
    this.grace = Math.min(GRACE.most, this.grace + bytes / GRACE.bytesPerTick)
  }

  /** `take` gets undefined if no answer came that can be read. */
  ask(peerId: string, question: Question, take: (answer: Answer | undefined) => Use): void {
    const peer = this.peers.get(peerId) ?? { rest: 0, failures: 0 }
    this.peers.delete(peerId)
    this.peers.set(peerId, peer)
    peer.cancel = this.ports.ask(peerId, encodeQuestion(question), (bytes) => {
      peer.cancel = undefined
      const answer = bytes && decodeAnswer(bytes)
      const use = take(answer)
      if (use === 'false' || (bytes !== undefined && answer === undefined)) {
        this.ports.blame(peerId, answer === undefined ? 'malformed' : 'invalid')
        peer.failures = HOPELESS
        peer.rest = LIAR_REST
      } else if (use === 'useless') peer.rest = Math.min(LONGEST_REST, 2 ** peer.failures++)
      else peer.failures = 0
    })
  }

  tick(): void {
    for (const peer of this.peers.values()) peer.rest = Math.max(0, peer.rest - 1)
  }

  stop(): void {
    for (const { cancel } of this.peers.values()) cancel?.()
  }

  private get groups(): readonly { readonly members: readonly string[]; readonly t: number }[] {
    const { peerIds, faulty, groups = [{ members: peerIds, t: faulty }] } = this.sources()
    return groups
  }
}
