/** A peer with its store, through all its crashes. A traitor runs the rules too, but never sits, and its views are twisted. */
import type { Committee } from '../../committee/committee.ts'
import type { Council } from '../../membership/council.ts'
import { Disk } from './disk.ts'
import { Process } from './process.ts'
import { CHANNEL, type World } from './world.ts'

/** What an operator or a timer does to a member, once it sits in that epoch. */
export interface Order {
  readonly epoch: number
  readonly round: number
  run(council: Council): void
}

export class Peer {
  readonly disk = new Disk()
  /** The committees for which it has kept a share outside the store, by fingerprint. */
  readonly prepared = new Set<string>()
  readonly orders: Order[] = []
  /** Whether it keeps only the digests of earlier epochs' decisions. */
  readonly prunes: boolean
  /** The file that it starts with. Undefined if it never comes, or has been removed and has gone. */
  anchor: Committee | undefined
  /** Undefined while it is down. */
  process: Process | undefined

  constructor(
    private readonly world: World,
    readonly peerId: string,
    readonly number: number,
    readonly faulty: boolean,
  ) {
    this.prunes = world.random.chance(0.15)
  }

  turn(): void {
    const { anchor, world } = this
    if (anchor !== undefined && this.process === undefined && world.lets(this, CHANNEL.start)) {
      this.process = new Process(world, this, anchor)
      for (const { process } of world.peers) process?.links.reopen(this)
    }
    this.process?.turn()
  }

  /** `chance` is that of starting again in a round. With 0 it sleeps for as long as the others can do without it. */
  crash(chance: number): void {
    this.disk.crash()
    this.process = undefined
    this.world.stall(this, CHANNEL.start, chance)
  }

  exit(): void {
    this.process = this.anchor = undefined
  }

  toString(): string {
    return `peer ${this.number}`
  }
}
