/**
 * Long answers. They go out in slices, no faster than the client reads. What is being sent can be read from
 * the store again, so a client that stalls need not be cut off: its value is let go when room is short.
 */
import { once } from 'node:events'
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Budget } from './budget.ts'
import { SLICE } from './limits.ts'
import { hangUp, part } from './requests.ts'

export interface ErrorLine {
  readonly error: string
  readonly message: string
  /** Of a `PrunedError`: the first index that is kept. */
  readonly first?: number
}

export class Answer {
  /** Aborts when the client hangs up. */
  readonly signal: AbortSignal
  private readonly response: ServerResponse
  private midLine = false

  constructor(
    private readonly reply: FastifyReply,
    private readonly budget: Budget,
  ) {
    this.signal = hangUp(reply)
    this.response = reply.raw
  }

  begin(headers: OutgoingHttpHeaders): void {
    if (!this.response.headersSent) this.reply.hijack().raw.writeHead(200, headers).flushHeaders()
  }

  /** Returns whether more may follow at once. */
  write(slice: string | Uint8Array): boolean {
    this.midLine = typeof slice !== 'string' || !slice.endsWith('\n')
    if (this.response.write(slice)) return true
    // Node gathers writes until the next tick, so only this shows whether the system has room for them.
    this.response.socket?.uncork()
    return this.response.writableLength === 0
  }

  async drained(signal = this.signal): Promise<void> {
    if (this.response.writableLength > 0) await once(this.response, 'drain', { signal })
  }

  /** Waits for the client with `bytes` in hand. If they must be let go, it aborts `attempt` and throws. */
  async drainedHolding(bytes: number, attempt: AbortController): Promise<void> {
    const letGo = (): void => attempt.abort()
    this.budget.hold(letGo, bytes)
    await this.drained(attempt.signal).finally(() => this.budget.release(letGo))
  }

  /** Calls `send` until it returns. Each time that it aborts its attempt, it is to go on where it was. */
  async complete(send: (attempt: AbortController) => Promise<void>): Promise<void> {
    try {
      while (!(await this.attempt(send))) await this.drained()
      this.response.end()
    } catch (error) {
      if (!this.response.headersSent) throw error
      this.breakOff(error as Error)
    }
  }

  private async attempt(send: (attempt: AbortController) => Promise<void>): Promise<boolean> {
    const attempt = part(this.signal)
    try {
      await send(attempt)
      return true
    } catch (error) {
      if (attempt.signal.aborted && !this.signal.aborted) return false
      throw error
    } finally {
      attempt.abort(null)
    }
  }

  /** Ending the answer properly would make a part of it look like the whole. */
  private breakOff({ name, message, first }: Error & { first?: number }): void {
    const line: ErrorLine = { error: name, message, first }
    if (this.midLine) this.response.destroy()
    else this.response.write(`${JSON.stringify(line)}\n`, () => this.response.destroy())
  }
}

export const JSON_LINES = { 'content-type': 'application/x-ndjson' }

export const asBuffer = ({ buffer, byteOffset, length }: Uint8Array): Buffer =>
  Buffer.from(buffer, byteOffset, length)

/** The caller must not keep `value`, which `reread` gives again. */
export function sendValue(
  reply: FastifyReply,
  budget: Budget,
  value: Uint8Array,
  reread: () => Promise<Uint8Array>,
): Promise<void> {
  const type = 'application/octet-stream'
  const { length } = value
  if (length <= SLICE)
    return new Promise((resolve, reject) => reply.type(type).send(asBuffer(value)).then(resolve, reject))

  const answer = new Answer(reply, budget)
  const atHand = [value]
  let sent = 0
  return answer.complete(async (attempt) => {
    const bytes = atHand.pop() ?? (await reread())
    answer.begin({ 'content-type': type, 'content-length': length })
    while (sent < length) {
      // A copy, since a view would keep the whole value.
      const slice = Buffer.from(bytes.subarray(sent, sent + SLICE))
      sent += slice.length
      if (!answer.write(slice) && sent < length) await answer.drainedHolding(length, attempt)
    }
  })
}
