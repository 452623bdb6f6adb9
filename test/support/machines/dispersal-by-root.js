/** Algorithm 9 as printed: VOTE, LOCK and READY name a root alone, and a table maps it to a proposer. */
import { subProtocol } from '../../../protocols/core/sub-protocol.ts'
import { HASH_DISPERSAL } from '../../../protocols/hash/dispersal.ts'
import { LEAF } from '../../../protocols/leaf/leaf.ts'

const read = ({ value }) => JSON.parse(new TextDecoder().decode(value))
const BY_ROOT = subProtocol('by-root', {
  encode: (message) => LEAF.codec.encode({ value: new TextEncoder().encode(JSON.stringify(message)) }),
  decode: (bytes) => read(LEAF.codec.decode(bytes)),
  codec: () => ({ decode: (reader) => read(LEAF.codec.codec().decode(reader)) }),
})

export class HashDispersal {
  shares = new Map()
  proposerOf = new Map()
  /** By "kind root". */
  senders = new Map()
  fired = new Set()
  /** By the kind of message that n − t members sent: the proposers that are locked, ready and finished. */
  flags = { vote: new Set(), lock: new Set(), ready: new Set() }
  finishers = new Set()

  constructor(scope, commitments) {
    Object.assign(this, { commitments, quorum: scope.n - scope.t })
    this.byRoot = scope.open(BY_ROOT, (from, { kind, root }) => {
      this.senders.set(`${kind} ${root}`, (this.senders.get(`${kind} ${root}`) ?? new Set()).add(from))
    })
    this.channel = scope.open(HASH_DISPERSAL, (from, { share, finish }) => {
      if (finish) this.finishers.add(from)
      if (!share || this.shares.has(from) || !commitments.verify(share, scope.self)) return
      this.shares.set(from, share)
      this.proposerOf.set(share.root.join(), from)
      this.byRoot.broadcast({ kind: 'vote', root: share.root.join() })
    })
  }

  get complete() {
    return this.finishers.size >= this.quorum
  }

  locked = (j) => (this.flags.vote.has(j) ? this.shares.get(j) : undefined)
  lockers = () => new Set()
  ready = (j) => this.flags.lock.has(j)
  finish = (j) => this.flags.ready.has(j)

  propose(value) {
    for (const [place, share] of this.commitments.commit(value).entries()) this.channel.send(place, { share })
  }

  advance() {
    for (const [slot, senders] of this.senders) {
      const [kind, root] = slot.split(' ')
      if (senders.size < this.quorum || !this.proposerOf.has(root) || this.fired.has(slot)) continue
      this.fired.add(slot)
      this.flags[kind].add(this.proposerOf.get(root))
      if (kind === 'ready') this.channel.send(this.proposerOf.get(root), { finish: true })
      else this.byRoot.broadcast({ kind: kind === 'vote' ? 'lock' : 'ready', root })
    }
  }
}
