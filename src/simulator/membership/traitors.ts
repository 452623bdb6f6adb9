/** The faulty peers, who act as one and see all that happens. They stay faulty after they have left. */
import { MAX_MEMBERS } from '../../../protocols/core/group.ts'
import { type Chain, handoverStatement, type Succession, seatingOf } from '../../committee/handover.ts'
import type { Item, Page } from '../../membership/heir.ts'
import { encodeRider, type Note, noteStatement, type SignedNote, type Wish } from '../../membership/notes.ts'
import type { CeremonyView, View } from '../../membership/views.ts'
import { range } from '../collections.ts'
import { type Cut, type Epoch, endingOf } from './epoch.ts'
import { NO_HASH, sign, ZERO_KEY } from './fakes.ts'
import { ANY_VALUE } from './lists.ts'
import type { Peer } from './peer.ts'
import type { World } from './world.ts'

/** The first four are sure to be noticed. With `twoFaces` a new member confirms to some, and not to the rest. */
export const CHEATS = [
  'badShare',
  'badCommitment',
  'zeroKey',
  'twoDealings',
  'falseWord',
  'slander',
  'twoFaces',
] as const

export interface Cheat {
  readonly kind: (typeof CHEATS)[number]
  readonly cheater: Peer
  readonly victims: readonly Peer[]
}

const NOTES = [
  'none',
  'close at once',
  'close at once',
  'withhold closings',
  'close falsely',
  'waver',
] as const
const LISTS = ['none', 'empty', 'empty', 'false', 'false', 'true'] as const
const FALSE_VALUE = 'false'
/** Above any that an honest member gets to. */
const FAR = 1000

export class Traitors {
  /** Whether they take part in slots and in the real agreement. */
  readonly helps: boolean
  /** What the operators have last approved. */
  wish: Wish | undefined

  private cheat: Cheat | undefined
  private readonly notes: (typeof NOTES)[number]
  private readonly lists: (typeof LISTS)[number]
  /** The chance of each kind of lie in a view. */
  private readonly lying: number
  /** How many more wavering notes, cuts and needless pages they have. Without an end to those, no run would have one. */
  private budget = 8
  private serial = 0
  private stance = ''
  private readonly said = new Map<Peer, { readonly epoch: number; readonly signed: SignedNote }>()
  private readonly riders: { readonly epoch: Epoch; readonly rider: Uint8Array }[] = []

  constructor(private readonly world: World) {
    const { random } = world
    this.helps = random.chance(0.7)
    this.notes = random.pick(NOTES)
    this.lists = random.pick(LISTS)
    this.lying = random.pick([0, 0.05, 0.2])
  }

  /** Without one, the faulty new members take part in the ceremony as honest ones do. */
  plot(cheat: Cheat | undefined): void {
    const cheater = (cheat ?? this.cheat)?.cheater
    this.cheat = cheat
    if (cheater !== undefined) this.speak(cheater)
  }

  overhear(epoch: Epoch, rider: Uint8Array): void {
    this.riders.push({ epoch, rider })
  }

  advance(): void {
    const { world, wish, notes } = this
    const { present, random } = world
    if (world.plan.real)
      for (const { contests } of world.epochs) for (const one of contests.values()) one.advance?.()
    const { attempt, running, ended } = present.agenda
    if (present.faulty.length === 0 || notes === 'none' || wish === undefined || ended !== undefined) return
    const made = running && world.referee.made(present)
    const wavers = notes === 'waver' && random.chance(0.3) && this.budget-- > 0
    const stance = `${present.number} ${world.referee.wishes} ${notes === 'waver' || [attempt, made?.fingerprint]}`
    if (stance === this.stance && !wavers) return
    this.stance = stance
    const fingerprint = notes === 'close falsely' || (wavers && random.chance()) ? NO_HASH : made?.fingerprint
    const closes = fingerprint !== undefined && notes !== 'withhold closings'
    const approval = wavers && random.chance() ? undefined : { ...wish, since: attempt }
    const closing = closes ? { attempt: attempt + (wavers ? random.below(2) : 0), fingerprint } : undefined
    for (const peer of present.faulty) {
      const note = { member: present.members.indexOf(peer), serial: ++this.serial, approval, closing }
      this.said.set(peer, { epoch: present.number, signed: this.signNote(peer, present, note) })
      this.speak(peer)
    }
  }

  /** Theirs, if it is to win the next slot: one with no notes, with notes that were said long ago, or with false ones. */
  cut(epoch: Epoch): Cut | undefined {
    const { random } = this.world
    if (epoch.faulty.length === 0 || !random.chance(0.25) || this.budget-- <= 0) return undefined
    const dice = random.below(4)
    if (dice === 0) return { rider: encodeRider([this.forge(epoch.faulty[0], epoch)]), kind: 'false' }
    if (dice === 1 || this.riders.length === 0) return { rider: undefined, kind: 'faulty' }
    const old = random.pick(this.riders)
    return { rider: old.rider, kind: old.epoch === epoch ? 'faulty' : 'false' }
  }

  /** What a traitor says in place of `view`. */
  twist(from: Peer, to: Peer, view: View): View {
    const { world } = this
    const { chain } = from.process?.seat.lineage ?? {}
    const epoch = world.epochs[view.epoch]
    if (to.faulty || chain === undefined) return view
    const lies = (): boolean => this.lying > 0 && world.random.chance(this.lying)
    const said = this.said.get(from)
    const own = said?.epoch === view.epoch ? [said.signed] : undefined
    const attempt = FAR + view.epoch
    const running = { roster: [to.peerId], added: [], length: 0, root: NO_HASH }
    return {
      epoch: view.epoch,
      chain: lies()
        ? this.falseChain(chain, epoch)
        : (this.falseEnding(to, view) ?? (this.helps ? view.chain : undefined)),
      notes: lies() ? [this.forge(from, epoch)] : own,
      claim: lies() ? { attempt, running } : undefined,
      ceremony:
        view.ceremony &&
        (this.cheat?.cheater === from ? this.spoil(this.cheat, to, view.ceremony) : view.ceremony),
      handover: this.handover(from, chain, epoch, lies),
      settled: this.helps || undefined,
    }
  }

  list(): Page | undefined {
    const { random, referee, topics } = this.world
    if (this.lists === 'none') return undefined
    const ids = this.lists === 'empty' ? [] : topics.filter(() => random.chance()).map(({ id }) => id)
    if (this.lists === 'false' && ids.length > 0) referee.reached.add('was given a false list')
    return { items: this.query(ids) ?? [], more: random.chance(0.2) && this.budget-- > 0 }
  }

  query(ids: readonly string[]): Item[] | undefined {
    const { values } = this.world.referee
    if (this.lists === 'none') return undefined
    return ids.map((id) => [id, (this.lists === 'true' && values.get(id)) || FALSE_VALUE])
  }

  fetch(): Uint8Array | 'pruned' | undefined {
    return this.world.random.pick([ANY_VALUE, 'pruned', undefined])
  }

  /** Makes a traitor send all its views anew. */
  speak({ process }: Peer): void {
    for (const peer of this.world.peers) process?.links.reopen(peer)
    this.world.busy = true
  }

  private signNote({ peerId }: Peer, { committee }: Epoch, note: Note): SignedNote {
    const text = JSON.stringify(note)
    return { text, signature: sign(peerId, noteStatement(committee.fingerprint, text)) }
  }

  /** An honest member's withdrawal, which it never signed. */
  private forge(forger: Peer, epoch: Epoch): SignedNote {
    const member = epoch.members.indexOf(this.world.random.pick(epoch.honest))
    return this.signNote(forger, epoch, { member, serial: FAR })
  }

  /** Before the epoch has ended it is false, since the log goes on. */
  private succession(epoch: Epoch, early: boolean): Succession | undefined {
    const made = this.world.epochs.at(epoch.number + 1)?.committee ?? this.world.referee.made(epoch)
    return made && { ...seatingOf(made), ...endingOf(early ? epoch.logs[0] : epoch.log) }
  }

  private handover({ peerId }: Peer, chain: Chain, epoch: Epoch, lies: () => boolean): View['handover'] {
    const early = lies()
    const due = early || (this.helps && epoch.agenda.ended !== undefined)
    const succession = due ? this.succession(epoch, early) : undefined
    return (
      succession && {
        succession,
        signature: sign(peerId, lies() ? ANY_VALUE : handoverStatement(chain, succession)),
      }
    )
  }

  /** A handover that only they have signed, or the true chain with a committee that is not its last. */
  private falseChain(chain: Chain, epoch: Epoch): View['chain'] {
    const { epochs, fakes, random } = this.world
    if (epoch.number > 0 && random.chance()) return { chain, committee: epochs[epoch.number - 1].committee }
    const committee = fakes.committee(epoch.committee.members, `false ${epoch.number}`, chain)
    const succession = { ...seatingOf(committee), ...endingOf(epoch.log) }
    const statement = handoverStatement(chain, succession)
    const signatures = epoch.faulty.map(
      (peer) => [epoch.members.indexOf(peer), sign(peer.peerId, statement)] as const,
    )
    return { chain: { ...chain, handovers: [...chain.handovers, { ...succession, signatures }] }, committee }
  }

  /** For a peer that has only this epoch's file: the true chain with another last log, signed with old keys that have leaked. */
  private falseEnding({ process }: Peer, { epoch, chain: shown }: View): View['chain'] {
    const lineage = process?.seat.lineage
    if (shown === undefined || epoch === 0 || lineage?.chain !== undefined || lineage?.epoch !== epoch)
      return undefined
    const before = { ...shown.chain, handovers: shown.chain.handovers.slice(0, -1) }
    const succession = { ...shown.chain.handovers[epoch - 1], root: NO_HASH, length: FAR }
    const statement = handoverStatement(before, succession)
    const signatures = this.world.epochs[epoch - 1].members.map(
      ({ peerId }, member) => [member, sign(peerId, statement)] as const,
    )
    this.world.referee.reached.add('was shown a false end of the last log')
    return { ...shown, chain: { ...before, handovers: [...before.handovers, { ...succession, signatures }] } }
  }

  private spoil({ kind, cheater, victims }: Cheat, to: Peer, view: CeremonyView): CeremonyView {
    const { dealing, confirmation } = view
    const deal = (change: object): CeremonyView => ({
      ...view,
      dealing: dealing && [{ ...dealing[0], ...change }],
    })
    if (!victims.includes(to)) return view
    switch (kind) {
      case 'badShare':
        return deal({ share: NO_HASH })
      case 'badCommitment':
        return deal({ response: NO_HASH })
      case 'zeroKey':
        return deal({ points: [ZERO_KEY] })
      case 'twoDealings':
        return deal({ points: [NO_HASH] })
      case 'falseWord': {
        const digests = confirmation?.digests.with(
          this.world.random.below(confirmation.digests.length),
          NO_HASH,
        )
        return { ...view, confirmation: digests && { fingerprint: NO_HASH, digests } }
      }
      case 'slander': {
        const culprits = [to.peerId, ...range(MAX_MEMBERS - 1).map(() => 'z'.repeat(128))]
        return { attempt: view.attempt, failure: { kind: 'badShare', culprits, witness: cheater.peerId } }
      }
      case 'twoFaces':
        return { ...view, confirmation: undefined }
    }
  }
}
