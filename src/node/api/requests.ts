/** What the files of routes share. */
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Committee } from '../../committee/committee.ts'
import type { Mvba } from '../../service/types.ts'

export interface ApiContext {
  readonly service: Mvba
  readonly committee: Committee
  /** In Prometheus's text format. */
  metrics(): Promise<string>
}

/** Adds routes. They need the token, and what they throw becomes an error in JSON. */
export type Routes = (server: FastifyInstance, context: ApiContext) => void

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
      const known = names.join(' and ') || 'no parameter'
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

export function bodyBytes({ body }: FastifyRequest): Uint8Array {
  return (body as Uint8Array | undefined) ?? new Uint8Array(0)
}

/** Aborts when the client hangs up. */
export function hangUp(reply: FastifyReply): AbortSignal {
  const controller = new AbortController()
  reply.raw.once('close', () => controller.abort())
  return controller.signal
}

export function sendBytes(reply: FastifyReply, { buffer, byteOffset, length }: Uint8Array): FastifyReply {
  return reply.type('application/octet-stream').send(Buffer.from(buffer, byteOffset, length))
}
