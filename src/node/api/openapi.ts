/** The API's description, made from what its routes say of themselves. OpenAPI 3.0 has the most generators. */
import * as z from 'zod'
import { RELEASE } from '../../network/version.generated.ts'
import { ERRORS, type ErrorName } from './errors.ts'
import type { Content, Guest, Route, Routes } from './route.ts'
import { components, errorSchema } from './schemas.ts'

const target = 'openapi-3.0'

const SECURITY: Record<Guest | 'nobody', object[]> = {
  nobody: [{ token: [] }],
  anyone: [{ token: [] }, {}],
  ticket: [{ token: [] }, { ticket: [] }],
  pass: [{ token: [] }, { pass: [] }],
}

const bearer = (description: string) => ({ type: 'http', scheme: 'bearer', description })

export const openApiRoutes: Routes = (api) => {
  let description: object | undefined
  api.add(
    {
      name: 'getOpenApi',
      method: 'GET',
      path: '/v1/openapi.json',
      summary: 'Describes this API',
      query: {},
      answer: { type: 'application/json', description: 'This document.' },
    },
    async () => {
      description ??= describeApi(api.routes)
      return description
    },
  )
}

function describeApi(routes: readonly Route[]): object {
  const paths: Record<string, object> = {}
  for (const route of routes) {
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: describeRoute(route) }
  }
  // As input, an object may have further fields. A client then still works with a later release.
  const { schemas } = z.toJSONSchema(components, { target, io: 'input', uri })
  return {
    openapi: '3.0.3',
    info: {
      title: 'ocior-mvba',
      version: RELEASE,
      description: 'The HTTP API of one member. A call that waits for the committee has no time limit.',
    },
    servers: [{ url: '/' }],
    paths,
    components: {
      schemas: Object.fromEntries(
        Object.entries(schemas).map(([name, { id, $id, ...schema }]) => [name, schema]),
      ),
      securitySchemes: {
        token: bearer("The contents of api-token in the member's folder."),
        ticket: bearer('From createPageTicket. It works once.'),
        pass: bearer('From createPagePass.'),
      },
    },
  }
}

function describeRoute(route: Route): object {
  const { name, summary, query = {}, body, answer, guest } = route
  const parameters = Object.entries(query).map(([name, parameter]) => {
    const { description, ...schema } = z.toJSONSchema(parameter, { target })
    return { name, in: 'query', description, required: !parameter.safeParse(undefined).success, schema }
  })
  return {
    operationId: name,
    summary,
    security: SECURITY[guest ?? 'nobody'],
    ...(parameters.length > 0 && { parameters }),
    ...(body && { requestBody: { required: true, ...describeContent(body) } }),
    responses: { 200: describeContent(answer), ...describeErrors(route) },
  }
}

function describeErrors({ query, body, guest, prompt, errors = [] }: Route): object {
  const names = new Set<ErrorName>(errors).add('LimitError')
  if (query) names.add('BadRequestError')
  if (body) names.add('ValueTooLargeError')
  if (guest !== 'anyone') names.add('UnauthorizedError')
  if (!prompt) names.add('NotRunningError').add('RemovedError').add('SplitError').add('StoreError')
  const causes = new Map<number, string[]>()
  for (const name of names) {
    const [status, when] = ERRORS[name]
    causes.set(status, [...(causes.get(status) ?? []), `${name}: ${when}`])
  }
  return Object.fromEntries(
    [...causes].map(([status, all]) => [
      status,
      describeContent({ json: errorSchema, description: all.join(' ') }),
    ]),
  )
}

function describeContent(content: Content): object {
  const of = (type: string, schema: object, more?: object) => ({
    description: content.description,
    content: { [type]: { schema, ...more } },
  })
  if ('json' in content) return of('application/json', reference(content.json))
  if ('lines' in content) {
    return of('application/x-ndjson', { type: 'string' }, { 'x-itemSchema': reference(content.lines) })
  }
  const { type } = content
  if (type === 'application/json') return of(type, { type: 'object' })
  return of(type, { type: 'string', ...(type === 'application/octet-stream' && { format: 'binary' }) })
}

const uri = (id: string): string => `#/components/schemas/${id}`

function reference(schema: z.ZodType): object {
  const id = components.get(schema)?.id
  if (id === undefined) throw new Error("A route's schema has no name. Give it one with named().")
  return { $ref: uri(id) }
}
