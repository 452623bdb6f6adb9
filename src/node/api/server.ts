/** The member's HTTP API: the token, limits and errors. docs/http-api.md describes the routes. */
import { type FastifyInstance, type FastifyReply, fastify } from 'fastify'
import { Activity } from './activity.ts'
import { appendRoutes } from './appends.ts'
import { backupRoutes } from './backup.ts'
import { readBody } from './bodies.ts'
import { Budget } from './budget.ts'
import { Connections } from './connections.ts'
import { statusOf } from './errors.ts'
import { instanceRoutes } from './instances.ts'
import { connectionLimit, downloadBytes, fileLimit, uploadBytes } from './limits.ts'
import { logRoutes } from './log.ts'
import { membershipRoutes } from './membership.ts'
import { monitoringRoutes } from './monitoring.ts'
import { openApiRoutes } from './openapi.ts'
import { pageRoutes } from './page.ts'
import { Passes } from './passes.ts'
import { proofRoutes } from './proofs.ts'
import { pruneRoutes } from './prune.ts'
import { type ApiContext, HttpError, type RouteContext } from './requests.ts'
import { Api, type Routes } from './route.ts'

const ROUTES: Routes[] = [
  instanceRoutes,
  appendRoutes,
  logRoutes,
  proofRoutes,
  pruneRoutes,
  backupRoutes,
  membershipRoutes,
  monitoringRoutes,
  pageRoutes,
  openApiRoutes,
]

/** After this long a silence TCP asks whether the client is still there, so that a lost one frees its place. */
const KEEP_ALIVE_MS = 60_000

export function createServer(context: ApiContext, token: string, files = fileLimit()): FastifyInstance {
  const { maxValueSize, members } = context.committee
  const fail = (error: Error, _request: unknown, reply: FastifyReply): void =>
    sendError(reply, error, error === context.failure())
  const server = fastify({
    // An agreement may take any time.
    requestTimeout: 0,
    connectionTimeout: 0,
    forceCloseConnections: true,
    http: { keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS },
    frameworkErrors: fail,
  })
  const connections = new Connections(connectionLimit(files, members.length))
  server.server.on('connection', (socket) => connections.accept(socket))

  const passes = new Passes(token)
  server.addHook('onRequest', (request, reply, done) => {
    // Every body is raw bytes, whatever its sender calls it.
    delete request.raw.headers['content-type']
    const { guest, prompt } = request.routeOptions.config.route ?? {}
    if (!passes.admit(request, guest)) {
      reply.header('www-authenticate', 'Bearer')
      const advice = "Send 'Authorization: Bearer' with the contents of api-token in the member's folder."
      throw new HttpError('UnauthorizedError', `The token is missing or wrong. ${advice}`)
    }
    if (prompt) connections.touch(request.raw)
    else connections.admit(request.raw, reply.raw)
    done()
  })
  // A route reads its own body, since one that hung on the request would stay for as long as that waits.
  server.removeAllContentTypeParsers()
  server.addContentTypeParser('*', (_request, _body, done) => done(null))

  server.setNotFoundHandler(({ method, url }) => {
    throw new HttpError('NoRouteError', `There is no route ${method} ${url.split('?')[0]}.`)
  })
  server.setErrorHandler(fail)

  const activity = new Activity(context.service)
  server.addHook('onListen', async () => activity.start())
  server.addHook('onClose', async () => activity.stop())

  const uploads = new Budget(uploadBytes(maxValueSize))
  const oneValue = {
    bytes: maxValueSize,
    refusal: `The value is larger than the committee's limit of ${maxValueSize} bytes.`,
  }
  const shared: RouteContext = {
    ...context,
    downloads: new Budget(downloadBytes(maxValueSize)),
    body: ({ raw }, limit = oneValue) => readBody(raw, limit, uploads),
    passes,
    activity,
  }
  const api = new Api(server)
  for (const addRoutes of ROUTES) addRoutes(api, shared)
  return server
}

function sendError(
  reply: FastifyReply,
  { name, message, statusCode, first }: Error & { statusCode?: number; first?: number },
  fatal: boolean,
): void {
  const status = fatal ? 503 : (statusOf(name) ?? statusCode ?? 500)
  const error = /^(Fastify|URI)Error$/.test(name) && status < 500 ? 'BadRequestError' : name
  reply.code(status).type('application/json').send({ error, message, first })
}
