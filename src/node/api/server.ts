/** The member's HTTP API: the token, bodies and errors. docs/http-api.md describes the routes. */
import { createHash, timingSafeEqual } from 'node:crypto'
import { type FastifyError, type FastifyInstance, type FastifyReply, fastify } from 'fastify'
import { ValueTooLargeError } from '../../errors.ts'
import { instanceRoutes } from './instances.ts'
import { logRoutes } from './log.ts'
import { HEALTH, monitoringRoutes } from './monitoring.ts'
import { type ApiContext, HttpError, type Routes } from './requests.ts'

const ROUTES: Routes[] = [instanceRoutes, logRoutes, monitoringRoutes]

/** By the name of the service's error. */
const STATUSES: Record<string, number> = {
  InvalidIdError: 400,
  ValueTooLargeError: 413,
  InvalidValueError: 422,
  LimitError: 429,
  NotRunningError: 503,
  StoreError: 503,
}

/** Digests have one length, so comparing them tells nothing of the token. */
const digest = (text: string): Buffer => createHash('sha256').update(text).digest()

export function createServer(context: ApiContext, token: string): FastifyInstance {
  const { maxValueSize } = context.committee
  const expected = digest(token)
  const server = fastify({
    bodyLimit: maxValueSize,
    // An agreement may take any time.
    requestTimeout: 0,
    connectionTimeout: 0,
    forceCloseConnections: true,
    frameworkErrors: (error, _request, reply) => sendError(reply, error),
  })

  server.addHook('onRequest', async (request, reply) => {
    // Every body is raw bytes, whatever its sender calls it.
    delete request.raw.headers['content-type']
    if (request.routeOptions.url === HEALTH) return
    const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? ''
    if (timingSafeEqual(digest(given), expected)) return
    reply.header('www-authenticate', 'Bearer')
    const advice = "Send 'Authorization: Bearer' with the contents of api-token in the member's folder."
    throw new HttpError(401, 'UnauthorizedError', `The token is missing or wrong. ${advice}`)
  })
  server.removeAllContentTypeParsers()
  server.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))

  server.setNotFoundHandler(({ method, url }) => {
    throw new HttpError(404, 'NoRouteError', `There is no route ${method} ${url.split('?')[0]}.`)
  })
  server.setErrorHandler((error: FastifyError, _request, reply) => {
    if (error.code !== 'FST_ERR_CTP_BODY_TOO_LARGE') return sendError(reply, error)
    // Closing on a client that is still sending would reset the connection before it has read this.
    reply.removeHeader('connection')
    sendError(
      reply,
      new ValueTooLargeError(`The value is larger than the committee's limit of ${maxValueSize} bytes.`),
    )
  })
  for (const addRoutes of ROUTES) addRoutes(server, context)
  return server
}

function sendError(
  reply: FastifyReply,
  { name, message, statusCode }: Error & { statusCode?: number },
): void {
  const status = STATUSES[name] ?? statusCode ?? 500
  const error = /^(Fastify|URI)Error$/.test(name) && status < 500 ? 'BadRequestError' : name
  reply.code(status).type('application/json').send({ error, message })
}
