/** Peer IDs, hashes, signatures and coin keys for bulk runs, with none of the real ones' security. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { coinGroups, committeeGroup, type Protocol } from '../../../protocols/core/group.ts'
import { type Committee, createCommittee } from '../../committee/committee.ts'
import {
  type Chain,
  type Handover,
  handoverStatement,
  hashOf,
  isOn,
  seatingsOf,
} from '../../committee/handover.ts'
import type { CommitteeMember } from '../../committee/members.ts'
import type { KeyMaker, KeyTerms } from '../../membership/ports.ts'
import type { Dealing } from '../../membership/views.ts'
import { entry, range } from '../collections.ts'
import { Random } from '../random.ts'

/** All have one length, so their order as text is that of their bytes. */
export const PEER_IDS = range(64).map((at) =>
  toText(Uint8Array.of(0x12, 0x20, ...new Random(at).bytes(32)), 'base58btc'),
)

const HEXES: string[] = []

/** A number in the shape of a hash. */
export function hex(number: number): string {
  HEXES[number] ??= number.toString(16).padStart(64, '0')
  return HEXES[number]
}

/** No hash of `Fakes` is one of these. */
export const NO_HASH = 'e'.repeat(64)
export const ZERO_KEY = 'f'.repeat(64)

export function sign(peerId: string, statement: Uint8Array): string {
  let sum = PEER_IDS.indexOf(peerId)
  for (let at = 0; at < statement.length; at++)
    sum = Math.imul(sum ^ statement[at], 0x01000193) ^ (sum >>> 15)
  return (sum >>> 0).toString(36).padStart(8, 'A')
}

export class Fakes {
  /** All that were made, by fingerprint. */
  readonly committees = new Map<string, Committee>()

  private readonly hashes = new Map<string, string>()
  private readonly byKeys = new Map<string, Committee>()
  private readonly verdicts = new Map<Handover, boolean>()
  private seeds = 0

  constructor(
    private readonly protocol: Protocol,
    /** Whether committees must pass `parseCommittee`. */
    private readonly wellFormed: boolean,
  ) {}

  hash(text: string): string {
    return entry(this.hashes, text, () => hex(this.hashes.size))
  }

  seed(): string {
    return hex(this.seeds++)
  }

  /** The same `keys` give the same committee. It follows the present one of `chain`, if there is a chain. */
  committee(members: readonly CommitteeMember[], keys: string, chain?: Chain): Committee {
    return entry(this.byKeys, keys, () => {
      const { protocol } = this
      const later = chain && { epoch: chain.handovers.length + 1, follows: hashOf(chain) }
      const roster = { protocol, maxValueSize: 64, members, ...later }
      const fingerprint = hex(this.byKeys.size)
      const keysOf = (n: number): Uint8Array[] => range(n).map(() => fromString(fingerprint, 'hex'))
      const committee: Committee = this.wellFormed
        ? createCommittee(
            roster,
            new Map(coinGroups(protocol, members.length).map(({ p, n }) => [p, keysOf(n)])),
          )
        : { version: later ? 2 : 1, fingerprint, coinKeys: {}, ...roster }
      this.committees.set(committee.fingerprint, committee)
      return committee
    })
  }

  /** A dealing commits to its dealer's seed, and the right share is the receiver's place. */
  keyMaker(self: string, { chain, roster, seed }: KeyTerms): KeyMaker {
    const digests = roster.map(({ peerId }) => (peerId === self ? seed : undefined))
    const place = digests.indexOf(seed)
    const dealings = roster.map(
      (_, to): Dealing => [{ points: [seed], challenge: seed, response: seed, share: hex(to) }],
    )
    return {
      dealingFor: (member) => dealings[member],
      digest: (dealer) => digests[dealer],
      receive: (dealer, [{ points, challenge, response, share }]) => {
        if (challenge !== response) return 'badCommitment'
        if (share !== hex(place)) return 'badShare'
        digests[dealer] = points[0]
      },
      combine: () => {
        if (digests.includes(ZERO_KEY)) return digests.indexOf(ZERO_KEY)
        const committee = this.committee(roster, digests.join(), chain)
        return {
          committee,
          keyShare: { version: 1, committee: committee.fingerprint, peerId: self, secrets: {} },
        }
      },
    }
  }

  checkChain(chain: Chain, committees: readonly Committee[]): boolean {
    const holds = (handover: Handover, epoch: number): boolean =>
      entry(this.verdicts, handover, () => {
        const { members } = seatingsOf(chain)[epoch]
        const statement = handoverStatement(
          { ...chain, handovers: chain.handovers.slice(0, epoch) },
          handover,
        )
        const { n, t } = committeeGroup(this.protocol, members.length)
        const { signatures } = handover
        return (
          signatures.length >= n - t &&
          signatures.every(([at, given]) => given === sign(members[at], statement))
        )
      })
    return chain.handovers.every(holds) && committees.every((committee) => isOn(chain, committee))
  }
}
