/** Knows what every call was told, and finds the first promise of the log that is broken. */
import type { Pruned } from '../../log/canvass.ts'
import type { History } from '../../log/history.ts'
import type { Outcome } from '../../log/line.ts'
import type { Snapshot } from '../../log/snapshots.ts'
import { Walk } from '../../log/walk.ts'

export interface Violation {
  readonly kind: string
  readonly detail: string
}

/** A call that must return, unless its member crashes first. */
interface Call {
  readonly member: number
  readonly what: string
}

export class Referee {
  violation: Violation | undefined
  readonly reached = new Set<string>()
  /** The numbers of the entries, by index. */
  readonly log: number[] = []

  /** By entry: the members whose predicates accept it. */
  private readonly acceptors: (readonly number[])[] = []
  private readonly calls = new Set<Call>()
  /** The highest length that any call has been shown. */
  private shown = 0
  /** The highest index below which an honest member has been asked to prune. */
  private mayPrune = 0

  constructor(private readonly honest: readonly number[]) {}

  fail(kind: string, detail: string): void {
    this.violation ??= { kind, detail }
  }

  /** An entry is its number, in two bytes. */
  newEntry(acceptors: readonly number[]): Uint8Array {
    const number = this.acceptors.push(acceptors) - 1
    return Uint8Array.of(number >> 8, number)
  }

  accepts(member: number, entry: Uint8Array): boolean {
    return this.acceptors[numberOf(entry)].includes(member)
  }

  /** Reads the kept entries from index `from` on, as the member's app would. */
  read(member: number, history: History, from: number): void {
    const { first } = history.kept
    if (first > this.mayPrune)
      this.fail('lost', `member ${member} lacks entry ${first - 1}, which nobody has pruned`)
    for (const walk = new Walk(history, Math.max(from, first)); walk.index < history.written.length; ) {
      const { index } = walk
      for (const [place, value] of walk.next().entries()) this.saw(member, index + place, numberOf(value))
    }
  }

  appending(member: number, entry: Uint8Array, history: History): (outcome: Outcome) => void {
    const number = numberOf(entry)
    const call = { member, what: `the append of entry ${number}` }
    this.calls.add(call)
    return (outcome) => {
      if (!this.calls.delete(call)) this.fail('answered twice', call.what)
      if (typeof outcome === 'number') {
        this.shown = Math.max(this.shown, outcome + 1)
        if (outcome < history.written.length && this.log[outcome] === number) return
        this.fail(
          'lost',
          `member ${member} gave entry ${number} index ${outcome}, where its disk does not have it`,
        )
      } else if (this.acceptors[number].length === this.honest.length) {
        this.fail('kept out', `entry ${number} is valid at every honest member, and was ${outcome}`)
      } else this.reached.add(`had an entry ${outcome}`)
    }
  }

  syncing(member: number): (length: number) => void {
    const call = { member, what: 'a sync' }
    const least = this.shown
    this.calls.add(call)
    return (length) => {
      this.calls.delete(call)
      this.shown = Math.max(this.shown, length)
      if (length < least)
        this.fail('stale', `sync at member ${member} gave ${length}, after a call had seen ${least}`)
    }
  }

  pruning(member: number, before: number): (result: Pruned) => void {
    const call = { member, what: `a prune before ${before}` }
    this.calls.add(call)
    this.mayPrune = Math.max(this.mayPrune, before)
    return (first) => {
      this.calls.delete(call)
      if (typeof first !== 'number') this.fail('stall', `${call.what} at member ${member} was refused`)
      else if (first > 0) this.reached.add('pruned')
    }
  }

  restoring(member: number, { index, bytes }: Snapshot): void {
    const entries = this.log.slice(0, index).flatMap((number) => [number >> 8, number & 255])
    if (`${bytes}` !== `${entries}`) this.fail('false snapshot', `member ${member} restores one of ${index}`)
  }

  crashed(member: number): void {
    for (const call of this.calls) if (call.member === member) this.calls.delete(call)
  }

  /** Nothing is left to happen. */
  finish(lengths: readonly number[], owed: readonly Uint8Array[]): void {
    for (const { member, what } of this.calls)
      this.fail('stall', `${what} at member ${member} never returned`)
    if (lengths.some((length) => length !== this.log.length)) {
      this.fail('stall', `the logs end at ${lengths.join(', ')} of ${this.log.length} entries`)
    }
    for (const number of owed.map(numberOf)) {
      if (!this.log.includes(number))
        this.fail('kept out', `an honest member held entry ${number}, and it did not spread`)
    }
  }

  private saw(member: number, index: number, number: number): void {
    if (index < this.log.length) {
      if (this.log[index] === number) return
      this.fail(
        'order',
        `member ${member} has entry ${number} at index ${index}, and another has ${this.log[index]}`,
      )
    } else if (index > this.log.length) this.fail('order', `member ${member} skips index ${this.log.length}`)
    else if (this.log.includes(number)) this.fail('repeat', `entry ${number} got a second index`)
    else if (this.acceptors[number].length === 0)
      this.fail('invalid', `no honest member accepts entry ${number}`)
    this.log[index] = number
  }
}

function numberOf(entry: Uint8Array): number {
  return 256 * entry[0] + entry[1]
}
