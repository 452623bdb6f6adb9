/** Drives an honest member's transfers, and its answers to those of others, until it crashes. */
import type { Lasting } from '../../log/lasting.ts'
import type { Point } from '../../log/point.ts'
import type { TreeHead } from '../../merkle/merkle.ts'
import { type Goal, Job } from '../../transfer/job.ts'
import { Server } from '../../transfer/server.ts'
import type { TransferPorts } from '../../transfer/suppliers.ts'
import { decodeQuestion, encodeAnswer } from '../../transfer/wire.ts'
import { range } from '../collections.ts'
import type { World } from './world.ts'

export class Courier {
  private readonly server: Server
  private readonly ports: TransferPorts
  /** The first is being pursued. */
  private readonly goals: (Goal & { done(): void })[] = []
  private job: Job | undefined

  constructor(
    private readonly world: World,
    private readonly lasting: Lasting,
    private readonly self: number,
  ) {
    this.server = new Server(lasting)
    this.ports = {
      ask: (peerId, question, then) => {
        let wanted = true
        world.ask(self, Number(peerId), question, (answer) => wanted && then(answer))
        return () => {
          wanted = false
        }
      },
      afterWrite: (then) => lasting.ports.disk.afterWrite(then),
      blame: (peerId, kind) => {
        if (!world.plan.honest.includes(Number(peerId))) world.referee.reached.add('refused a false page')
        else world.referee.fail('false blame', `member ${self} found a page of member ${peerId} ${kind}`)
      },
    }
  }

  /** Leases end with the ticks that there are anyway, which keeps runs short. */
  get busy(): boolean {
    return this.goals.length > 0
  }

  /** A jump cuts in. */
  pursue(head: TreeHead, point: Point | undefined, done: () => void): void {
    const { n, t } = this.world.plan
    const peerIds = range(n).flatMap((member) => (member === this.self ? [] : `${member}`))
    const goal = { head, point, sources: () => ({ peerIds, faulty: t }), done }
    this.goals.splice(point === undefined ? this.goals.length : 0, 0, goal)
    this.world.within(this.self, 0, () => {})
  }

  answer(from: number, bytes: Uint8Array): Uint8Array | undefined {
    const question = decodeQuestion(bytes)
    return question && encodeAnswer(this.server.answer(`${from}`, question))
  }

  turn(): void {
    for (let goal = this.goals.at(0); goal !== undefined; goal = this.goals.at(0)) {
      if (this.job?.goal !== goal) {
        this.job?.stop()
        this.job = new Job(this.lasting, this.ports, goal)
      }
      if (!this.job.turn()) return
      this.goals.shift()
      goal.done()
    }
  }

  tick(): void {
    this.job?.tick()
    this.server.tick()
  }
}
