/** Whom a node treats as one of its own. That changes while it runs, so each part that knows some is asked afresh. */
import type { PeerStore } from '@libp2p/interface'
import type { CommitteeMember } from '../committee/members.ts'

/** Members, and where to keep a connection to each. Leave out the addresses of one that is dialled anyway. */
export type Roll = () => Iterable<CommitteeMember>

/** A node and its services have one peer store, so that stands for the node. */
const admissions = new WeakMap<PeerStore, Admission>()

export class Admission {
  private readonly rolls = new Set<Roll>()

  static of({ peerStore }: { readonly peerStore: PeerStore }): Admission {
    const admission = admissions.get(peerStore) ?? new Admission()
    admissions.set(peerStore, admission)
    return admission
  }

  /** By peer ID, with the addresses from all rolls. */
  get members(): Map<string, string[]> {
    const members = new Map<string, string[]>()
    for (const roll of this.rolls) {
      for (const { peerId, multiaddrs } of roll())
        members.set(peerId, [...(members.get(peerId) ?? []), ...multiaddrs])
    }
    return members
  }

  /** Gives the function that withdraws the roll. */
  add(roll: Roll): () => void {
    this.rolls.add(roll)
    return () => void this.rolls.delete(roll)
  }
}
