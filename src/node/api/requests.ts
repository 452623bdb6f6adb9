/** What the files of routes share. */
import { setMaxListeners } from 'node:events'
import type { Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Committee } from '../../committee/committee.ts'
import type { Mvba } from '../../service/types.ts'
import type { Store } from '../../store/store.ts'
import type { Activity } from './activity.ts'
import type { BodyLimit } from './bodies.ts'
import type { Budget } from './budget.ts'
import type { ErrorName } from './errors.ts'
import type { Passes } from './passes.ts'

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
  readonly passes: Passes
  readonly activity: Activity
}

export class HttpError extends Error {
  constructor(
    override readonly name: ErrorName,
    message: string,
  ) {
    super(message)
  }
}

export function badRequest(message: string): HttpError {
  return new HttpError('BadRequestError', message)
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
