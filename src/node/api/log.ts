/** Reading the ordered log. */
import * as z from 'zod'
import { PrunedError } from '../../errors.ts'
import { Answer, asBuffer, JSON_LINES } from './answers.ts'
import { SLICE } from './limits.ts'
import { flag, wholeNumber } from './query.ts'
import { hangUp, type RouteContext } from './requests.ts'
import type { Routes } from './route.ts'
import { base64, count, named } from './schemas.ts'

const lineSchema = named('LogLine', z.object({ index: count, value: base64 }))
const pageSchema = named('LogPage', z.object({ entries: z.array(lineSchema) }))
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

/** What goes around and between the entries of an answer. */
interface Layout {
  readonly headers: Record<string, string>
  readonly open: string
  readonly between: string
  readonly close: string
  readonly empty: string
}

const LINES: Layout = { headers: JSON_LINES, open: '', between: '\n', close: '\n', empty: '' }
const PAGE: Layout = {
  headers: { 'content-type': 'application/json' },
  open: '{"entries":[',
  between: ',',
  close: ']}',
  empty: '{"entries":[]}',
}

const from = wholeNumber().default(0).describe('The index of the first entry to read.')
const limit = wholeNumber().describe('The most entries to read.')

export const logRoutes: Routes = (api, context) => {
  const { service, downloads } = context

  const rangeOf = (from: number, limit: number, follow: boolean): Range => {
    const { length, first } = service.status().log
    // The reader would say so too, but only after the answer has begun with 200.
    if (from < first)
      throw new PrunedError(`The entries before ${first} have been pruned at this member.`, first)
    return { from, end: follow ? from + limit : Math.min(from + limit, length), follow }
  }

  api.add(
    {
      name: 'streamLog',
      method: 'GET',
      path: '/v1/log',
      summary: 'Streams the ordered log, and can follow it',
      query: {
        from,
        limit: limit.optional(),
        follow: flag().describe('Waits for new entries at the end of the log.'),
      },
      answer: { lines: lineSchema, description: 'A line of JSON for each entry, a LogLine.' },
      errors: ['PrunedError'],
    },
    async ({ query: { from, limit = Number.POSITIVE_INFINITY, follow }, reply }) =>
      sendEntries(new Answer(reply, downloads), context, rangeOf(from, limit, follow), LINES),
  )

  api.add(
    {
      name: 'readLog',
      method: 'GET',
      path: '/v1/entries',
      summary: 'Reads a page of the ordered log, for clients that cannot read lines of JSON',
      query: { from, limit: limit.default(100) },
      answer: { json: pageSchema, description: 'Fewer entries than the limit mean that the log ends there.' },
      errors: ['PrunedError'],
    },
    // It goes out in slices like the lines, so there is no object to return.
    async ({ query: { from, limit }, reply }) =>
      sendEntries(new Answer(reply, downloads), context, rangeOf(from, limit, false), PAGE) as never,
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

function sendEntries(
  answer: Answer,
  { service, committee }: RouteContext,
  range: Range,
  layout: Layout,
): Promise<void> {
  const { end, follow } = range
  let index = range.from
  /** Bytes of the entry at `index`. */
  let sent = 0

  const writeSlice = (value: Uint8Array): boolean => {
    const head = sent === 0 ? `${index === range.from ? layout.open : ''}{"index":${index},"value":"` : ''
    const slice = asBuffer(value).toString('base64', sent, sent + SLICE)
    sent += SLICE
    if (sent < value.length) return answer.write(head + slice)
    index++
    sent = 0
    return answer.write(`${head}${slice}"}${index === end ? layout.close : layout.between}`)
  }

  return answer.complete(async (attempt) => {
    const entries = service.log({ from: index, follow, signal: attempt.signal })
    answer.begin(layout.headers)
    if (range.from >= end) answer.write(layout.empty)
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
