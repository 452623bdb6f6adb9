/** A route is added together with its description, which reads its query, types its answer and goes into OpenAPI. */
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type * as z from 'zod'
import type { ErrorName } from './errors.ts'
import { type Parameters, readQuery } from './query.ts'
import type { RouteContext } from './requests.ts'
import type { Frozen } from './schemas.ts'

/** Who may ask besides whoever has the token: anyone, or the holder of a ticket or a pass from passes.ts. */
export type Guest = 'anyone' | 'ticket' | 'pass'

/** A body or an answer. `lines` has a line of JSON for each item. */
export type Content = { readonly description: string } & (
  | { readonly json: z.ZodType }
  | { readonly lines: z.ZodType }
  | { readonly type: 'application/octet-stream' | 'text/plain' | 'text/html' | 'application/json' }
)

export interface Route {
  /** A generated client names its function so. */
  readonly name: string
  readonly method: 'GET' | 'POST'
  readonly path: string
  readonly summary: string
  /** Any other parameter is refused. Without this, the query is not looked at. */
  readonly query?: Parameters
  readonly body?: Content
  readonly answer: Content
  /** Besides those that any route can give. */
  readonly errors?: readonly ErrorName[]
  readonly guest?: Guest
  /** It never waits, and so is answered even when the member has all the requests that it admits. */
  readonly prompt?: true
  /** Whether HEAD is answered too. */
  readonly head?: true
}

interface Call<R extends Route> {
  readonly query: { [Name in keyof R['query']]: z.output<R['query'][Name]> }
  readonly request: FastifyRequest
  readonly reply: FastifyReply
}

type Result<R extends Route> = R['answer'] extends { json: infer Schema } ? Frozen<z.output<Schema>> : unknown

declare module 'fastify' {
  interface FastifyContextConfig {
    route?: Route
  }
}

export class Api {
  readonly routes: Route[] = []

  constructor(private readonly server: FastifyInstance) {}

  add<const R extends Route>(route: R, handle: (call: Call<R>) => Promise<Result<R>>): void {
    const { method, path, query, head = false } = route
    this.routes.push(route)
    this.server.route({
      method,
      url: path,
      exposeHeadRoute: head,
      config: { route },
      handler: (request, reply) =>
        handle({ query: (query ? readQuery(request.url, query) : {}) as Call<R>['query'], request, reply }),
    })
  }
}

/** Adds routes. What they throw becomes an error in JSON. */
export type Routes = (api: Api, context: RouteContext) => void
