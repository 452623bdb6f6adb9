/**
 * Notices that members hold different decisions or logs, which takes more than t faults or lost stores.
 *
 * Up to t members may lie about what they hold, so those that differ are only named. Among t + 1 one is
 * honest. Then this member stops, and notes that in its store, so that a restart does not hide it.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Frame } from '../../protocols/core/frame.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { claimedDigest } from '../../protocols/halting/halting.ts'
import type { Instance } from '../../protocols/instance.ts'
import { SplitError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Journal } from './journal.ts'

/** Holds the words with which this member stopped. */
const SPLIT_KEY = 'split'

/** Of each peer, the latest subjects on which it differs. A faulty one can differ on every instance. */
const SUBJECTS_KEPT = 64

interface SplitsInit {
  readonly member: Pick<Member, 'protocol' | 'n'>
  readonly peerIds: readonly { toString(): string }[]
  readonly ledger: Pick<Ledger, 'get' | 'put' | 'afterWrite'>
  readonly journal: Pick<Journal, 'digest'>
  failed(error: Error): void
}

export class Splits {
  /** By member, the oldest first. */
  private readonly differences = new Map<number, Set<string>>()

  constructor(private readonly init: SplitsInit) {}

  /** Once the ledger is open. Throws if this member was stopped by a split. */
  load(): void {
    const words = this.init.ledger.get(SPLIT_KEY)
    if (words !== undefined) throw new SplitError(toText(words))
  }

  stepped(id: string, { dissenters }: Pick<Instance, 'dissenters'>): void {
    for (const member of dissenters) this.compared(subjectOf(id), member, false)
  }

  /** A frame has come for an instance that is decided here and not in memory. */
  late(from: number, frame: Frame): void {
    const claimed = claimedDigest(frame)
    const own = claimed && this.init.journal.digest(frame.id)
    if (claimed && own && !equalBytes(claimed, own)) this.compared(subjectOf(frame.id), from, false)
  }

  /** Whether `member` holds the same as this one of `subject`, such as "the log". */
  compared(subject: string, member: number, same: boolean): void {
    if (same) {
      this.differences.get(member)?.delete(subject)
      return
    }
    const subjects = this.differences.get(member) ?? new Set()
    this.differences.set(member, subjects.add(subject))
    const [oldest] = subjects
    if (subjects.size > SUBJECTS_KEPT) subjects.delete(oldest)

    const others = [...this.differences].filter(([, theirs]) => theirs.has(subject)).map(([other]) => other)
    const { protocol, n } = this.init.member
    if (others.length > committeeGroup(protocol, n).t) this.stop(subject, others)
  }

  problems(): Problem[] {
    return [...this.differences].flatMap(([member, [subject]]) => {
      const cause = 'Either it is faulty, or the committee has split. Tell its operator.'
      const message = `${this.init.peerIds[member]} differs from this member on ${subject}. ${cause}`
      return subject === undefined ? [] : { kind: 'split' as const, message, blocking: false }
    })
  }

  private stop(subject: string, others: number[]): void {
    const { ledger, peerIds, failed } = this.init
    const words = [
      `This member has stopped, because ${others.map((member) => peerIds[member]).join(', ')} differ from it on ${subject}.`,
      'More members than the committee tolerates were faulty or lost their stores.',
      "Agree with the other operators which side goes on, and move the other side's stores aside.",
    ].join(' ')
    ledger.put(SPLIT_KEY, fromString(words))
    ledger.afterWrite(() => failed(new SplitError(words)))
  }
}

function subjectOf(id: string): string {
  const name = id.slice(1)
  return id[0] === 'a' ? `the decision for ${JSON.stringify(name)}` : `slot ${name} of the log`
}
