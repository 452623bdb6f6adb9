/** Reading the ordered log, a line of JSON per entry. */
import * as z from 'zod'
import { PrunedError } from '../../errors.ts'
import { Answer, asBuffer, JSON_LINES } from './answers.ts'
import { SLICE } from './limits.ts'
import { flag, wholeNumber } from './query.ts'
import { hangUp, type RouteContext } from './requests.ts'
import type { Routes } from './route.ts'
import { base64, count, named } from './schemas.ts'

const lineSchema = named('LogLine', z.object({ index: count, value: base64 }))
const syncedSchema = named('Synced', z.object({ length: count }))

export type LogLine = z.output<typeof lineSchema>

/** A reader of the log holds the batch that it read last, so one that is still for this long is closed. */
const STILL_MS = 1000

interface Range {
  readonly from: number
  /** The first index that is not sent. */
  readonly end: number
  readonly follow: boolean
}

export const logRoutes: Routes = (api, context) => {
  const { service, downloads } = context

  api.add(
    {
      name: 'readLog',
      method: 'GET',
      path: '/v1/log',
      summary: 'Reads the ordered log',
      query: {
        from: wholeNumber().default(0).describe('The index of the first entry to read.'),
        limit: wholeNumber().optional().describe('The most entries to read.'),
        follow: flag().describe('Waits for new entries at the end of the log.'),
      },
      answer: { lines: lineSchema, description: 'A line of JSON for each entry, a LogLine.' },
      errors: ['PrunedError'],
    },
    async ({ query: { from, limit = Number.POSITIVE_INFINITY, follow }, reply }) => {
      const { length, first } = service.status().log
      // The reader would say so too, but only after the answer has begun with 200.
      if (from < first)
        throw new PrunedError(`The entries before ${first} have been pruned at this member.`, first)
      const end = follow ? from + limit : Math.min(from + limit, length)
      await sendEntries(new Answer(reply, downloads), context, { from, end, follow })
    },
  )

  api.add(
    {
      name: 'sync',
      method: 'GET',
      path: '/v1/sync',
      summary: "Waits until this member's log has every entry that any member has acknowledged",
      query: {},
      answer: { json: syncedSchema, description: "The log's length." },
    },
    async ({ reply }) => ({ length: await service.sync({ signal: hangUp(reply) }) }),
  )
}

function sendEntries(answer: Answer, { service, committee }: RouteContext, range: Range): Promise<void> {
  const { end, follow } = range
  let index = range.from
  /** Bytes of the entry at `index`. */
  let sent = 0

  const writeSlice = (value: Uint8Array): boolean => {
    const head = sent === 0 ? `{"index":${index},"value":"` : ''
    const slice = asBuffer(value).toString('base64', sent, sent + SLICE)
    sent += SLICE
    if (sent < value.length) return answer.write(head + slice)
    index++
    sent = 0
    return answer.write(`${head}${slice}"}\n`)
  }

  return answer.complete(async (attempt) => {
    const entries = service.log({ from: index, follow, signal: attempt.signal })
    answer.begin(JSON_LINES)
    if (index >= end) return
    let still: NodeJS.Timeout | undefined
    try {
      for await (const entry of entries) {
        while (index === entry.index) {
          still = still?.refresh() ?? setTimeout(() => attempt.abort(), STILL_MS)
          const hasRoom = writeSlice(entry.value)
          if (index === end) return
          if (!hasRoom) await answer.drainedHolding(committee.maxValueSize + entry.value.length, attempt)
        }
      }
    } finally {
      clearTimeout(still)
    }
  })
}
