/** Notices that members hold different decisions or logs. */
import type { Frame } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Instance } from '../../protocols/instance.ts'
import type { Problem } from '../problem.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Journal } from './journal.ts'

interface SplitsInit {
  readonly member: Member
  readonly peerIds: readonly { toString(): string }[]
  readonly ledger: Ledger
  readonly journal: Journal
  failed(error: Error): void
}

export class Splits {
  constructor(readonly init: SplitsInit) {}

  /** Once the ledger is open. Throws if this member was stopped by a split. */
  load(): void {}

  stepped(_id: string, _instance: Instance): void {}

  /** A frame has come for an instance that is decided here and not in memory. */
  late(_from: number, _frame: Frame): void {}

  /** Whether `member` holds the same as this one of `subject`, such as "the log". */
  compared(_subject: string, _member: number, _same: boolean): void {}

  problems(): Problem[] {
    return []
  }
}
