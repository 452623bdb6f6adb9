/** Checks what must hold at every moment of a change of members, and what must hold once all have fallen silent. */
import { isLeaf } from '../../../protocols/core/group.ts'
import type { Committee } from '../../committee/committee.ts'
import type { Agenda } from '../../membership/agenda.ts'
import { CEREMONY_KEY, type CeremonyRecord } from '../../membership/ceremony.ts'
import type { Lineage } from '../../membership/lineage.ts'
import type { Landmark } from '../../membership/ports.ts'
import { type Case, caseOf } from './app.ts'
import { type Epoch, endingOf, LOG_KEY, type Log } from './epoch.ts'
import type { Peer } from './peer.ts'
import type { World } from './world.ts'

export class Violation extends Error {
  constructor(
    readonly kind: string,
    detail: string,
  ) {
    super(detail)
  }
}

function demand(holds: unknown, kind: string, detail: () => string): void {
  if (!holds) throw new Violation(kind, detail())
}

function hasInherited({ disk }: Peer, { number }: Epoch): boolean {
  return (disk.written<number>('inherited') ?? 0) >= number
}

export class Referee {
  readonly reached = new Set<string>()
  /** By ID: the decision, and the epoch that made it. */
  readonly values = new Map<string, string>()
  private readonly decidedIn = new Map<string, number>()
  /** How many changes the operators have set about. */
  wishes = 0

  /** By length. */
  private readonly roots: string[] = []
  /** By the epoch that hands over: the last committee that an honest member has made. */
  private readonly committees: Committee[] = []

  constructor(private readonly world: World) {}

  made({ number }: Epoch): Committee | undefined {
    return this.committees[number]
  }

  blamed(by: Peer, peer: Peer): void {
    demand(peer.faulty || by.faulty, 'accusation', () => `${by} blames the honest ${peer}`)
    this.reached.add('blamed a traitor')
  }

  prepares(peer: Peer, committee: Committee, { length, root }: Landmark): void {
    demand(length === 0 || this.roots[length] === root, 'fork', () => `${peer} copies a log that nobody has`)
    this.committees[(committee.epoch ?? 0) - 1] = committee
  }

  logged(peer: Peer, { roots }: Log): void {
    for (let length = 0; length < roots.length; length++) {
      this.roots[length] ??= roots[length]
      demand(
        this.roots[length] === roots[length],
        'fork',
        () => `${peer} has another entry at index ${length - 1}`,
      )
    }
  }

  /** A slot has been decided. `before` is the agenda before it. */
  slot(epoch: Epoch, before: Agenda): void {
    const { agenda, n, t, members } = epoch
    const { running, notes, ended } = agenda
    const staying = (remove: readonly string[]): string[] =>
      members.map(({ peerId }) => peerId).filter((peerId) => !remove.includes(peerId))
    if (running !== undefined) {
      const approving = notes.filter(({ approval }) => {
        const roster = approval && [
          ...new Set([...staying(approval.remove), ...approval.add.map(({ peerId }) => peerId)]),
        ]
        return roster?.length === running.roster.length && roster.every((one) => running.roster.includes(one))
      })
      demand(
        approving.length >= n - t,
        'unapproved',
        () => `an attempt runs with ${approving.length} approvals`,
      )
    }
    for (const { member, serial, closing } of before.notes) {
      const after = notes.find((note) => note.member === member)
      demand(after && after.serial >= serial, 'lemma', () => `an old note of ${members[member]} counts again`)
      const reopened = closing?.attempt === agenda.attempt && after?.closing === undefined
      if (reopened && !members[member].faulty) this.reached.add('took a closing back')
    }
    for (const { member, closing } of notes) {
      const peer = members[member]
      const early = closing !== undefined && !peer.faulty && !hasInherited(peer, epoch)
      demand(!early, 'lemma', () => `${peer} closes before it has inherited`)
    }
    if (agenda.attempt > before.attempt) this.reached.add('called off an attempt')
    if (ended !== undefined) this.ended(epoch, ended)
  }

  /** A step is on disk. */
  stepped(peer: Peer, epoch: Epoch, id: string, voting: boolean, value: string | undefined): void {
    if (value !== undefined) this.decided(peer, epoch, id, value)
    if (!voting) return
    const { attempt, notes } = epoch.agenda
    const closed = notes.some(
      ({ member, closing }) => epoch.members[member] === peer && closing?.attempt === attempt,
    )
    demand(!closed, 'lemma', () => `${peer} votes in ${id} while the log has it as closed`)
  }

  /** A heir takes a decision. */
  takes(peer: Peer, id: string, value: string, pruned: boolean): void {
    demand(this.values.get(id) === value, 'disagreement', () => `${peer} inherits a false value of ${id}`)
    const anyPrunes = this.world.peers.some(({ faulty, prunes }) => prunes && !faulty)
    demand(
      !pruned || anyPrunes,
      'lost',
      () => `${peer} gives up the value of ${id}, which no honest member has pruned`,
    )
    this.reached.add(pruned ? 'inherited a digest alone' : 'inherited a decision')
  }

  inherited(peer: Peer, epoch: Epoch): void {
    for (const [id, decidedIn] of this.decidedIn) {
      const held = decidedIn >= epoch.number || caseOf(peer, id).decision !== undefined
      demand(held, 'lemma', () => `${peer} has inherited, and lacks ${id}`)
    }
    const leavers = this.world.epochs[epoch.number - 1].honest.filter((one) => !epoch.members.includes(one))
    if (leavers.some(({ anchor }) => anchor === undefined))
      this.reached.add('inherited after a leaver had gone')
  }

  /** `peer` has moved on from epoch `from`, where it had `log`. */
  adopted(peer: Peer, { chain, committee, epoch }: Lineage, from: number, log: Log): void {
    const { epochs } = this.world
    const isTrue = epochs.at(epoch)?.committee.fingerprint === committee.fingerprint
    demand(isTrue && chain?.handovers.length === epoch, 'fork', () => `${peer} follows a false committee`)
    for (const [at, { slots, root }] of chain?.handovers.entries() ?? []) {
      const { honest, log: last, t } = epochs[at]
      demand(
        slots === last.slots && root === endingOf(last).root,
        'fork',
        () => `${peer} takes a false end of the log`,
      )
      if (epochs[at].left) continue
      epochs[at].left = true
      const holders = honest.filter(({ disk }) => (disk.load<Log>(LOG_KEY)?.slots ?? 0) >= slots).length
      demand(holders > t, 'lemma', () => `epoch ${at} is left while ${holders} honest members have its log`)
    }
    if (!epochs[from].members.includes(peer)) return
    if (epoch > from + 1) this.reached.add('slept through several changes')
    if (log.slots < epochs[from].log.slots) this.reached.add('missed the end of an epoch')
  }

  sits(peer: Peer, { epoch, share, committee }: Lineage): void {
    demand(
      epoch === 0 || share?.committee === committee.fingerprint,
      'lost',
      () => `${peer} sits without its share`,
    )
  }

  /** A leaver goes. Those who come after it must be able to do without it. */
  exited(peer: Peer): void {
    const { epochs } = this.world
    const next = epochs.at(epochs.findLastIndex(({ left, members }) => left && members.includes(peer)) + 1)
    demand(next && !next.members.includes(peer), 'lost', () => `${peer} exits, and has a seat`)
    if (next === undefined || next.left) return
    const heirs = next.honest.filter((heir) => hasInherited(heir, next)).length
    demand(heirs > next.t, 'lemma', () => `${peer} exits while ${heirs} honest members have inherited`)
  }

  /** Nothing is left to happen, and no timer to fire. */
  silent(): void {
    const { appends, epochs, peers, topics } = this.world
    const epoch = epochs[epochs.length - 1]
    for (const peer of peers) {
      if (peer.faulty || peer.process === undefined) continue
      const { seat, log } = peer.process
      const { failure } = peer.disk.load<CeremonyRecord>(CEREMONY_KEY) ?? {}
      const fair = failure?.culprits.some((culprit) => this.world.peer(culprit).faulty) ?? true
      demand(fair, 'accusation', () => `${peer} names only honest members for ${failure?.kind}`)
      if (!epoch.members.includes(peer)) {
        demand(seat.role === 'newcomer', 'stall', () => `${peer} has no seat, and stays ${seat.role}`)
        continue
      }
      const settled = seat.lineage.epoch === epoch.number && seat.settled
      demand(settled, 'stall', () => `${peer} does not settle in epoch ${epoch.number}`)
      demand(log.slots === epoch.log.slots && appends === 0, 'stall', () => `the log stands still at ${peer}`)
      const { gate, note, logged } = seat.council ?? {}
      demand(gate === 'open', 'stall', () => `${peer} stays ${gate}`)
      demand(note?.serial === (logged?.serial ?? 0), 'stall', () => `a note of ${peer} is never logged`)
      for (const { id, few, refused } of topics) {
        const owed = this.values.has(id) || (refused !== 'always' && few?.epoch !== epoch.number)
        demand(!owed || caseOf(peer, id).decision, 'stall', () => `${peer} never decides ${id}`)
      }
    }
  }

  private decided(peer: Peer, epoch: Epoch, id: string, value: string): void {
    const known = this.values.get(id)
    const anew = known !== undefined && (known !== value || this.decidedIn.get(id) !== epoch.number)
    demand(!anew, 'disagreement', () => `${peer} decides ${id} anew in epoch ${epoch.number}`)
    if (known !== undefined) return
    this.values.set(id, value)
    this.decidedIn.set(id, epoch.number)
    const { n, t, honest, faulty, committee, agenda } = epoch
    demand(agenda.ended === undefined, 'lemma', () => `${id} is first decided after its epoch has ended`)
    const voters = honest.filter(({ disk }) => {
      const { part } = disk.written<Case>(id) ?? {}
      return part?.epoch === epoch.number && part.voting
    }).length
    const isOneLeaf = committee.protocol === 'recursive' && isLeaf({ p: 1, first: 0, n, t })
    const needed = isOneLeaf ? 1 : n - t - faulty.length
    demand(voters >= needed, 'lemma', () => `${id} is decided while ${voters} honest members are voting`)
  }

  private ended(epoch: Epoch, fingerprint: string): void {
    const { world } = this
    const committee = world.fakes.committees.get(fingerprint)
    const roster = committee?.members.map(({ peerId }) => peerId).join()
    demand(
      roster === epoch.agenda.running?.roster.join(),
      'unapproved',
      () => 'the epoch ends for a committee that nobody approved',
    )
    world.open(committee as Committee)
    const next = world.epochs[epoch.number + 1]
    for (const peer of next.honest) {
      const { made } = peer.disk.written<CeremonyRecord>(CEREMONY_KEY) ?? {}
      const kept = made?.committee.fingerprint === fingerprint && peer.prepared.has(fingerprint)
      demand(kept, 'lost', () => `the epoch ends before ${peer} has kept its share`)
    }
    for (const id of this.values.keys()) {
      const holders = epoch.honest.filter(({ disk }) => disk.written<Case>(id)?.decision).length
      demand(holders > epoch.t, 'lemma', () => `the epoch ends while ${holders} honest members hold ${id}`)
    }
    for (const peer of epoch.faulty) world.traitors.speak(peer)
    const notes = {
      'changed twice or more': epoch.number > 0,
      'had a faulty leaver': epoch.faulty.some((peer) => !next.members.includes(peer)),
      'had a faulty newcomer': next.faulty.some((peer) => !epoch.members.includes(peer)),
      'replaced every member': epoch.members.every((peer) => !next.members.includes(peer)),
      'raised t': next.t > epoch.t,
      'lowered t': next.t < epoch.t,
      'shrank to one member': next.n === 1 && epoch.n > 1,
    }
    for (const [what, holds] of Object.entries(notes)) if (holds) this.reached.add(what)
  }
}
