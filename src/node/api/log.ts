/** Reading the ordered log, a line of JSON per entry. */
import { PrunedError } from '../../errors.ts'
import { Answer, asBuffer, JSON_LINES } from './answers.ts'
import { SLICE } from './limits.ts'
import { badRequest, hangUp, query, type RouteContext, type Routes, wholeNumber } from './requests.ts'

export interface LogLine {
  readonly index: number
  /** In base64. */
  readonly value: string
}

/** A reader of the log holds the batch that it read last, so one that is still for this long is closed. */
const STILL_MS = 1000

interface Range {
  readonly from: number
  /** The first index that is not sent. */
  readonly end: number
  readonly follow: boolean
}

export const logRoutes: Routes = (server, context) => {
  const { service, downloads } = context

  server.get('/v1/log', { exposeHeadRoute: false }, async (request, reply) => {
    const given = query(request, 'from', 'limit', 'follow')
    const from = wholeNumber('from', given.from) ?? 0
    const limit = wholeNumber('limit', given.limit) ?? Number.POSITIVE_INFINITY
    if (![undefined, 'true', 'false'].includes(given.follow)) {
      throw badRequest('The parameter follow must be true or false.')
    }
    const follow = given.follow === 'true'
    const { length, first } = service.status().log
    // The reader would say so too, but only after the answer has begun with 200.
    if (from < first)
      throw new PrunedError(`The entries before ${first} have been pruned at this member.`, first)
    const end = follow ? from + limit : Math.min(from + limit, length)
    await sendEntries(new Answer(reply, downloads), context, { from, end, follow })
  })

  server.get('/v1/sync', { exposeHeadRoute: false }, async (request, reply) => {
    query(request)
    return { length: await service.sync({ signal: hangUp(reply) }) }
  })
}

function sendEntries(answer: Answer, { service, committee }: RouteContext, range: Range): Promise<void> {
  const { end, follow } = range
  let index = range.from
  /** Bytes of the entry at `index`. */
  let sent = 0

  const writeSlice = (value: Uint8Array): boolean => {
    const head = sent === 0 ? `{"index":${index},"value":"` : ''
    const base64 = asBuffer(value).toString('base64', sent, sent + SLICE)
    sent += SLICE
    if (sent < value.length) return answer.write(head + base64)
    index++
    sent = 0
    return answer.write(`${head}${base64}"}\n`)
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
