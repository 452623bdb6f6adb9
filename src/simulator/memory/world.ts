/** Guards on simulated stores and links. It checks the rules that hold under every schedule. */
import { Guard } from '../../memory/guard.ts'
import type { Mark } from '../../memory/lineage.ts'
import { pageOfWords, replyTo } from '../../memory/lists.ts'
import type { Condition, Message, Request, Standing } from '../../memory/types.ts'
import type { Random } from '../random.ts'
import { type Disk, EMPTY, write } from './disk.ts'
import type { Liar } from './liar.ts'

export class Violation extends Error {
  constructor(
    readonly kind: string,
    detail: string,
  ) {
    super(detail)
  }
}

export interface Seat {
  readonly self: number
  readonly liar: Liar | undefined
  disk: Disk
  /** Undefined while the member is down. */
  guard: Guard | undefined
  afresh: boolean
  /** Whether its store has ever been wiped or set back. */
  harmed: boolean
  /** The peers whose greetings this run has had. */
  greeted: Set<number>
  fetches: string[]
}

interface Letter {
  readonly from: number
  readonly to: number
  readonly condition: Condition
  readonly message: Message
}

/** Few, so that lists take several pages. */
const DECIDED_PAGE = 2

export class World {
  readonly t: number
  readonly seats: Seat[]
  readonly honest: Seat[]
  readonly reached = new Set<string>()
  /** The chance that a member dies in place of a write. */
  crashes = 0

  private letters: Letter[] = []
  private readonly signedAt = new Map<Mark, number>()
  private time = 0

  constructor(
    private readonly random: Random,
    liars: readonly (Liar | undefined)[],
    readonly storeless: boolean,
  ) {
    this.t = Math.floor((liars.length - 1) / 3)
    const blank = { disk: EMPTY, guard: undefined, afresh: false, harmed: false }
    this.seats = liars.map((liar, self) => ({ self, liar, ...blank, greeted: new Set(), fetches: [] }))
    this.honest = this.seats.filter(({ liar }) => liar === undefined)
  }

  start(seat: Seat, { afresh = false, ranBefore = false } = {}): void {
    this.kill(seat)
    seat.afresh = afresh
    seat.guard = new Guard({
      n: this.seats.length,
      t: this.t,
      self: seat.self,
      storeless: this.storeless,
      run: `${this.time++}`,
      stored: seat.disk,
      afresh,
      freshEra: this.time,
      ranBefore,
      owns: () => true,
      isDecided: (id) => seat.disk.decided.includes(id),
    })
    if (afresh) seat.disk = { ...seat.disk, noticedAt: this.time++ }
    this.relink(seat)
  }

  kill(seat: Seat): void {
    Object.assign(seat, { guard: undefined, greeted: new Set(), fetches: [] })
    this.letters = this.letters.filter(({ from, to }) => from !== seat.self && to !== seat.self)
  }

  relink(seat: Seat): void {
    for (const other of this.seats) {
      if (other === seat) continue
      seat.guard?.linkOpened(other.self)
      other.guard?.linkOpened(seat.self)
      this.step(other)
    }
    this.step(seat)
  }

  /** Delivers any one message, or with `loses` drops it as a failing link does. False if there is none. */
  deliver(loses = false): boolean {
    const { letters } = this
    if (letters.length === 0) return false
    const at = this.random.below(letters.length)
    const letter = letters[at]
    letters[at] = letters[letters.length - 1]
    letters.pop()
    if (loses) this.relink(this.seats[letter.from])
    else this.receive(letter)
    return true
  }

  drain(): void {
    for (let left = 20_000; this.deliver(); left--) {
      if (left === 0) throw new Violation('chatter', 'the members never fall silent')
    }
  }

  tick(seat: Seat): void {
    seat.guard?.tick()
    const attested = (id: string): boolean =>
      this.seats.filter(({ liar, guard, disk }) => liar ?? (guard && disk.decided.includes(id))).length >
      this.t
    for (const id of seat.fetches.filter(attested)) {
      seat.disk = write(seat.disk, { decided: [...seat.disk.decided, id].sort() })
      seat.fetches = seat.fetches.filter((other) => other !== id)
      seat.guard?.fetched(id)
      this.reached.add('fetched')
    }
    this.step(seat)
  }

  lie({ self, liar }: Seat, to: number): void {
    if (liar !== undefined) this.post(self, to, liar.condition, liar.unprompted(to))
  }

  /** What the engine would be told about an open instance. */
  standing(seat: Seat, id: string): Standing {
    const standing = seat.guard?.standing(id) ?? 'wait'
    if (standing === 'wait') {
      seat.guard?.held(id)
      this.step(seat)
    } else if (standing === 'speak' && seat.greeted.size < this.seats.length - this.t - 1) {
      throw new Violation('hasty', `member ${seat.self} speaks after ${seat.greeted.size} answers`)
    }
    return standing
  }

  /** The member's words in `id` reach some of the others, and it renews its mark. */
  speak(seat: Seat, id: string): void {
    seat.disk = write(seat.disk, { said: [...seat.disk.said, id] })
    for (const other of this.honest) {
      if (other === seat || other.guard === undefined || this.random.chance()) continue
      other.disk = write(other.disk, { heard: [...other.disk.heard, [seat.self, id]] })
    }
    seat.guard?.renew()
    this.step(seat)
  }

  private post(from: number, to: number, condition: Condition, message: Message): void {
    const { liar, guard } = this.seats[to]
    if (liar ?? guard) this.letters.push({ from, to, condition, message })
  }

  private receive({ from, to, condition, message }: Letter): void {
    const seat = this.seats[to]
    const { liar, guard, disk } = seat
    if (liar !== undefined) {
      const answer = liar.answer(from, message)
      if (answer !== undefined) this.post(to, from, liar.condition, answer)
    } else if (guard === undefined) return
    else if (message.type === 'list' || message.type === 'query') {
      this.post(to, from, guard.condition, answerFrom(disk, from, message))
    } else {
      const spoke = guard.standing('any') === 'speak'
      guard.receive(from, condition, message)
      if (message.type === 'greeting') {
        seat.greeted.add(from)
        if (message.yours !== undefined) this.checkNoticed(seat, message.yours)
        if (spoke && guard.condition === 'lost') this.reached.add('late proof')
      }
      this.step(seat)
    }
  }

  private checkNoticed({ self, disk, guard, afresh, harmed }: Seat, mark: Mark): void {
    const forgotten =
      harmed && !disk.signed.includes(mark) && (this.signedAt.get(mark) ?? -1) > disk.noticedAt
    if (forgotten && !afresh && guard?.condition !== 'lost') {
      throw new Violation('unnoticed', `member ${self} overlooks its mark ${JSON.stringify(mark)}`)
    }
  }

  private step(seat: Seat): void {
    const { guard, self } = seat
    if (guard === undefined) return
    const lost = guard.condition === 'lost'
    const { record, out, marks, sends, fetches } = guard.advance()
    const { condition } = guard
    this.reached.add(condition)
    if (!seat.harmed && (lost || condition === 'mending')) {
      throw new Violation('kept-out', `member ${self} has an intact store, and takes itself for ${condition}`)
    }
    if (record !== undefined && this.crashes > 0 && this.random.chance(this.crashes)) {
      this.reached.add('crash at a write')
      this.kill(seat)
      return
    }
    let { signed } = seat.disk
    for (const [to, message] of sends) {
      if (message.type === 'mark' && !this.signedAt.has(message.mark)) {
        this.signedAt.set(message.mark, this.time++)
        signed = [...signed, message.mark]
      }
      this.post(self, to, condition, message)
    }
    seat.fetches.push(...fetches)
    const { disk } = seat
    if (record === undefined && out === undefined && marks.length === 0 && signed === disk.signed) return
    seat.disk = write(disk, {
      record: record ?? disk.record,
      out: out ?? disk.out,
      marks: marks.length === 0 ? disk.marks : new Map([...disk.marks, ...marks]),
      signed,
      noticedAt: lost || seat.afresh ? this.time++ : disk.noticedAt,
    })
  }
}

function answerFrom({ heard, decided }: Disk, asker: number, request: Request): Message {
  if (request.type === 'query') return replyTo(request.ids, (id) => decided.includes(id))
  const { list, after } = request
  if (list === 'words') {
    const words = heard.filter(([peer]) => peer === asker).map(([, id]) => id)
    return pageOfWords(words, after)
  }
  const rest = decided.filter((id) => id > after)
  return { type: 'page', list, after, ids: rest.slice(0, DECIDED_PAGE), more: rest.length > DECIDED_PAGE }
}
