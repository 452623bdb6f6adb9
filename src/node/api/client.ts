/** The commands' end of the API. It uses node:http, since `fetch` gives up on an answer after five minutes. */
import { request as httpRequest, type IncomingMessage } from 'node:http'
import { join } from 'node:path'
import { buffer, json } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { errorCode } from '../../platform/files.node.ts'
import { FILES, readToken } from '../folder/files.ts'
import { apiUrl, isStarting } from '../folder/presence.ts'
import { runCommand } from '../plain-text.ts'
import type { ErrorLine } from './answers.ts'

/** How long a member gets to show that it is starting, and then to start. */
const GRACE_MS = 2500
const LONGEST_START_MS = 300_000
const RETRY_MS = 50

export interface Call {
  readonly query?: Record<string, string | undefined>
  /** Makes it a POST. */
  readonly body?: Uint8Array
}

/** The member's refusal, under the name that the API gave it. */
class ApiError extends Error {
  constructor(
    override readonly name: string,
    message: string,
    /** Of a `PrunedError` of the log: the first index that is kept. */
    readonly first?: number,
  ) {
    super(message)
  }
}

export class Client {
  constructor(private readonly dir: string) {}

  /** The body of a successful answer, as it arrives. */
  async *stream(path: string, call: Call = {}): AsyncGenerator<Buffer> {
    try {
      const response = await this.reach(path, call)
      if (response.statusCode !== 200) throw await this.refusal(response)
      yield* response
    } catch (error) {
      if (errorCode(error) !== 'ECONNRESET' && errorCode(error) !== 'EPIPE') throw error
      throw new Error(
        `The member of ${this.dir} stopped before it had answered. Start it, and repeat this command.`,
      )
    }
  }

  bytes(path: string, call?: Call): Promise<Uint8Array> {
    return buffer(this.stream(path, call))
  }

  json<T>(path: string, call?: Call): Promise<T> {
    return json(this.stream(path, call)) as Promise<T>
  }

  /** An answer with a line of JSON for each item. If it cannot be finished, its last line says why. */
  async *lines<T extends object>(path: string, call?: Call): AsyncGenerator<T> {
    const decoder = new TextDecoder()
    let unfinished = ''
    for await (const chunk of this.stream(path, call)) {
      const lines = decoder.decode(chunk, { stream: true }).split('\n')
      lines[0] = unfinished + lines[0]
      unfinished = lines.pop() as string
      for (const line of lines) {
        const item = JSON.parse(line) as T | ErrorLine
        if ('error' in item) throw new Error(`The member of ${this.dir} cannot go on: ${item.message}`)
        yield item
      }
    }
  }

  private async reach(path: string, { query = {}, body }: Call): Promise<IncomingMessage> {
    const { dir } = this
    const token = await readToken(dir)
    const search = new URLSearchParams()
    for (const [name, value] of Object.entries(query)) if (value !== undefined) search.set(name, value)

    const began = performance.now()
    for (let sign = began; performance.now() < Math.min(sign + GRACE_MS, began + LONGEST_START_MS); ) {
      const url = await apiUrl(dir)
      try {
        if (url !== undefined) return await send(`${url}${path}?${search}`, token, body)
      } catch (error) {
        if (errorCode(error) !== 'ECONNREFUSED') throw error
      }
      await sleep(RETRY_MS)
      if (await isStarting(dir)) sign = performance.now()
    }
    throw new Error(`The member of ${dir} is not running. Start it with: ${runCommand(dir)}`)
  }

  private async refusal(response: IncomingMessage): Promise<Error> {
    const answer = (await json(response).catch(() => undefined)) as Partial<ErrorLine> | undefined
    const cure = `Start or restart the member with: ${runCommand(this.dir)}`
    if (answer?.error === undefined || answer.message === undefined) {
      return new Error(
        `Another program answers at the member's address, with ${response.statusCode}. ${cure}`,
      )
    }
    if (response.statusCode !== 401) return new ApiError(answer.error, answer.message, answer.first)
    const cause = 'It has changed since the start, or another member has the port.'
    return new Error(`The token in ${join(this.dir, FILES.token)} is refused. ${cause} ${cure}`)
  }
}

function send(url: string, token: string, body: Uint8Array | undefined): Promise<IncomingMessage> {
  // Without an agent there is no timeout. Keep-alive lets a refusal be read while the body is still going out.
  const headers = { authorization: `Bearer ${token}`, connection: 'keep-alive' }
  return new Promise((resolve, reject) => {
    const request = httpRequest(url, { method: body ? 'POST' : 'GET', headers, agent: false }, resolve)
    // The request stops listening to its socket once the answer is complete, though it may still be writing.
    request.on('socket', (socket) => socket.on('error', reject))
    request.on('error', reject).end(body)
  })
}
