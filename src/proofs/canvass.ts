/**
 * Gathers t + 1 signatures on one statement. Every member is asked, and asked again until it signs, so
 * neither a silent nor a lying one holds up the rest. The pauses only pace.
 *
 * Members whose logs lag cannot sign the newest head, and with only t + 1 in reach they may not be able
 * to catch up. So after a while the lengths that they have reported are tried as well, the longest first.
 * Only one report of each member counts, and the shortest of the honest ones is one that they all can sign.
 */
import { peerIdFromString } from '@libp2p/peer-id'
import { raceSignal } from 'race-signal'
import { fromString } from 'uint8arrays/from-string'
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import { type Chain, presentOf } from '../committee/handover.ts'
import { isSignedBy } from '../committee/identity.ts'
import { keyIdOf, type Note } from '../verify/format.ts'
import { signersNeeded } from '../verify/signers.ts'
import { type Statement, writeStatement } from '../verify/statements.ts'
import { decodeAnswer } from './witness.ts'

const FIRST_PAUSE_MS = 10
const LONGEST_PAUSE_MS = 640

export interface Members {
  /** From the first committee to the present one, which may change at any time. */
  chain(): Chain
  ask(peerId: string, question: Uint8Array, signal: AbortSignal): Promise<Uint8Array>
  fault(peerId: string, kind: FaultKind): void
}

/** Gives a head of that length, if it would do instead of the one that is wanted. */
export type Shorter = (length: number) => Statement | undefined

interface Petition {
  readonly statement: Statement
  readonly text: Uint8Array
  readonly signatures: Map<string, Uint8Array>
  /** Those that have signed, or owe an answer. */
  readonly asked: Set<string>
}

export class Canvass {
  private readonly petitions: Petition[] = []
  private readonly reported = new Set<string>()
  /** The shorter heads by length, and undefined for those that are being tried. */
  private readonly fallbacks = new Map<number, Statement | undefined>()
  private readonly faulty = new Set<string>()
  private readonly questions = new Set<AbortController>()
  private readonly result = Promise.withResolvers<Note>()

  constructor(
    private readonly members: Members,
    wanted: Statement,
    private readonly shorter: Shorter = () => undefined,
  ) {
    this.open(wanted)
  }

  async run(signal: AbortSignal): Promise<Note> {
    let timer: ReturnType<typeof setTimeout> | undefined
    const round = (pause: number): void => {
      if (pause > LONGEST_PAUSE_MS) this.fallBack()
      for (const petition of this.petitions) this.circulate(petition)
      timer = setTimeout(round, Math.min(pause, LONGEST_PAUSE_MS), 2 * pause)
    }
    signal.throwIfAborted()
    round(FIRST_PAUSE_MS)
    try {
      return await raceSignal(this.result.promise, signal)
    } finally {
      clearTimeout(timer)
      for (const question of this.questions) question.abort()
    }
  }

  private open(statement: Statement): void {
    const text = fromString(writeStatement(statement))
    this.petitions.push({ statement, text, signatures: new Map(), asked: new Set() })
  }

  private fallBack(): void {
    const [longest] = [...this.fallbacks].filter(([, head]) => head !== undefined).sort(([a], [b]) => b - a)
    if (longest === undefined) return
    this.open(longest[1] as Statement)
    this.fallbacks.set(longest[0], undefined)
  }

  private circulate(petition: Petition): void {
    // After a change of members, those who have signed may be enough.
    this.count(petition)
    for (const peerId of presentOf(this.members.chain()).members) {
      if (petition.asked.has(peerId) || this.faulty.has(peerId)) continue
      petition.asked.add(peerId)
      const question = new AbortController()
      this.questions.add(question)
      this.members
        .ask(peerId, petition.text, question.signal)
        .finally(() => this.questions.delete(question))
        .then(
          (answer) => this.receive(petition, peerId, answer),
          () => void petition.asked.delete(peerId),
        )
        .catch(this.result.reject)
    }
  }

  private async receive(petition: Petition, peerId: string, bytes: Uint8Array): Promise<void> {
    const answer = decodeAnswer(bytes)
    if (answer === undefined) this.blame(peerId, 'malformed')
    else if ('length' in answer) {
      petition.asked.delete(peerId)
      this.report(peerId, answer.length)
    } else if (await isSignedBy(peerIdFromString(peerId), petition.text, answer.signature)) {
      petition.signatures.set(peerId, answer.signature)
      this.count(petition)
    } else this.blame(peerId, 'invalid')
  }

  private report(peerId: string, length: number): void {
    const head = this.reported.has(peerId) ? undefined : this.shorter(length)
    if (head === undefined) return
    this.reported.add(peerId)
    if (!this.fallbacks.has(length)) this.fallbacks.set(length, head)
  }

  private count({ statement, signatures }: Petition): void {
    const chain = this.members.chain()
    const needed = signersNeeded(chain)
    const signers = presentOf(chain).members.filter((peerId) => signatures.has(peerId))
    if (signers.length < needed) return
    this.result.resolve({
      statement,
      chain: chain.handovers.length > 0 ? chain : undefined,
      signatures: signers
        .slice(0, needed)
        .map((name) => ({ name, keyId: keyIdOf(name), signature: signatures.get(name) as Uint8Array })),
    })
  }

  private blame(peerId: string, kind: FaultKind): void {
    this.faulty.add(peerId)
    this.members.fault(peerId, kind)
  }
}
