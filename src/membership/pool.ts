/**
 * The signed notes that a member holds and the log has not carried: the latest of each member. It puts
 * them in its cuts, and passes them on, so that a note which one honest member proposes reaches all.
 */
import { type Agenda, noteOf } from './agenda.ts'
import {
  decodeRider,
  encodeRider,
  MAX_RIDER_SIZE,
  type Note,
  noteStatement,
  readNote,
  type SignedNote,
} from './notes.ts'
import type { Ports } from './ports.ts'

interface PoolInit {
  readonly fingerprint: string
  readonly members: readonly string[]
  agenda(): Agenda
}

export class Pool {
  /** By member. */
  private readonly held = new Map<number, { readonly note: Note; readonly signed: SignedNote }>()

  constructor(
    private readonly init: PoolInit,
    private readonly ports: Pick<Ports, 'verify' | 'blame'>,
  ) {}

  /** From member `first` on, and round. */
  pending(first = 0): SignedNote[] {
    const n = this.init.members.length
    const turn = ({ member }: Note): number => (member + n - (first % n)) % n
    return [...this.held.values()]
      .filter(({ note }) => note.serial > this.logged(note.member))
      .sort((a, b) => turn(a.note) - turn(b.note))
      .map(({ signed }) => signed)
  }

  /** What this member passes on: the shortest first, up to eight slots' worth. */
  relayed(): SignedNote[] {
    return within(
      8 * MAX_RIDER_SIZE,
      this.pending().sort((a, b) => a.text.length - b.text.length),
    )
  }

  /** What this member's cut in `slot` should carry. If not all notes fit, each member gets its turn. */
  rider(slot: number): Uint8Array | undefined {
    const notes = within(MAX_RIDER_SIZE, this.pending(slot))
    return notes.length > 0 ? encodeRider(notes) : undefined
  }

  /** A note whose signature is known to hold. */
  add(note: Note, signed: SignedNote): void {
    if (this.isNews(note)) this.held.set(note.member, { note, signed })
  }

  /** An honest member passes on at most one note of each member, and none that it has not checked. */
  hear(from: string, notes: readonly SignedNote[]): void {
    const read = this.read(notes)
    if (read === undefined) this.ports.blame(from)
    for (const [note, signed] of read ?? []) {
      if (this.isNews(note)) this.check(note, signed, (holds) => holds || this.ports.blame(from))
    }
  }

  /** Whether a cut may carry this, which rests on the signatures alone. `then` may be called at once. */
  checkRider(rider: Uint8Array, then: (valid: boolean) => void): void {
    const notes = decodeRider(rider)
    const read = (notes && this.read(notes)) ?? []
    if (read.length === 0) then(false)
    const verdicts: boolean[] = []
    for (const [note, signed] of read) {
      this.check(note, signed, (holds) => {
        if (verdicts.push(holds) === read.length) then(!verdicts.includes(false))
      })
    }
  }

  private read(notes: readonly SignedNote[]): [Note, SignedNote][] | undefined {
    const read = new Map<number, [Note, SignedNote]>()
    for (const signed of notes) {
      const note = this.known(signed.text) ?? readNote(signed.text, this.init.members.length)
      if (note === undefined || read.has(note.member)) return undefined
      read.set(note.member, [note, signed])
    }
    return [...read.values()]
  }

  /** Every member passes each note on, so most have been read before. */
  private known(text: string): Note | undefined {
    for (const { note, signed } of this.held.values()) if (signed.text === text) return note
  }

  private check(note: Note, signed: SignedNote, then: (holds: boolean) => void): void {
    const { fingerprint, members } = this.init
    const known = this.held.get(note.member)?.signed
    if (known?.text === signed.text && known.signature === signed.signature) {
      then(true)
      return
    }
    this.ports.verify(
      members[note.member],
      noteStatement(fingerprint, signed.text),
      signed.signature,
      (holds) => {
        if (holds) this.add(note, signed)
        then(holds)
      },
    )
  }

  private isNews({ member, serial }: Note): boolean {
    return serial > Math.max(this.logged(member), this.held.get(member)?.note.serial ?? 0)
  }

  private logged(member: number): number {
    return noteOf(this.init.agenda(), member)?.serial ?? 0
  }
}

/** The first of the notes that fit in so many bytes of JSON. */
function within(room: number, notes: readonly SignedNote[]): SignedNote[] {
  let size = 1
  return notes.filter((signed) => {
    size += JSON.stringify(signed).length + 1
    return size <= room
  })
}
