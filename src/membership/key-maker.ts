/** The key generation of docs/spec/forming.md, for the roster of a change. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { sha256 } from '#sha256'
import { coinGroups } from '../../protocols/core/group.ts'
import { Keygen } from '../../protocols/keygen/keygen.ts'
import { createCommittee } from '../committee/committee.ts'
import { hashOf } from '../committee/handover.ts'
import { createKeyShare } from '../committee/key-share.ts'
import { namedAs } from '../committee/members.ts'
import type { KeyMaker, KeyTerms } from './ports.ts'
import { readAdded } from './wish.ts'

const hex = (bytes: Uint8Array): string => toText(bytes, 'hex')
const unhex = (text: string): Uint8Array => fromString(text, 'hex')

/** Needs `loadRistretto()`. */
export function keyMaker(self: string, { chain, committee, attempt, roster, seed }: KeyTerms): KeyMaker {
  const { protocol, maxValueSize } = committee
  const peerIds = roster.map(({ peerId }) => peerId)
  const follows = hashOf(chain)
  const keygen = new Keygen({
    context: sha256(fromString(['ocior/change/1\0', follows, attempt, ...peerIds].join(' '))),
    groups: coinGroups(protocol, roster.length),
    self: peerIds.indexOf(self),
    seed: unhex(seed),
  })
  const dealings = new Map<number, ReturnType<KeyMaker['dealingFor']>>()
  return {
    dealingFor(member) {
      const dealing =
        dealings.get(member) ??
        keygen.partsFor(member).map(({ points, challenge, response, share }) => ({
          points: points.map(hex),
          challenge: hex(challenge),
          response: hex(response),
          share: hex(share),
        }))
      dealings.set(member, dealing)
      return dealing
    },
    receive: (dealer, dealing) =>
      keygen.receive(
        dealer,
        dealing.map(({ points, challenge, response, share }) => ({
          points: points.map(unhex),
          challenge: unhex(challenge),
          response: unhex(response),
          share: unhex(share),
        })),
      ),
    digest(dealer) {
      const digest = keygen.digest(dealer)
      return digest && hex(digest)
    },
    combine() {
      const keys = keygen.combine()
      if (typeof keys === 'number') return keys
      const terms = { protocol, maxValueSize, epoch: chain.handovers.length + 1, follows }
      const next = createCommittee(
        { ...terms, members: roster.map(readAdded).map((member) => namedAs(member, committee.members)) },
        keys.verificationKeys,
      )
      return { committee: next, keyShare: createKeyShare(next, self, keys.secrets) }
    },
  }
}
