/** A TCP proxy on loopback that holds all bytes for half a round trip, in each direction. */
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

export class DelayingProxy {
  /** The port on loopback that connections are passed to. */
  target = 0
  /** Carried so far, in both directions. */
  bytes = 0

  private readonly sockets = new Set<Socket>()
  private readonly server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: this.target, noDelay: true })
    this.forward(near, far)
    this.forward(far, near)
  })

  constructor(private readonly roundTripMs: number) {}

  /** Gives the proxy's own port. */
  async listen(): Promise<number> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening')
    return (this.server.address() as AddressInfo).port
  }

  close(): void {
    this.server.close()
    for (const socket of this.sockets) socket.destroy()
  }

  /** Timers of one length fire in the order in which they were set. */
  private forward(from: Socket, to: Socket): void {
    const later = (task: () => void): unknown => setTimeout(task, this.roundTripMs / 2)
    this.sockets.add(from)
    from.on('data', (chunk) => {
      this.bytes += chunk.length
      later(() => to.write(chunk))
    })
    from.on('error', () => from.destroy())
    from.on('close', () => later(() => to.destroy()))
  }
}
