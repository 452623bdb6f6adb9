/**
 * The steps of the safety proofs, checked on what honest members send.
 *
 * Most have one form: behind an honest X stand so many honest Y. A quorum of n − t holds n − 2t honest
 * members, and one of 2t + 1 holds t + 1. A threshold that is off by one breaks such a step in many
 * runs, where it breaks agreement itself in very few.
 */
import { ABBA } from '../../protocols/abba/abba.ts'
import type { AbbaMessage } from '../../protocols/abba/messages.pb.ts'
import { ABBBA } from '../../protocols/abbba/abbba.ts'
import { COIN } from '../../protocols/coin/coin.ts'
import { fromBitmap } from '../../protocols/core/bitmap.ts'
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Span } from '../../protocols/core/frame.ts'
import type { Group } from '../../protocols/core/group.ts'
import { Tally } from '../../protocols/core/tally.ts'
import { ELECTION } from '../../protocols/election/election.ts'
import { HASH_DISPERSAL } from '../../protocols/hash/dispersal.ts'
import { RBA } from '../../protocols/rba/rba.ts'
import { RECURSIVE } from '../../protocols/recursive/half.ts'
import { RELAXED_DISPERSAL } from '../../protocols/relaxed/dispersal.ts'
import { UA } from '../../protocols/ua/ua.ts'
import { entry, range } from './collections.ts'
import { type Packet, read } from './opponent.ts'
import type { Stage } from './stage.ts'

/** A message says `claim`, which takes `least` honest senders of `premise`, and none of `opposite`. */
type Claim = [claim: string, premise?: string, least?: number, opposite?: string]

const RECEIPT = 'receipt('

type Pair = { receiver: Uint8Array; sender?: Uint8Array }

/** What honest members have sent under one tuple. */
class Said {
  readonly claims = new Map<string, Tally>()
  /** Their SYMBOL messages, by sender and receiver. */
  readonly pairs = new Map<number, Pair[]>()

  add(claim: string, member: number): void {
    entry(this.claims, claim, () => new Tally()).add(member)
  }

  count(claim: string): number {
    return this.claims.get(claim)?.size ?? 0
  }
}

export class Lemmas {
  private readonly tuples = new Map<number, Said>()

  constructor(private readonly stage: Stage) {}

  /** Takes an honest message, and returns what is wrong with it, if anything. */
  hear(packet: Packet, to: Span): string | undefined {
    const { from, frame } = packet
    const group = this.stage.group(frame.p)
    const said = this.said(frame.p, frame.theta)
    const count = (claim: string): number => said.count(claim)
    this.notePair(said, packet, to)
    if (read(frame, RECURSIVE)) this.noteFinish(packet, group)
    for (const [claim, premise, least = 0, opposite] of this.claims(packet, to.first, group)) {
      said.add(claim, from)
      this.noteComplete(said, claim, group)
      let flaw: string | undefined
      if (opposite !== undefined && count(opposite) > 0) flaw = `against an honest ${opposite}`
      else if (premise !== undefined && count(premise) < least) {
        flaw = `on ${count(premise)} honest ${premise}, where there must be ${least}`
      }
      if (flaw !== undefined && this.stage.isSound(group)) {
        return `member ${from} sent ${claim} in ${frame.protocol.name} of S_${frame.p} ${flaw}`
      }
    }
  }

  /** In `relaxed`, what is wrong if an honest member asks its predicate now. Its own decoding may be any value. */
  judges(member: number): string | undefined {
    const { settings, committee } = this.stage
    const knows = (rank: number): boolean =>
      ['SI2(1)', 'TERM(1)'].some((claim) => this.said(1, rank).claims.get(claim)?.has(member))
    if (settings.protocol !== 'relaxed' || range(committee.n).some(knows)) return undefined
    return `member ${member} judged a value before it sent SI2(1) or TERM(1)`
  }

  private said(p: number, theta: number): Said {
    return entry(this.tuples, p * 256 + theta, () => new Said())
  }

  /** Two members match if each sent the other the same two symbols. */
  private notePair(said: Said, { from, frame }: Packet, { first, n }: Span): void {
    const pair = read(frame, UA)?.symbol
    if (pair === undefined) return
    const sent = entry(said.pairs, from, () => [])
    for (let to = first; to < first + n; to++) {
      const back = to === from ? undefined : said.pairs.get(to)?.[from]
      sent[to] = pair
      if (back === undefined || !equalBytes(pair.receiver, back.sender ?? back.receiver)) continue
      if (!equalBytes(back.receiver, pair.sender ?? pair.receiver)) continue
      said.add(`matches of member ${from}`, to)
      said.add(`matches of member ${to}`, from)
    }
  }

  /** The honest proposers whose dispersals have enough honest receipts to be complete. */
  private noteComplete(said: Said, claim: string, group: Group): void {
    if (!claim.startsWith(RECEIPT) || said.count(claim) < this.receipts(group)) return
    const proposer = Number.parseInt(claim.slice(RECEIPT.length), 10)
    if (!this.stage.faulty.has(proposer)) said.add('complete dispersals', proposer)
  }

  /** How many honest receipts a complete dispersal shows. The proposer's own is on the wire only in a bitmap. */
  private receipts({ n, t }: Group): number {
    const { protocol, upgrade } = this.stage.settings
    return n - 2 * t - (protocol === 'hash' && !upgrade ? 0 : 1)
  }

  /** Either half's confirmation lets a member into the ballots on both. */
  private noteFinish({ from, frame }: Packet, { p, n, t }: Group): void {
    if (this.said(p, frame.theta).count('FINISH') + 1 < n - 2 * t) return
    for (const theta of [0, 1]) this.said(p, theta).add('quorums of FINISH', from)
  }

  private claims({ from, frame }: Packet, to: number, group: Group): Claim[] {
    const { n, t } = group
    const quorum = n - 2 * t
    const abba = read(frame, ABBA)
    if (abba) return this.agreementClaims(abba, group, frame.p !== group.p)

    const dispersal = read(frame, HASH_DISPERSAL)
    if (dispersal) {
      const { vote, lock, ready, finish, finished } = dispersal
      const named = (bitmap: Uint8Array): number[] => fromBitmap(bitmap, n) ?? []
      if (vote) return named(vote.proposers).map((j) => [`VOTE(${j})`])
      if (lock) return named(lock).map((j) => [`LOCK(${j})`, `VOTE(${j})`, quorum])
      if (ready) return named(ready).map((j) => [`READY(${j})`, `LOCK(${j})`, quorum])
      const proposers = finished ? named(finished) : finish ? [to] : []
      return proposers.map((j) => [`receipt(${j})`, `READY(${j})`, quorum])
    }
    if (read(frame, RELAXED_DISPERSAL)?.vote) return [[`receipt(${to})`]]

    if (read(frame, ELECTION)?.election) return [['ELECTION', `receipt(${from})`, this.receipts(group)]]
    if (read(frame, ELECTION)?.confirm) return [['CONFIRM', 'ELECTION', quorum]]
    const round = read(frame, COIN)?.round
    if (round === 0) return [['a share', 'complete dispersals', quorum]]
    if (round !== undefined) return [['a share', `AUX(${round})`, quorum]]

    const { si1, si2 } = read(frame, UA) ?? {}
    const e = this.stage.settings.protocol === 'relaxed' ? 2 * t : t
    if (si1 !== undefined) return [si1 ? ['SI1(1)', `matches of member ${from}`, n - e - t - 1] : ['SI1(0)']]
    if (si2 !== undefined) return [si2 ? ['SI2(1)', 'SI1(1)', n - e - t] : ['SI2(0)']]
    const ready = read(frame, RBA)?.ready
    if (ready !== undefined) return [[`READY(${+ready})`, `SI2(${+ready})`, quorum, `READY(${+!ready})`]]
    if (read(frame, RECURSIVE)) return [['FINISH', 'READY(1)', quorum]]
    const biased = read(frame, ABBBA)
    if (biased === undefined) return []
    const claim = biased.a1 || biased.a2 ? 'a1 = 1 or a2 = 1' : 'a2 = 0'
    return [this.stage.settings.protocol === 'recursive' ? [claim, 'quorums of FINISH', 1] : [claim]]
  }

  private agreementClaims(
    { round, bval, aux, term }: AbbaMessage,
    { n, t }: Group,
    onVerdict: boolean,
  ): Claim[] {
    const quorum = n - 2 * t
    if (term !== undefined) return [[`TERM(${+term})`, `AUX(any, ${+term})`, quorum, `TERM(${+!term})`]]
    if (aux !== undefined) {
      return [[`AUX(${round})`, `BVAL(${round}, ${+aux})`, t + 1], [`AUX(any, ${+aux})`]]
    }
    if (bval === undefined) return [[`CONF(${round})`, `AUX(${round})`, quorum]]
    const claim = `BVAL(${round}, ${+bval})`
    if (round > 0) return [[claim, `AUX(${round - 1})`, quorum]]
    if (onVerdict) return [[claim]]
    if (this.stage.settings.protocol === 'relaxed') return [[claim, `SI2(${+bval})`, bval ? t + 1 : 1]]
    return [bval ? [claim, 'a1 = 1 or a2 = 1', 1] : [claim, 'a2 = 0', quorum]]
  }
}
