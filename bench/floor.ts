/**
 * The floor: bare libp2p moving a case's bytes in as many all-to-all steps, as cheaply as that can be done.
 *
 * Each member has one lasting stream to each peer, and makes one write to it per step. The first step
 * carries all the bytes but one for each later step. A member moves on once a quorum has sent the step.
 * The bytes come from one buffer and are only counted: nothing is framed, copied, hashed or stored.
 */
import type { Connection, PeerId, Stream } from '@libp2p/interface'
import type { Libp2p } from 'libp2p'

const PROTOCOL = '/ocior/bench-floor/1.0.0'

export interface Load {
  /** From each member to each other one, in a round. */
  readonly bytes: number
  readonly steps: number
  /** How many members a step waits for, counting oneself. */
  readonly quorum: number
  readonly rounds: number
}

export class Floor {
  bytesSent = 0

  private readonly outbound: Stream[] = []
  /** By inbound stream. */
  private readonly received: number[] = []
  /** The bytes so far to each peer, and so those due from each. */
  private due = 0
  private filler = new Uint8Array(0)
  private arrived = (): void => {}

  private constructor(private readonly node: Libp2p) {}

  static async listen(node: Libp2p): Promise<Floor> {
    const floor = new Floor(node)
    await node.handle(PROTOCOL, (stream) => floor.accept(stream))
    return floor
  }

  get quiet(): boolean {
    return this.received.every((bytes) => bytes >= this.due)
  }

  /** One member of each pair dials, so that they share a connection. */
  async connect(peers: PeerId[]): Promise<void> {
    for (const peer of peers) if (this.node.peerId.toString() < peer.toString()) await this.dial(peer)
    for (const peer of peers) this.outbound.push(await (await this.connectionTo(peer)).newStream(PROTOCOL))
  }

  async exchange({ bytes, steps, quorum, rounds }: Load): Promise<void> {
    if (this.filler.length < bytes) this.filler = new Uint8Array(bytes).fill(1)
    for (let step = 0; step < rounds * steps; step++) {
      const data = this.filler.subarray(0, step % steps === 0 ? bytes - (steps - 1) : 1)
      for (const stream of this.outbound) stream.send(data)
      this.due += data.length
      this.bytesSent += data.length * this.outbound.length
      await new Promise<void>((resolve) => {
        this.arrived = () => {
          if (1 + this.received.filter((count) => count >= this.due).length >= quorum) resolve()
        }
        this.arrived()
      })
    }
  }

  private accept(stream: Stream): void {
    const at = this.received.push(0) - 1
    stream.addEventListener('message', ({ data }) => {
      this.received[at] += data.byteLength
      this.arrived()
    })
  }

  /** A handshake can time out while many members start on few cores. */
  private async dial(peer: PeerId, tries = 5): Promise<unknown> {
    const dialling = this.node.dial(peer)
    return tries > 1 ? dialling.catch(() => this.dial(peer, tries - 1)) : dialling
  }

  private connectionTo(peer: PeerId): Promise<Connection> {
    return new Promise((resolve) => {
      for (const connection of this.node.getConnections(peer)) resolve(connection)
      this.node.addEventListener('connection:open', ({ detail }) => {
        if (detail.remotePeer.equals(peer)) resolve(detail)
      })
    })
  }
}
