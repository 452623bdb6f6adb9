/**
 * Who may use the API. The token opens every route, so the page is not given it. A link to the page holds a
 * ticket, which works once and so is worthless in a browser's history. The page trades it for the pass,
 * which only reads the overview.
 */
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import type { Guest } from './route.ts'

export const TICKET_MINUTES = 10
const MOST_TICKETS = 100

export class Passes {
  /** It follows from the token, so an open page outlasts a restart, and a new token shuts it out. */
  readonly pass: string
  /** With the time at which each expires, the oldest first. */
  private readonly tickets = new Map<string, number>()

  constructor(private readonly token: string) {
    this.pass = createHmac('sha256', token).update('ocior-mvba page').digest('hex')
  }

  newTicket(): string {
    const ticket = randomBytes(16).toString('hex')
    const [oldest] = this.tickets.keys()
    if (this.tickets.size >= MOST_TICKETS) this.tickets.delete(oldest)
    this.tickets.set(ticket, performance.now() + TICKET_MINUTES * 60_000)
    return ticket
  }

  hasToken(request: FastifyRequest): boolean {
    return equal(bearerOf(request), this.token)
  }

  /** Returns whether the request may go to a route that takes `guest`, and uses up its ticket. */
  admit(request: FastifyRequest, guest: Guest | undefined): boolean {
    if (guest === 'anyone' || this.hasToken(request)) return true
    if (guest === 'pass') return equal(bearerOf(request), this.pass)
    return guest === 'ticket' && this.useUp(bearerOf(request))
  }

  private useUp(given: string): boolean {
    const [ticket, expiry] = [...this.tickets].find(([ticket]) => equal(given, ticket)) ?? ['', 0]
    return this.tickets.delete(ticket) && performance.now() < expiry
  }
}

function bearerOf({ headers }: FastifyRequest): string {
  return /^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? ''
}

/** The time that it takes tells nothing of the secret but its length. */
function equal(given: string, secret: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(secret)]
  return a.length === b.length && timingSafeEqual(a, b)
}
