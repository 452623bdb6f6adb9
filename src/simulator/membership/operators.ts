/** What the operators and the app do in a run, and what they may expect of it. */
import { committeeGroup } from '../../../protocols/core/group.ts'
import type { Council } from '../../membership/council.ts'
import type { Wish } from '../../membership/notes.ts'
import { range } from '../collections.ts'
import type { Epoch } from './epoch.ts'
import type { Peer } from './peer.ts'
import { Violation } from './referee.ts'
import { CHEATS } from './traitors.ts'
import type { World } from './world.ts'

/** More than the crashes and wavering notes of a run can undo. */
const MOST_TIMEOUTS = 12

export class Operators {
  constructor(private readonly world: World) {}

  play(): void {
    const { world } = this
    const { plan, random } = world
    const faulty = this.faultsAmong(plan.n)
    const peers = range(plan.n).map((at) => world.newPeer(at < faulty))
    const members = peers.map(({ peerId }) => peerId).sort()
    const first = world.fakes.committee(
      members.map((peerId) => ({ peerId, multiaddrs: [] })),
      'first',
    )
    world.open(first)
    for (const peer of peers) peer.anchor = first
    for (let left = plan.changes; left > 0; left--) {
      const epoch = world.present
      if (random.chance(0.25))
        random.pick([this.tooFew, this.secondThoughts, this.absent, this.cheat, this.cheat]).call(this, epoch)
      if (world.present === epoch) this.change(epoch, this.roster(epoch))
      if (left === 1 || random.chance(0.3)) this.settle()
    }
  }

  /** n − t honest members approve, some after a rival roster or after giving up. It must go through with no timer. */
  private change(epoch: Epoch, roster: readonly Peer[]): void {
    const { world } = this
    const { random } = world
    const approving = this.quorum(epoch)
    if (random.chance(0.1)) {
      const rival = this.roster(epoch)
      this.approve(
        epoch,
        epoch.honest.filter(() => random.chance()),
        rival,
      )
      world.referee.reached.add('had rival rosters')
    }
    const wish = this.approve(epoch, approving, roster)
    if (random.chance(0.15)) {
      this.order(epoch, approving[0], 3 + random.below(6), (council) => {
        council.giveUp()
        council.approve(wish)
      })
    }
    const sleeper = epoch.honest.find((peer) => !approving.includes(peer) && !roster.includes(peer))
    if (random.chance()) sleeper?.crash(0)
    const leavers = world.epochs[epoch.number - 1]?.honest.filter((peer) => !epoch.members.includes(peer))
    for (const leaver of leavers ?? []) if (random.chance(0.3)) leaver.crash(0)
    if (!world.run(() => world.present !== epoch)) {
      throw new Violation('stall', `a change that ${approving.length} honest members approve does not finish`)
    }
  }

  private tooFew(epoch: Epoch): void {
    const { n, t, honest, faulty } = epoch
    this.approve(
      epoch,
      this.world.random.shuffled(honest).slice(0, n - t - faulty.length - 1),
      this.roster(epoch),
    )
    this.settle()
    if (epoch.agenda.attempt > 0 || epoch.agenda.running)
      throw new Violation('unapproved', 'too few start an attempt')
    this.world.referee.reached.add('had too few approvals')
  }

  /** Approvals are withdrawn and timers fire at any moment, so the change may finish or not. */
  private secondThoughts(epoch: Epoch): void {
    const { random, referee } = this.world
    const wish = this.approve(epoch, epoch.honest, this.roster(epoch))
    for (const peer of epoch.honest) {
      if (random.chance()) continue
      const undo = random.pick([
        (council: Council) => council.withdraw(),
        (council: Council) => council.giveUp(),
      ])
      const delay = 2 + random.below(10)
      this.order(epoch, peer, delay, undo)
      if (random.chance(0.4))
        this.order(epoch, peer, delay + random.below(4), (council) => council.approve(wish))
    }
    this.settle()
    referee.reached.add('had withdrawals and timers')
  }

  private absent(epoch: Epoch): void {
    const { world } = this
    const absent = world.newPeer(false)
    this.approve(epoch, this.quorum(epoch), [...this.roster(epoch), absent])
    this.settle()
    for (const peer of epoch.honest) {
      const awaited = peer.process?.seat.awaited().join()
      if (awaited !== absent.peerId)
        throw new Violation('unnamed', `${peer} does not name the newcomer that never came`)
    }
    world.referee.reached.add('named a newcomer that never came')
  }

  /** A new member cheats in the ceremony. Afterwards it may take part in another attempt with the same roster. */
  private cheat(epoch: Epoch): void {
    const { world } = this
    const { random, referee, traitors } = world
    const roster = this.roster(epoch)
    const cheater = roster.find(({ faulty }) => faulty)
    if (cheater === undefined) return
    const kind = random.pick([...CHEATS, 'twoFaces'] as const)
    const [victim, spared] = random.shuffled(roster.filter(({ faulty }) => !faulty))
    const share = random.pick([0.5, 0.8])
    const victims = world.peers.filter((peer) => peer === victim || (peer !== spared && random.chance(share)))
    traitors.plot({ kind, cheater, victims })
    this.approve(epoch, this.quorum(epoch), roster)
    this.settle()
    if (CHEATS.indexOf(kind) < CHEATS.indexOf('falseWord')) {
      const { running, notes } = epoch.agenda
      // A cheater that is first to accuse another is named as the witness.
      const named = notes.some(
        ({ failure }) => failure && [failure.witness, ...failure.culprits].includes(cheater.peerId),
      )
      if (running || !named)
        throw new Violation('unnamed', `the attempt is not called off for ${kind} of ${cheater}`)
      referee.reached.add('named a cheating dealer')
    }
    if (world.present === epoch && epoch.agenda.running) {
      for (const peer of epoch.honest) this.order(epoch, peer, 0, (council) => council.withdraw())
      this.settle()
    }
    traitors.plot(undefined)
    if (world.present === epoch && random.chance()) this.change(epoch, roster)
  }

  /** Runs to silence. Only then do the timers of members that still hold proposals back fire. */
  private settle(): void {
    const { world } = this
    for (let left = MOST_TIMEOUTS; left > 0; left--) {
      world.run()
      const epoch = world.present
      const holding = epoch.honest.filter(({ process }) => process?.seat.council?.aim)
      if (holding.length === 0) break
      for (const peer of holding) this.order(epoch, peer, 0, (council) => council.giveUp())
      world.referee.reached.add('gave up on a timer')
    }
    world.referee.silent()
  }

  /** All honest members, or just n − t of them. */
  private quorum({ honest, n, t }: Epoch): Peer[] {
    const { random } = this.world
    return random.shuffled(honest).slice(0, random.chance() ? n : n - t)
  }

  private faultsAmong(n: number): number {
    const { plan, random } = this.world
    const { t } = committeeGroup(plan.protocol, n)
    return random.chance(0.8) ? t : random.below(t + 1)
  }

  /** One with no more traitors than it can bear. Its newcomers start, each with the file of any committee so far. */
  private roster(epoch: Epoch): Peer[] {
    const { world } = this
    const { random } = world
    const n = random.pick([
      epoch.n,
      epoch.n,
      epoch.n,
      4,
      4,
      1,
      Math.max(1, epoch.n - 1),
      random.chance(0.2) ? epoch.n + 1 : 2,
    ])
    const faults = this.faultsAmong(n)
    const kept = random.pick([0, 0.7, 0.7, 0.7, 1])
    const fill = (count: number, faulty: boolean): Peer[] => {
      const staying = (faulty ? epoch.faulty : epoch.honest).filter(() => random.chance(kept)).slice(0, count)
      return [...staying, ...range(count - staying.length).map(() => this.enlist(epoch, faulty))]
    }
    return [...fill(faults, true), ...fill(n - faults, false)]
  }

  /** A member that has been removed may come back, with its store and the present committee's file. */
  private enlist(epoch: Epoch, faulty: boolean): Peer {
    const { world } = this
    const former = world.epochs.flatMap(({ honest }) => honest).find(({ anchor }) => anchor === undefined)
    if (former !== undefined && !faulty && world.random.chance(0.7)) {
      former.anchor = epoch.committee
      world.referee.reached.add('enlisted a former member')
      return former
    }
    const peer = world.newPeer(faulty)
    peer.anchor = world.epochs[world.random.below(epoch.number + 1)].committee
    return peer
  }

  /** The app's calls come with the approvals, so that instances are in flight when the members close. */
  private approve(epoch: Epoch, peers: readonly Peer[], roster: readonly Peer[]): Wish {
    const { world } = this
    const { plan, random, topics } = world
    const wish = {
      add: roster
        .filter((peer) => !epoch.members.includes(peer))
        .map(({ peerId }) => ({ peerId, multiaddrs: [] })),
      remove: epoch.members.filter((peer) => !roster.includes(peer)).map(({ peerId }) => peerId),
    }
    const delay = plan.real ? random.below(8) : 0
    for (const peer of peers) this.order(epoch, peer, delay, (council) => council.approve(wish))
    world.traitors.wish = wish
    world.referee.wishes++
    world.appends += random.below(3)
    for (const _ of range(plan.real ? 1 : 1 + random.below(3))) {
      const few = { epoch: epoch.number, peers: epoch.honest.filter(() => random.chance()) }
      topics.push({
        id: `ID ${String(topics.length).padStart(2, '0')}`,
        round: world.round + random.below(8),
        few: random.chance(0.15) ? few : undefined,
        refused: random.chance(0.7) ? 'never' : random.pick(['at first', 'at first', 'always']),
      })
    }
    return wish
  }

  private order(epoch: Epoch, peer: Peer, delay: number, run: (council: Council) => void): void {
    peer.orders.push({ epoch: epoch.number, round: this.world.round + delay, run })
  }
}
