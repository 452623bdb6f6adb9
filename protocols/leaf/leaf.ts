/**
 * The end of the recursion (the paper's IneMVBA, with M = 3). A set of at most three members
 * tolerates no fault, so it can trust a leader: the leader sends its value, and each member outputs
 * it if the predicate holds.
 */
import type { Naming, Wait } from '../core/agreement.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { LeafMessage } from './messages.pb.ts'

export const LEAF = subProtocol<LeafMessage>('leaf', LeafMessage, { payloads: 1 })

export class Leaf {
  output: Uint8Array | undefined

  private readonly channel: Channel<Plain<LeafMessage>>
  private value: Uint8Array | undefined

  constructor(
    private readonly scope: Scope,
    private readonly leader: number,
  ) {
    this.channel = scope.open(LEAF, (from, message) => this.receive(from, message))
  }

  propose(value: Uint8Array): void {
    if (this.scope.self !== this.leader) return
    this.scope.vote()
    this.channel.broadcast({ value })
  }

  advance(): void {
    if (this.value !== undefined && this.scope.context.verdicts.of(this.value)) this.output = this.value
  }

  wait(name: Naming): Wait {
    const leader = this.scope.group.first + this.leader
    return { words: `the proposal of ${name(leader)}`, members: [leader] }
  }

  private receive(from: number, { value }: Plain<LeafMessage>): Refusal | undefined {
    if (from !== this.leader) return 'misplaced'
    if (value.length > this.scope.context.member.maxValueSize) return 'oversized'
    if (this.value !== undefined) return 'repeated'
    this.value = value
  }
}
