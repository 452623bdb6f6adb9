/** Proposing and reading decisions. The ID is in the query, since clients rewrite `.` and `..` in a path. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyReply } from 'fastify'
import * as z from 'zod'
import { meansDecided } from '../../../protocols/instance.ts'
import type { InstanceStatus, Mvba } from '../../service/types.ts'
import { Answer, JSON_LINES, sendValue } from './answers.ts'
import { instanceId } from './query.ts'
import { HttpError, hangUp, part } from './requests.ts'
import type { Routes } from './route.ts'
import { emptySchema, named } from './schemas.ts'
import { SharedWaits } from './shared-waits.ts'

const LONGEST_WAIT_S = 86_400

/** Without `wait`: how long the others get to say that they have decided, and to hand over the value. */
const ASKING_MS = 1500
const FETCHING_MS = 30_000
/** Links that are missing this soon after the start may still be on their way. */
const LINKING_MS = 6000
const POLL_MS = 100

const WRONG_WAIT = `must be 0 to ${LONGEST_WAIT_S} seconds, or forever`
const waitSchema = z
  .string()
  .regex(/^(\d+(\.\d+)?|forever)$/, WRONG_WAIT)
  .refine((wait) => wait === 'forever' || Number(wait) <= LONGEST_WAIT_S, WRONG_WAIT)
  .optional()
  .describe(`Seconds up to ${LONGEST_WAIT_S}, or forever. By default, as long as asking the others takes.`)

const decidedSchema = named('DecidedId', z.object({ id: z.string() }))
const DECIDED_VALUE = { type: 'application/octet-stream', description: 'The decided value.' } as const

export const instanceRoutes: Routes = (api, { service, body, downloads }) => {
  const startedAt = performance.now()
  const waits = new SharedWaits(async (id, signal) => (await service.decision(id, { signal })).value)
  const sendDecision = (reply: FastifyReply, id: string, value: Uint8Array) =>
    sendValue(reply, downloads, value, () => waits.wait(id, hangUp(reply)))

  api.add(
    {
      name: 'propose',
      method: 'POST',
      path: '/v1/propose',
      summary: "Proposes a value, and waits for the decision, which may be another member's value",
      query: { id: instanceId() },
      body: { type: 'application/octet-stream', description: 'The value.' },
      answer: DECIDED_VALUE,
      errors: ['InvalidIdError', 'AbandonedError', 'PrunedError', 'InvalidValueError'],
    },
    // With `await`, the body would stay in memory for as long as the instance is open.
    ({ query: { id }, request, reply }) =>
      body(request)
        .then((value) => service.propose(id, value, { signal: hangUp(reply) }))
        .then(({ value }) => sendDecision(reply, id, value)),
  )

  api.add(
    {
      name: 'getDecision',
      method: 'GET',
      path: '/v1/decision',
      summary: 'Reads a decision, without proposing',
      query: { id: instanceId(), wait: waitSchema },
      answer: DECIDED_VALUE,
      errors: ['InvalidIdError', 'UndecidedError', 'AbandonedError', 'PrunedError'],
      head: true,
    },
    async ({ query: { id, wait }, reply }) => {
      const race = part(hangUp(reply))
      const { signal } = race
      try {
        const patience =
          wait === undefined ? askAround(service, id, startedAt, signal) : waitFor(wait, signal)
        const value = await Promise.race([waits.wait(id, signal), patience])
        if (value !== undefined) return sendDecision(reply, id, value)
      } finally {
        race.abort()
      }
      throw undecided(service, id)
    },
  )

  api.add(
    {
      name: 'abandon',
      method: 'POST',
      path: '/v1/abandon',
      summary: 'Stops waiting for an instance at this member',
      query: { id: instanceId() },
      answer: { json: emptySchema, description: 'The instance is no longer open.' },
      errors: ['InvalidIdError'],
    },
    async ({ query }) => {
      await service.abandon(query.id)
      return {}
    },
  )

  api.add(
    {
      name: 'listDecisions',
      method: 'GET',
      path: '/v1/decisions',
      summary: 'Lists the IDs that this member has decided',
      query: {},
      answer: { lines: decidedSchema, description: 'A line of JSON for each, a DecidedId.' },
    },
    async ({ reply }) => {
      const answer = new Answer(reply, downloads)
      await answer.complete(async ({ signal }) => {
        const ids = service.decisions()
        answer.begin(JSON_LINES)
        for await (const id of ids) {
          signal.throwIfAborted()
          if (!answer.write(`${JSON.stringify({ id })}\n`)) await answer.drained()
        }
      })
    },
  )
}

export function undecided(service: Mvba, id: string): HttpError {
  const waiting = openInstance(service, id)?.message
  const detail = waiting === undefined ? '' : ` (waiting: ${waiting})`
  return new HttpError('UndecidedError', `There is no decision for ${JSON.stringify(id)} yet${detail}.`)
}

function openInstance(service: Mvba, id: string): InstanceStatus | undefined {
  return service.status().instances.find((open) => open.id === id && !open.log)
}

function waitFor(wait: string, signal: AbortSignal): Promise<undefined> {
  return wait === 'forever' ? new Promise(() => {}) : sleep(1000 * Number(wait), undefined, { signal })
}

/** Resolves once a decision that the others have would have been fetched. */
export async function askAround(
  service: Mvba,
  id: string,
  startedAt: number,
  signal: AbortSignal,
): Promise<undefined> {
  const linking = () => service.status().links.some(({ state }) => state === 'missing')
  while (performance.now() < startedAt + LINKING_MS && linking()) await sleep(POLL_MS, undefined, { signal })
  await sleep(ASKING_MS, undefined, { signal })
  // It may still be on its way here, or to the disk.
  const coming = () => meansDecided(openInstance(service, id)?.waitingFor ?? '')
  const end = performance.now() + FETCHING_MS
  while (performance.now() < end && coming()) await sleep(ASKING_MS, undefined, { signal })
}
