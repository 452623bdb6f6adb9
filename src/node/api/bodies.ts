/** Reads requests' bodies, within a budget for all that are on their way. */
import type { IncomingMessage } from 'node:http'
import { LimitError, ValueTooLargeError } from '../../errors.ts'
import type { Budget } from './budget.ts'
import { badRequest } from './requests.ts'

/** What a piece of a body is charged beyond its bytes, for the objects around it. */
const PIECE_COST = 256

export interface BodyLimit {
  readonly bytes: number
  /** The message for a body that has more. */
  readonly refusal: string
}

/**
 * The body's bytes, whatever its content type. After a refusal the rest is read and dropped, since
 * closing on a client that is still sending would reset the connection before it has read the answer.
 */
export function readBody(request: IncomingMessage, limit: BodyLimit, budget: Budget): Promise<Buffer> {
  if (Number(request.headers['content-length']) > limit.bytes) {
    return Promise.reject(new ValueTooLargeError(limit.refusal))
  }
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = []
    let size = 0
    const finish = (error?: Error): void => {
      request.off('data', take).off('end', finish).off('close', cutShort)
      budget.release(crowdedOut)
      if (error === undefined) resolve(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces))
      else reject(error)
      pieces.length = 0
    }
    const cutShort = (): void => finish(badRequest('The body was cut short.'))
    const crowdedOut = (): void => {
      const cause = `More than ${budget.limit} bytes of bodies are arriving at once, and this one had paused longest.`
      finish(new LimitError(`${cause} Send it again.`))
    }
    const take = (piece: Buffer): void => {
      pieces.push(piece)
      size += piece.length
      if (size > limit.bytes) finish(new ValueTooLargeError(limit.refusal))
      else budget.hold(crowdedOut, size + PIECE_COST * pieces.length)
    }
    if (request.destroyed) cutShort()
    else request.on('data', take).on('end', finish).on('close', cutShort)
  })
}
