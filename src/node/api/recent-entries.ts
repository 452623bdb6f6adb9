/** The beginnings of the log's last entries. An entry may be large, so each is read only once. */
import * as z from 'zod'
import type { LogStatus } from '../../log/types.ts'
import type { Mvba } from '../../service/types.ts'
import { asBuffer } from './answers.ts'
import { base64, count, named } from './schemas.ts'

const ENTRIES = 8
const START_BYTES = 240
const PATIENCE_MS = 1000

export const recentEntrySchema = named(
  'RecentEntry',
  z.object({
    index: count,
    size: count.describe('In bytes.'),
    start: base64.describe(`Its first ${START_BYTES} bytes.`),
  }),
)

export type RecentEntry = z.output<typeof recentEntrySchema>

export class RecentEntries {
  private entries: RecentEntry[] = []
  private reading: Promise<RecentEntry[]> | undefined

  constructor(private readonly service: Mvba) {}

  /** The oldest first. Callers share one reading. */
  read(log: LogStatus): Promise<RecentEntry[]> {
    this.reading ??= this.catchUp(log).finally(() => {
      this.reading = undefined
    })
    return this.reading
  }

  private async catchUp({ length, first }: LogStatus): Promise<RecentEntry[]> {
    const oldest = Math.max(first, length - ENTRIES)
    this.entries = this.entries.filter(({ index }) => index >= oldest)
    const from = oldest + this.entries.length
    if (from >= length) return this.entries
    try {
      const signal = AbortSignal.timeout(PATIENCE_MS)
      for await (const { index, value } of this.service.log({ from, follow: false, signal })) {
        this.entries.push({
          index,
          size: value.length,
          start: asBuffer(value).toString('base64', 0, START_BYTES),
        })
        if (index + 1 >= length) break
      }
    } catch {
      // The page matters most when the log cannot be read, and the status that it shows says why.
    }
    return this.entries
  }
}
