/** The live page, and what it asks for. Its source is in page/, and scripts/page.js makes one document of it. */
import * as z from 'zod'
import { sampleSchema } from './activity.ts'
import { HTML, POLICY } from './page.generated.ts'
import { TICKET_MINUTES } from './passes.ts'
import { RecentEntries, recentEntrySchema } from './recent-entries.ts'
import type { Routes } from './route.ts'
import { type Frozen, named } from './schemas.ts'
import { statusSchema } from './status-schema.ts'

const ticketSchema = named('PageTicket', z.object({ ticket: z.string() }))
const passSchema = named('PagePass', z.object({ pass: z.string() }))
const overviewSchema = named(
  'Overview',
  z.object({
    status: statusSchema,
    samples: z.array(sampleSchema).describe('Of the last quarter of an hour, the oldest first.'),
    entries: z.array(recentEntrySchema).describe("The log's last few, the oldest first."),
  }),
)

export type Overview = Frozen<z.output<typeof overviewSchema>>

const PRIVATE = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' }

const PAGE_HEADERS = {
  ...PRIVATE,
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': POLICY,
  'cross-origin-opener-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
}

export const pageRoutes: Routes = (api, { service, passes, activity }) => {
  const recent = new RecentEntries(service)

  api.add(
    {
      name: 'getPage',
      method: 'GET',
      path: '/',
      summary: 'Serves the live page',
      answer: { type: 'text/html', description: 'The same for every member. It holds no data.' },
      guest: 'anyone',
      prompt: true,
      head: true,
    },
    async ({ reply }) => reply.headers(PAGE_HEADERS).send(HTML),
  )

  api.add(
    {
      name: 'createPageTicket',
      method: 'POST',
      path: '/v1/page-ticket',
      summary: 'Makes a ticket for a link to the page: /#ticket=TICKET',
      query: {},
      answer: { json: ticketSchema, description: `It works once, within ${TICKET_MINUTES} minutes.` },
      prompt: true,
    },
    async () => ({ ticket: passes.newTicket() }),
  )

  api.add(
    {
      name: 'createPagePass',
      method: 'POST',
      path: '/v1/page-pass',
      summary: 'Trades a ticket or the token for the pass, which can only read the overview',
      query: {},
      answer: { json: passSchema, description: 'It works until the token is replaced.' },
      guest: 'ticket',
      prompt: true,
    },
    async () => ({ pass: passes.pass }),
  )

  api.add(
    {
      name: 'getOverview',
      method: 'GET',
      path: '/v1/overview',
      summary: 'Gives all that the page shows',
      query: {},
      answer: { json: overviewSchema, description: 'The status, recent activity and the last entries.' },
      guest: 'pass',
      prompt: true,
    },
    async ({ reply }) => {
      const status = service.status()
      const entries = await recent.read(status.log)
      reply.headers(PRIVATE)
      return { status, samples: activity.samples(), entries }
    },
  )
}
