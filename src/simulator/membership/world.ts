/**
 * The peers of one run, and the order in which things happen to them.
 *
 * Time goes in rounds, in each of which every peer has a turn. Whatever is due at a peer comes through one
 * of its channels, and the opponent holds up any channel: for a round, for many, or until nothing else can happen.
 */
import type { Committee } from '../../committee/committee.ts'
import type { Random } from '../random.ts'
import type { Topic } from './app.ts'
import { Epoch } from './epoch.ts'
import { Fakes, PEER_IDS } from './fakes.ts'
import { Peer } from './peer.ts'
import type { Plan } from './plan.ts'
import { Referee, Violation } from './referee.ts'
import { Traitors } from './traitors.ts'

/** A peer's channels. To `topic` is added the number of an ID, and to `link` and `answer` that of a peer. */
export const CHANNEL = {
  start: 0,
  log: 1,
  port: 2,
  operator: 3,
  heir: 4,
  topic: 5,
  link: 64,
  answer: 128,
  all: 192,
}

/** Far more than any run takes that comes to an end. */
const MOST_ROUNDS = 5000
/** A run has fallen silent once that many ticks in a row have led to no write. */
const IDLE_TICKS = 2

export class World {
  readonly referee = new Referee(this)
  readonly fakes: Fakes
  readonly traitors: Traitors
  readonly peers: Peer[] = []
  readonly byId = new Map<string, Peer>()
  readonly epochs: Epoch[] = []
  readonly topics: Topic[] = []
  round = 0
  /** Whether anything has happened in this round, or is about to. */
  busy = false
  /** The entries that wait to be put in the log. */
  appends = 0
  crashes: number

  /** The channels that are held up, each with its chance in a round of opening again. */
  private readonly stalled = new Map<number, number>()
  private stalls = 12
  private readonly unused: string[]
  private idleTicks = 0
  private wrote = false

  constructor(
    readonly plan: Plan,
    readonly random: Random,
  ) {
    this.fakes = new Fakes(plan.protocol, plan.wire)
    this.traitors = new Traitors(this)
    this.crashes = plan.crashes
    this.unused = [...PEER_IDS]
  }

  /** The latest epoch in which an honest member has sat, or else the first. */
  get present(): Epoch {
    return this.epochs.findLast(({ begun }) => begun) ?? this.epochs[0]
  }

  peer(peerId: string): Peer {
    return this.byId.get(peerId) as Peer
  }

  /** It does not start before it is given a committee file. */
  newPeer(faulty: boolean): Peer {
    const [peerId] = this.unused.splice(this.random.below(this.unused.length), 1)
    const peer = new Peer(this, peerId, this.peers.length, faulty)
    this.peers.push(peer)
    this.byId.set(peerId, peer)
    return peer
  }

  open(committee: Committee): void {
    this.epochs.push(new Epoch(this, committee, this.epochs.at(-1)))
  }

  /** Whether what is due on this channel happens now. */
  lets(peer: Peer, channel: number): boolean {
    const { plan, random } = this
    if (this.isStalled(peer, channel)) return false
    this.busy = true
    const dice = random.fraction()
    if (dice < plan.stall && this.stalls-- > 0) this.stall(peer, channel, random.pick([0, 0.1, 0.3]))
    return dice >= plan.stall + plan.lag
  }

  isStalled(peer: Peer, channel: number): boolean {
    return this.stalled.size > 0 && this.stalled.has(peer.number * CHANNEL.all + channel)
  }

  stall(peer: Peer, channel: number, chance: number): void {
    this.stalled.set(peer.number * CHANNEL.all + channel, chance)
  }

  written(): void {
    this.wrote = true
    this.idleTicks = 0
  }

  /** Until `enough` holds, or else until nothing is left to happen. Gives whether it held. */
  run(enough: () => boolean = () => false): boolean {
    const { random, stalled } = this
    for (this.idleTicks = 0; !enough(); ) {
      if (++this.round > MOST_ROUNDS) throw new Violation('stall', 'the members never fall silent')
      this.busy = this.wrote = false
      this.traitors.advance()
      for (const peer of random.shuffled(this.peers)) peer.turn()
      if (this.busy) {
        for (const [channel, chance] of stalled) if (random.chance(chance)) stalled.delete(channel)
        if (this.wrote) for (const { process } of this.peers) if (random.chance(0.3)) process?.heir?.tick()
      } else if (this.idleTicks < (stalled.size > 0 ? 1 : IDLE_TICKS)) {
        this.idleTicks++
        for (const { process } of this.peers) process?.tick()
      } else if (stalled.size > 0) stalled.delete(random.pick([...stalled.keys()]))
      else return false
    }
    return true
  }
}
