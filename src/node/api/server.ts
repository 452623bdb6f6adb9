/** The member's HTTP API: the token, limits and errors. docs/http-api.md describes the routes. */
import { timingSafeEqual } from 'node:crypto'
import { type FastifyInstance, type FastifyReply, type FastifyRequest, fastify } from 'fastify'
import { appendRoutes } from './appends.ts'
import { backupRoutes } from './backup.ts'
import { readBody } from './bodies.ts'
import { Budget } from './budget.ts'
import { Connections } from './connections.ts'
import { instanceRoutes } from './instances.ts'
import { connectionLimit, downloadBytes, fileLimit, uploadBytes } from './limits.ts'
import { logRoutes } from './log.ts'
import { membershipRoutes } from './membership.ts'
import { HEALTH, MONITORING, monitoringRoutes } from './monitoring.ts'
import { proofRoutes } from './proofs.ts'
import { pruneRoutes } from './prune.ts'
import { type ApiContext, HttpError, type RouteContext, type Routes } from './requests.ts'

const ROUTES: Routes[] = [
  instanceRoutes,
  appendRoutes,
  logRoutes,
  proofRoutes,
  pruneRoutes,
  backupRoutes,
  membershipRoutes,
  monitoringRoutes,
]

/** By the name of the service's error. */
const STATUSES: Record<string, number> = {
  InvalidIdError: 400,
  InvalidChangeError: 400,
  AbandonedError: 409,
  ChangeError: 409,
  PrunedError: 410,
  ValueTooLargeError: 413,
  InvalidValueError: 422,
  LimitError: 429,
  NotRunningError: 503,
  RemovedError: 503,
  SplitError: 503,
  StoreError: 503,
}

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

  const hasToken = tokenCheck(token)
  server.addHook('onRequest', (request, reply, done) => {
    // Every body is raw bytes, whatever its sender calls it.
    delete request.raw.headers['content-type']
    const { url = '' } = request.routeOptions
    if (url !== HEALTH && !hasToken(request)) {
      reply.header('www-authenticate', 'Bearer')
      const advice = "Send 'Authorization: Bearer' with the contents of api-token in the member's folder."
      throw new HttpError(401, 'UnauthorizedError', `The token is missing or wrong. ${advice}`)
    }
    if (MONITORING.includes(url)) connections.touch(request.raw)
    else connections.admit(request.raw, reply.raw)
    done()
  })
  // A route reads its own body, since one that hung on the request would stay for as long as that waits.
  server.removeAllContentTypeParsers()
  server.addContentTypeParser('*', (_request, _body, done) => done(null))

  server.setNotFoundHandler(({ method, url }) => {
    throw new HttpError(404, 'NoRouteError', `There is no route ${method} ${url.split('?')[0]}.`)
  })
  server.setErrorHandler(fail)

  const uploads = new Budget(uploadBytes(maxValueSize))
  const oneValue = {
    bytes: maxValueSize,
    refusal: `The value is larger than the committee's limit of ${maxValueSize} bytes.`,
  }
  const shared: RouteContext = {
    ...context,
    downloads: new Budget(downloadBytes(maxValueSize)),
    body: ({ raw }, limit = oneValue) => readBody(raw, limit, uploads),
    hasToken,
  }
  for (const addRoutes of ROUTES) addRoutes(server, shared)
  return server
}

/** The time that it takes tells nothing of the token but its length. */
function tokenCheck(token: string): (request: FastifyRequest) => boolean {
  const expected = Buffer.from(token)
  return ({ headers }) => {
    const given = Buffer.from(/^Bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '')
    return given.length === expected.length && timingSafeEqual(given, expected)
  }
}

function sendError(
  reply: FastifyReply,
  { name, message, statusCode, first }: Error & { statusCode?: number; first?: number },
  fatal: boolean,
): void {
  const status = fatal ? 503 : (STATUSES[name] ?? statusCode ?? 500)
  const error = /^(Fastify|URI)Error$/.test(name) && status < 500 ? 'BadRequestError' : name
  reply.code(status).type('application/json').send({ error, message, first })
}
