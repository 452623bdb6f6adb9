/** Appending to the ordered log: one entry, or many in one request. */
import { setMaxListeners } from 'node:events'
import * as z from 'zod'
import { LimitError } from '../../errors.ts'
import type { Mvba } from '../../service/types.ts'
import type { ErrorLine } from './answers.ts'
import { ENTRIES_PER_REQUEST, ENTRIES_UNANSWERED, manyEntriesBytes } from './limits.ts'
import { badRequest, hangUp, part } from './requests.ts'
import type { Routes } from './route.ts'
import { base64, count, errorSchema, named } from './schemas.ts'

export type AppendResult = { index: number } | ErrorLine

const appendedSchema = named('Appended', z.object({ index: count }))
const entriesSchema = named('Entries', z.object({ entries: z.array(base64).max(ENTRIES_PER_REQUEST) }))
const resultsSchema = named(
  'AppendResults',
  z.object({ results: z.array(z.union([appendedSchema, errorSchema])) }),
)

const REFUSALS = ['InvalidValueError', 'ValueTooLargeError', 'LimitError']

/** A signal goes through all its listeners to add one. */
const ENTRIES_PER_SIGNAL = 64

export const appendRoutes: Routes = (api, { service, committee, body }) => {
  const bytes = manyEntriesBytes(committee.maxValueSize)
  const manyEntries = {
    bytes,
    refusal: `The body has more than ${bytes} bytes. Send fewer entries at a time.`,
  }
  let unanswered = 0

  // With `await`, these would keep their bodies in memory while they wait.
  api.add(
    {
      name: 'append',
      method: 'POST',
      path: '/v1/append',
      summary: 'Adds an entry to the ordered log, and waits until it is on disk',
      query: {},
      body: { type: 'application/octet-stream', description: 'The entry.' },
      answer: { json: appendedSchema, description: 'Its index. The same bytes get the same index for ever.' },
      errors: ['InvalidValueError'],
    },
    ({ request, reply }) =>
      body(request)
        .then((entry) => service.append(entry, { signal: hangUp(reply) }))
        .then((index) => ({ index })),
  )

  api.add(
    {
      name: 'appendMany',
      method: 'POST',
      path: '/v1/append-many',
      summary: 'Adds many entries to the ordered log, each as if it were sent alone',
      query: {},
      body: { json: entriesSchema, description: 'The entries, in standard base64 with padding.' },
      answer: { json: resultsSchema, description: "Each entry's index or refusal, in the request's order." },
    },
    ({ request, reply }) =>
      body(request, manyEntries).then((json) => {
        const entries = parseEntries(json)
        const { length } = entries
        if (unanswered + length > ENTRIES_UNANSWERED) {
          throw new LimitError(
            `${unanswered} entries wait for their index, and ${ENTRIES_UNANSWERED} may. Send these when some have one.`,
          )
        }
        unanswered += length
        return appendAll(service, entries, hangUp(reply)).finally(() => {
          unanswered -= length
        })
      }),
  )
}

function appendAll(
  service: Mvba,
  entries: Buffer[],
  whole: AbortSignal,
): Promise<{ results: AppendResult[] }> {
  const parts: AbortController[] = []
  const results = entries.map((entry, place) => {
    if (place % ENTRIES_PER_SIGNAL === 0) parts.push(part(whole))
    const { signal } = parts[parts.length - 1]
    if (place % ENTRIES_PER_SIGNAL === 0) setMaxListeners(0, signal)
    return service.append(entry, { signal }).then(accepted, refusal)
  })
  return Promise.all(results)
    .then((results) => ({ results }))
    .finally(() => {
      for (const controller of parts) controller.abort(null)
    })
}

const accepted = (index: number): AppendResult => ({ index })

/** Throws an error that does not concern one entry. */
export function refusal(error: Error): AppendResult {
  if (REFUSALS.includes(error.name)) return { error: error.name, message: error.message }
  throw error
}

function parseEntries(json: Buffer): Buffer[] {
  let entries: unknown
  try {
    // TextDecoder drops a byte-order mark.
    entries = JSON.parse(new TextDecoder().decode(json)).entries
  } catch {
    // Reported below.
  }
  if (!Array.isArray(entries)) {
    throw badRequest('The body must be JSON such as {"entries":["b25l","dHdv"]}, with each entry in base64.')
  }
  if (entries.length > ENTRIES_PER_REQUEST) {
    throw badRequest(`The body has ${entries.length} entries, and a request may have ${ENTRIES_PER_REQUEST}.`)
  }
  return entries.map((text: unknown, place) => {
    const entry = Buffer.from(typeof text === 'string' ? text : '', 'base64')
    // Node skips what is not base64, and so would log other bytes than were meant.
    if (entry.toString('base64') === text) return entry
    throw badRequest(`entries[${place}] is not a string in standard base64, with its padding.`)
  })
}
