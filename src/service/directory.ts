/** The names that a member shows, as its committee changes. */
import type { Committee } from '../committee/committee.ts'
import { type Names, namesOf } from '../committee/names.ts'
import { readAdded } from '../membership/wish.ts'
import type { Run } from './run.ts'
import type { Settings } from './settings.ts'

export class Directory {
  /** With what they were made of, since status is asked for often. */
  private last: { committee: Committee; added: unknown; names: Names } | undefined

  constructor(
    private readonly self: string,
    private readonly settings: Settings,
  ) {}

  names(run: Run | undefined): Names {
    const seat = run?.epochs?.membership.seat
    const { committee, leavers = [] } = seat?.lineage ?? { committee: this.settings.committee }
    const added = seat?.claim.running?.added
    if (this.last?.committee === committee && this.last.added === added) return this.last.names
    const others = [{ peerId: this.self }, ...leavers, ...(added ?? []).map(readAdded)]
    const names = namesOf(committee.members, others, this.settings.names)
    this.last = { committee, added, names }
    return names
  }
}
