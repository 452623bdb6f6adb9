/**
 * Keeps the API's connections within a limit. Fewer requests are admitted than there may be connections,
 * so some connection is always idle, and a newcomer takes the place of the one that has been so longest.
 */
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { LimitError } from '../../errors.ts'
import { SPARE_CONNECTIONS } from './limits.ts'

export class Connections {
  /** With the number of admitted requests on each. A client that pipelines has several. */
  private readonly open = new Map<Socket, number>()
  /** Those with none, the oldest first. */
  private readonly idle = new Set<Socket>()
  private requests = 0

  constructor(private readonly limit: number) {}

  accept(socket: Socket): void {
    if (this.open.size >= this.limit) this.turnAway(this.idle.values().next().value as Socket)
    this.open.set(socket, 0)
    this.idle.add(socket)
    socket.once('close', () => this.forget(socket))
  }

  /** For a request that may wait. Its connection stays until it has been answered. */
  admit({ socket }: IncomingMessage, response: ServerResponse): void {
    if (this.requests >= this.limit - SPARE_CONNECTIONS) {
      // Refusals would queue behind its waiting requests, until Node stopped reading and missed its end.
      if (!this.idle.has(socket)) socket.destroy()
      throw new LimitError(
        `${this.requests} requests are in progress, which is this member's limit. Try again when some have ended.`,
      )
    }
    this.count(socket, 1)
    response.on('close', () => this.count(socket, -1))
  }

  /** For a request that is answered at once. */
  touch({ socket }: IncomingMessage): void {
    if (this.idle.delete(socket)) this.idle.add(socket)
  }

  private count(socket: Socket, change: number): void {
    const before = this.open.get(socket)
    if (before === undefined) return
    this.open.set(socket, before + change)
    this.requests += change
    if (before + change === 0) this.idle.add(socket)
    else this.idle.delete(socket)
  }

  private forget(socket: Socket): void {
    this.requests -= this.open.get(socket) ?? 0
    this.open.delete(socket)
    this.idle.delete(socket)
  }

  /** A client whose request is under way reads this as its answer. */
  private turnAway(socket: Socket): void {
    const message = `This member allows ${this.limit} connections, and has closed this one as the longest idle. Connect again.`
    const body = JSON.stringify({ error: LimitError.name, message })
    const headers = `content-type: application/json\r\ncontent-length: ${body.length}\r\nconnection: close`
    if (socket.writable) socket.write(`HTTP/1.1 429 Too Many Requests\r\n${headers}\r\n\r\n${body}`)
    socket.destroy()
    this.forget(socket)
  }
}
