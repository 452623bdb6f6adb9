/** Appending to the ordered log and reading it, a line of JSON per entry. */
import { once } from 'node:events'
import type { ServerResponse } from 'node:http'
import type { LogEntry } from '../../log/types.ts'
import { badRequest, bodyBytes, hangUp, query, type Routes } from './requests.ts'

/** The last line of an answer that could not be finished is an error. */
export type LogLine = { index: number; value: string } | { error: string; message: string }

export const logRoutes: Routes = (server, { service }) => {
  server.post('/v1/append', async (request, reply) => {
    query(request)
    return { index: await service.append(bodyBytes(request), { signal: hangUp(reply) }) }
  })

  server.get('/v1/log', { exposeHeadRoute: false }, async (request, reply) => {
    const { from = '0', follow = 'false' } = query(request, 'from', 'follow')
    if (!/^\d+$/.test(from) || !Number.isSafeInteger(Number(from))) {
      throw badRequest('The parameter from must be a whole number of at least 0.')
    }
    if (follow !== 'true' && follow !== 'false') {
      throw badRequest('The parameter follow must be true or false.')
    }
    const signal = hangUp(reply)
    const entries = service.log({ from: Number(from), follow: follow === 'true', signal })
    await sendLines(reply.hijack().raw, entries, signal)
  })
}

/** Reads no faster than the client does. */
async function sendLines(response: ServerResponse, entries: AsyncIterable<LogEntry>, signal: AbortSignal) {
  const line = (fields: LogLine): string => `${JSON.stringify(fields)}\n`
  response.writeHead(200, { 'content-type': 'application/x-ndjson' }).flushHeaders()
  try {
    for await (const { index, value } of entries) {
      const base64 = Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64')
      if (!response.write(line({ index, value: base64 }))) await once(response, 'drain', { signal })
    }
    response.end()
  } catch (error) {
    // Ending the answer properly would make a part of the log look like all of it.
    const { name, message } = error as Error
    response.write(line({ error: name, message }), () => response.destroy())
  }
}
