/** The present committee, and changes of members. */
import * as z from 'zod'
import { PROTOCOLS } from '../../../protocols/core/group.ts'
import type { Committee } from '../../committee/committee.ts'
import { decodeText } from '../../platform/text.ts'
import { badRequest, hangUp } from './requests.ts'
import type { Routes } from './route.ts'
import { count, emptySchema, mirror, named } from './schemas.ts'

const CHANGE_BODY = { bytes: 2 ** 20, refusal: 'A change takes at most 1 MiB.' }

const changeSchema = named(
  'Change',
  z.strictObject({
    add: z.array(z.string()).optional().describe("The newcomers' addresses, each ending in /p2p/<peer ID>."),
    remove: z
      .array(z.string())
      .optional()
      .describe('The names or peer IDs of the members that are to leave.'),
    lowerT: z.boolean().optional().describe('Needed if the new committee tolerates fewer faulty members.'),
  }),
)

const committeeSchema = mirror<Committee>()(
  'Committee',
  z.object({
    version: z.literal([1, 2]).meta({ type: 'integer' }),
    fingerprint: z.string(),
    protocol: z.enum(PROTOCOLS),
    maxValueSize: count.describe('In bytes.'),
    members: z.array(
      z.object({ peerId: z.string(), multiaddrs: z.array(z.string()), name: z.string().optional() }),
    ),
    coinKeys: z.record(z.int(), z.array(z.string())).describe('By p, the verification keys of the set S_p.'),
    epoch: count.optional().describe('How many changes of members have led to it, if any.'),
    follows: z.string().optional().describe('A hash of the committees before it.'),
  }),
)

export const membershipRoutes: Routes = (api, { service, body }) => {
  api.add(
    {
      name: 'getCommittee',
      method: 'GET',
      path: '/v1/committee',
      summary: 'Reads the present committee',
      query: {},
      answer: { json: committeeSchema, description: 'Its file, as a newcomer or a verifier takes it.' },
      head: true,
    },
    async () => service.committee(),
  )

  api.add(
    {
      name: 'change',
      method: 'POST',
      path: '/v1/change',
      summary: 'Approves a change of members, and waits until the new committee has taken over',
      query: {},
      body: { json: changeSchema, description: 'The change. An empty one renews the coin keys.' },
      answer: { json: committeeSchema, description: 'The new committee.' },
      errors: ['InvalidChangeError', 'ChangeError'],
    },
    async ({ request, reply }) =>
      service.change({ ...parseChange(await body(request, CHANGE_BODY)), signal: hangUp(reply) }),
  )

  api.add(
    {
      name: 'withdraw',
      method: 'POST',
      path: '/v1/withdraw',
      summary: "Takes back this member's approval of a change",
      query: {},
      answer: { json: emptySchema, description: 'The log has the withdrawal.' },
      errors: ['ChangeError'],
    },
    async ({ reply }) => {
      await service.withdraw({ signal: hangUp(reply) })
      return {}
    },
  )
}

/** A misspelt field or a forgotten body must not pass for a change that only renews the keys. */
function parseChange(bytes: Uint8Array): z.infer<typeof changeSchema> {
  try {
    return changeSchema.parse(JSON.parse(decodeText(bytes)))
  } catch {
    throw badRequest(
      'The body must be a JSON object with no other fields than "add" and "remove", which are lists of strings, and "lowerT", which is true or false.',
    )
  }
}
