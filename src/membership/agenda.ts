/**
 * The tally of the notes that the log has carried. It follows from the log alone, so all members have the same.
 *
 * - An attempt runs for as long as n − t members approve one roster. So t members can neither start one,
 *   nor stop one that all others approve. When it stops, the next has another number.
 * - The epoch ends with the slot after which n − t members are closed for the running attempt.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import type { CommitteeMember } from '../committee/members.ts'
import { type Failure, MAX_ADDRESSES, type Note, type Wish } from './notes.ts'

export interface Terms {
  /** Peer IDs, in the committee's order. */
  readonly members: readonly string[]
  readonly t: number
}

export interface Running {
  /** Peer IDs, sorted as text. */
  readonly roster: readonly string[]
  /** The newcomers among them, with the addresses that the approvals give. */
  readonly added: readonly CommitteeMember[]
  /** Of the log, before the slot that started the attempt. */
  readonly length: number
}

export interface Agenda {
  /** The number of the attempt that runs, or else of the next. */
  readonly attempt: number
  /** Each member's latest, by member. */
  readonly notes: readonly Note[]
  readonly running?: Running
  /** The attempt before `attempt`, and the member whose note stopped it. */
  readonly stopped?: { readonly roster: readonly string[]; readonly by: number; readonly failure?: Failure }
  /** The fingerprint of the committee that takes over. No slot follows. */
  readonly ended?: string
}

const BLANK: Agenda = { attempt: 0, notes: [] }

/** As the log keeps it. An epoch begins with no bytes. */
export function decodeAgenda(bytes: Uint8Array): Agenda {
  return bytes.length === 0 ? BLANK : JSON.parse(toText(bytes))
}

export function encodeAgenda(agenda: Agenda): Uint8Array {
  return fromString(JSON.stringify(agenda))
}

export function rosterOf({ members }: Terms, { add, remove }: Wish): string[] {
  const staying = members.filter((member) => !remove.includes(member))
  return [...new Set([...staying, ...add.map(({ peerId }) => peerId)])].sort()
}

export function noteOf({ notes }: Agenda, member: number): Note | undefined {
  return notes.find((note) => note.member === member)
}

export function approves(terms: Terms, note: Note | undefined, roster: readonly string[]): boolean {
  return note?.approval !== undefined && rosterOf(terms, note.approval).join() === roster.join()
}

/** The members that are closed for the running attempt, and name this committee. */
export function closers({ attempt, notes }: Agenda, fingerprint: string): number[] {
  return notes
    .filter(({ closing }) => closing?.attempt === attempt && closing.fingerprint === fingerprint)
    .map(({ member }) => member)
}

/** `length` is that of the log before the note's slot. */
export function applyNote(terms: Terms, before: Agenda, note: Note, length: number): Agenda {
  if (before.ended !== undefined || note.serial <= (noteOf(before, note.member)?.serial ?? 0)) return before
  const quorum = terms.members.length - terms.t
  const notes = [...before.notes.filter(({ member }) => member !== note.member), note]
  const approvals = (roster: readonly string[]): Note[] => notes.filter((one) => approves(terms, one, roster))
  let agenda: Agenda = { ...before, notes: notes.sort((a, b) => a.member - b.member) }

  if (agenda.running !== undefined && approvals(agenda.running.roster).length < quorum) {
    const stopped = { roster: agenda.running.roster, by: note.member, failure: note.failure }
    agenda = { attempt: agenda.attempt + 1, notes, stopped }
  }
  if (agenda.running === undefined && note.approval !== undefined) {
    const roster = rosterOf(terms, note.approval)
    const approving = approvals(roster)
    if (approving.length >= quorum) {
      const newcomers = roster.filter((peerId) => !terms.members.includes(peerId))
      const added = newcomers.map((peerId) => entryOf(peerId, approving))
      agenda = { ...agenda, running: { roster, added, length } }
    }
  }
  const fingerprint = agenda.running && note.closing?.fingerprint
  const ended = fingerprint !== undefined && closers(agenda, fingerprint).length >= quorum
  return ended ? { ...agenda, ended: fingerprint } : agenda
}

/** What most approvals give comes first, so that t members cannot crowd out what all others gave. */
function entryOf(peerId: string, approving: readonly Note[]): CommitteeMember {
  const given = approving.flatMap(
    ({ approval }) => approval?.add.find((added) => added.peerId === peerId) ?? [],
  )
  const multiaddrs = byCount(given.flatMap((added) => [...new Set(added.multiaddrs)])).slice(0, MAX_ADDRESSES)
  const [name] = byCount(given.flatMap((added) => added.name ?? []))
  return { peerId, multiaddrs, ...(name && { name }) }
}

function byCount(texts: readonly string[]): string[] {
  const counts = new Map<string, number>()
  for (const text of texts) counts.set(text, (counts.get(text) ?? 0) + 1)
  return [...counts].sort(([, a], [, b]) => b - a).map(([text]) => text)
}
