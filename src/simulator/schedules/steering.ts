/**
 * The attack that keeps binary agreement without CONF from ever deciding.
 *
 * A round that starts with both bits among the honest estimates is made to end the same way. All but
 * t honest members go ahead. Some send AUX(0) and some AUX(1), so they see both bits and will adopt the
 * coin c. The first of their coin shares, with the t faulty ones, gives c away. The t laggards have
 * heard nothing yet; now they hear only ¬c, from each other, from the faulty members and from those
 * ahead that happened to send it. They end with {¬c}: no decision, and the estimates differ again.
 *
 * With CONF the laggards also need n − t CONF({¬c}), but those ahead have confirmed {0, 1}. The network
 * falls quiet, the held messages must go, and everyone adopts c.
 *
 * In one agreement of five it aims at the stopping rule instead: the laggards hear only c and decide
 * alone, and the faulty members send them TERM and fall silent. The rest must still get their help.
 *
 * The attack needs the faulty members' votes, so in binary agreement it speaks for them.
 */
import { ABBA } from '../../../protocols/abba/abba.ts'
import type { AbbaMessage } from '../../../protocols/abba/messages.pb.ts'
import { BOTH, only } from '../../../protocols/abba/round.ts'
import { ABBBA } from '../../../protocols/abbba/abbba.ts'
import { ROUNDS_AHEAD } from '../../../protocols/coin/coin.ts'
import type { Frame } from '../../../protocols/core/frame.ts'
import { coinGroups, type Group } from '../../../protocols/core/group.ts'
import { CoinWatch } from '../coin-watch.ts'
import { entry, isNew } from '../collections.ts'
import { type Address, beside, type Packet, read, type Wire } from '../opponent.ts'
import type { Stage } from '../stage.ts'
import { Divider } from './divider.ts'

export class Steering {
  private readonly watch: CoinWatch
  /** By p, from the smallest sets up: a set cannot go on until its halves have. */
  private readonly sets = new Map<number, { divider: Divider; agreements: Map<number, Steered> }>()

  constructor(
    private readonly stage: Stage,
    private readonly wire: Wire,
  ) {
    this.watch = new CoinWatch(stage)
    for (const group of coinGroups(stage.settings.protocol, stage.committee.n).sort((a, b) => b.p - a.p)) {
      this.sets.set(group.p, { divider: new Divider(stage, wire, group), agreements: new Map() })
    }
  }

  overhear(packet: Packet): void {
    const { from, frame } = packet
    const message = read(frame, ABBA)
    if (message !== undefined) this.agreement(frame)?.overhear(from, message)
    const known = this.watch.hear(packet)
    if (known !== undefined && known.round > 0) {
      this.agreement(frame)?.learn(known.round, (known.coin[0] & 1) === 1)
    }
  }

  intercept(packet: Packet, to: number): boolean {
    const { protocol, p } = packet.frame
    if (protocol !== ABBA && protocol !== ABBBA) {
      return this.sets.get(p)?.divider.intercept(packet, to) ?? false
    }
    return !this.stage.faulty.has(to) && (this.agreement(packet.frame)?.intercept(packet, to) ?? false)
  }

  release(): boolean {
    return [...this.sets.values()].some(({ divider, agreements }) =>
      [divider, ...agreements.values()].some((holder) => holder.release()),
    )
  }

  /** Undefined for a set that does not exist, which a faulty member may name. */
  private agreement(frame: Frame): Steered | undefined {
    const set = this.sets.get(this.stage.settings.protocol === 'recursive' ? frame.p : 1)
    const tuple = frame.p * 256 + frame.theta
    return set && entry(set.agreements, tuple, () => new Steered(this.stage, this.wire, beside(frame, ABBA)))
  }
}

/** What the opponent has seen of one member in one round. */
interface Progress {
  /** The AUX that it holds, by bit. Undefined until it has sent its own. */
  aux?: [number, number]
}

/** One binary agreement under attack. */
class Steered {
  private readonly group: Group
  private readonly ahead: number[]
  private readonly laggards: number[]
  /** By round. The first two are public. */
  private readonly coins: (boolean | undefined)[] = [true, false]
  /** By member, the rounds that it has entered. */
  private readonly progress = new Map<number, Progress[]>()
  private readonly held = new Map<number, Packet[]>()
  private readonly answered = new Set<string>()
  /** Whether the laggards are led to decide alone. */
  private readonly tempts: boolean
  private speaking = false
  /** Once an honest member has decided, there is nothing left to win. */
  private lost = false

  constructor(
    private readonly stage: Stage,
    private readonly wire: Wire,
    private readonly address: Address<AbbaMessage>,
  ) {
    this.group = stage.group(address.p)
    this.tempts = stage.random.chance(0.2)
    this.ahead = stage.honestIn(this.group)
    this.laggards = this.ahead.splice(Math.max(this.ahead.length - this.group.t, 0))
  }

  overhear(from: number, { round, bval, aux, term }: AbbaMessage): void {
    if (this.lost) return
    // A set with too many faults can be led on to the last round, which takes long and proves nothing.
    if (term !== undefined || (round > ROUNDS_AHEAD + 2 && !this.stage.isSound(this.group))) {
      this.lost = true
      if (this.tempts && term !== undefined) {
        for (const member of this.laggards) this.speak(member, { round: 0, term })
      }
      for (const member of this.held.keys()) this.review(member)
      return
    }
    const rounds = entry(this.progress, from, () => [])
    if (bval !== undefined && rounds[round] === undefined) {
      rounds[round] = {}
      this.speak(from, { round, bval: false }, { round, bval: true })
      this.vote(from, round)
    }
    if (aux !== undefined) rounds[round] = { aux: aux ? [0, 1] : [1, 0] }
    this.review(from)
  }

  learn(round: number, coin: boolean): void {
    this.coins[round] = coin
    for (const member of this.laggards) {
      this.vote(member, round)
      this.review(member)
    }
  }

  intercept(packet: Packet, to: number): boolean {
    if (packet.frame.protocol === ABBA && this.stage.faulty.has(packet.from) && !this.speaking) return true
    if (this.lost || this.admit(packet, to)) return false
    entry(this.held, to, () => []).push(packet)
    return true
  }

  /** Gives way as little as it can: to one member, in the lowest round that has anything held. */
  release(): boolean {
    const roundOf = ({ frame }: Packet): number => read(frame, ABBA)?.round ?? -1
    const lowest = (packets: Packet[]): number => Math.min(...packets.map(roundOf))
    const [first] = [...this.held]
      .filter(([, packets]) => packets.length > 0)
      .map(([member, packets]) => ({ member, round: lowest(packets) }))
      .sort((a, b) => a.round - b.round)
    if (first !== undefined) this.review(first.member, (packet) => roundOf(packet) === first.round)
    return first !== undefined
  }

  /** The bit that `member` is to send AUX for, or undefined while it is to hear nothing. */
  private firstBit(member: number, round: number): boolean | undefined {
    const coin = this.coins[round]
    if (coin !== undefined) return this.tempts ? coin : !coin
    return this.laggards.includes(member) ? undefined : this.ahead.indexOf(member) % 2 === 0
  }

  /** The faulty members' AUX and CONF: a laggard's own bit for it, and the other bit for one ahead. */
  private vote(member: number, round: number): void {
    const first = this.firstBit(member, round)
    if (first === undefined || !isNew(this.answered, `${member} ${round}`)) return
    const lags = this.laggards.includes(member)
    this.speak(member, { round, aux: lags ? first : !first })
    if (round >= 2) this.speak(member, { round, conf: lags ? only(first) : BOTH })
  }

  private speak(to: number, ...messages: AbbaMessage[]): void {
    this.speaking = true
    for (const from of this.stage.faultyIn(this.group)) {
      for (const message of messages) this.wire.forge(from, [to], this.address, message)
    }
    this.speaking = false
  }

  /** Whether the packet suits the attack now. If so, it is counted as delivered. */
  private admit({ frame }: Packet, to: number): boolean {
    const rounds = this.progress.get(to)
    // The attack needs both bits among the inputs, so news of a 1 waits until the member has its input.
    const biased = read(frame, ABBBA)
    if (biased !== undefined) return rounds !== undefined || biased.a2 === false

    const { round, bval, aux, conf, term } = frame.message as AbbaMessage
    if (term !== undefined || rounds?.[round + 1] !== undefined) return true
    const progress = rounds?.[round]
    const first = this.firstBit(to, round)
    if (progress === undefined || first === undefined) return false
    if (progress.aux === undefined) return bval === first
    if (bval !== undefined) return true
    if (this.laggards.includes(to)) return aux === first || conf === only(first)
    if (aux === undefined) return true
    if (progress.aux[Number(aux)] + 1 >= this.group.n - this.group.t) return false
    progress.aux[Number(aux)]++
    return true
  }

  private review(member: number, goes = (packet: Packet) => this.lost || this.admit(packet, member)): void {
    const kept: Packet[] = []
    for (const packet of this.held.get(member) ?? []) {
      if (goes(packet)) this.wire.deliver(packet, member)
      else kept.push(packet)
    }
    this.held.set(member, kept)
  }
}
