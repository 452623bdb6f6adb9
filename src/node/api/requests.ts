/** What the files of routes share. */
import { setMaxListeners } from 'node:events'
import type { Socket } from 'node:net'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Committee } from '../../committee/committee.ts'
import type { Mvba } from '../../service/types.ts'
import type { Store } from '../../store/store.ts'
import type { BodyLimit } from './bodies.ts'
import type { Budget } from './budget.ts'

export interface ApiContext {
  readonly service: Mvba
  readonly committee: Committee
  /** The service's, for backups. */
  readonly store: Store
  /** In Prometheus's text format. */
  metrics(): Promise<string>
  /** The error that has stopped the member, if one has. */
  failure(): Error | undefined
}

export interface RouteContext extends ApiContext {
  /** For `Answer`. */
  readonly downloads: Budget
  /** By default it may be as large as a value. */
  body(request: FastifyRequest, limit?: BodyLimit): Promise<Buffer>
  hasToken(request: FastifyRequest): boolean
}

/** Adds routes. They need the token, and what they throw becomes an error in JSON. */
export type Routes = (server: FastifyInstance, context: RouteContext) => void

export class HttpError extends Error {
  constructor(
    readonly statusCode: number,
    override readonly name: string,
    message: string,
  ) {
    super(message)
  }
}

export function badRequest(message: string): HttpError {
  return new HttpError(400, 'BadRequestError', message)
}

/**
 * The query's parameters, which must be among `names`. URLSearchParams would mend bad escapes, and so
 * let a request mean an ID that its sender never wrote.
 */
export function query<Name extends string>(
  { url }: FastifyRequest,
  ...names: Name[]
): { [N in Name]?: string } {
  const found: { [N in Name]?: string } = {}
  const pairs = url.includes('?') ? url.slice(url.indexOf('?') + 1).split('&') : []
  for (const pair of pairs.filter((pair) => pair !== '')) {
    const [key, ...value] = pair.split('=')
    const name = names.find((name) => name === key)
    if (name === undefined || found[name] !== undefined) {
      const known = names.join(', ').replace(/, (?=\w+$)/, ' and ') || 'no parameter'
      throw badRequest(
        `The parameter ${JSON.stringify(key)} is unknown or repeated. This route takes ${known}.`,
      )
    }
    try {
      if (/[^ -~]/.test(pair)) throw new URIError()
      found[name] = decodeURIComponent(value.join('=').replaceAll('+', ' '))
    } catch {
      throw badRequest(`The parameter ${name} must be percent-encoded UTF-8.`)
    }
  }
  return found
}

export function wholeNumber(name: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text)
  throw badRequest(`The parameter ${name} must be a whole number of at least 0.`)
}

const hangUps = new WeakMap<Socket, AbortSignal>()

/** Aborts when the client hangs up. A signal is costly to make, so the requests of a connection share one. */
export function hangUp(reply: FastifyReply): AbortSignal {
  const { socket } = reply.request.raw
  const known = hangUps.get(socket)
  if (known !== undefined) return known
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  if (socket.destroyed) controller.abort()
  else socket.once('close', () => controller.abort())
  hangUps.set(socket, controller.signal)
  return controller.signal
}

/** For a part of the work, which also ends with `whole`. Abort it when it is done, or `whole` keeps it. */
export function part(whole: AbortSignal): AbortController {
  const controller = new AbortController()
  const abort = (): void => controller.abort()
  whole.addEventListener('abort', abort)
  controller.signal.addEventListener('abort', () => whole.removeEventListener('abort', abort))
  if (whole.aborted) abort()
  return controller
}
