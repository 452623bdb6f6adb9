/** What the member has done of late, kept here so that the page's charts are full as soon as it opens. */
import { type Histogram, register } from 'prom-client'
import * as z from 'zod'
import { DECISION_SECONDS } from '../../service/metrics.ts'
import type { Mvba } from '../../service/types.ts'
import { count, named } from './schemas.ts'

const SAMPLE_MS = 2000
/** A quarter of an hour. */
const SAMPLES = 450

export const sampleSchema = named(
  'Sample',
  z.object({
    secondsAgo: z.number(),
    logLength: count,
    decisions: count.describe("Since the start, with the log's own instances."),
    decisionSeconds: z.number().describe('The sum of the times that those took.'),
  }),
)

export type Sample = z.output<typeof sampleSchema>

export class Activity {
  private readonly taken: (Omit<Sample, 'secondsAgo'> & { at: number })[] = []
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly service: Mvba) {}

  async start(): Promise<void> {
    this.timer ??= setInterval(() => this.take(), SAMPLE_MS).unref()
    await this.take()
  }

  stop(): void {
    clearInterval(this.timer)
  }

  /** The oldest first. */
  samples(): Sample[] {
    const now = performance.now()
    return this.taken.map(({ at, ...totals }) => ({ secondsAgo: Math.round(now - at) / 1000, ...totals }))
  }

  private async take(): Promise<void> {
    const histogram = await (register.getSingleMetric(DECISION_SECONDS) as Histogram | undefined)?.get()
    const total = (part: string): number =>
      histogram?.values.find(({ metricName }) => metricName === `${DECISION_SECONDS}_${part}`)?.value ?? 0
    this.taken.push({
      at: performance.now(),
      logLength: this.service.status().log.length,
      decisions: total('count'),
      decisionSeconds: total('sum'),
    })
    if (this.taken.length > SAMPLES) this.taken.shift()
  }
}
