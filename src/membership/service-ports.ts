/** The ports of a change's rules, made of the service's ledger, keys and options. */
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { randomBytes } from '@noble/hashes/utils.js'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { type Chain, checkChain, isOn } from '../committee/handover.ts'
import { isSignedBy, signAs } from '../committee/identity.ts'
import type { KeyShare } from '../committee/key-share.ts'
import { StoreError } from '../errors.ts'
import { keyMaker } from './key-maker.ts'
import type { Landmark, Ports, Records } from './ports.ts'
import type { Vault } from './types.ts'

interface Driver {
  readonly self: string
  readonly privateKey: PrivateKey
  readonly records: Records
  /** The one that the member was started with. */
  readonly keyShare: KeyShare | undefined
  readonly vault: Vault | undefined
  /** Runs a call back into the rules, once there is a result. */
  later<Result>(result: Promise<Result>, then: (result: Result) => void): void
  /** Never rejects. */
  copy(landmark: Landmark): Promise<void>
  /** Whether this store is of the chain's history. It may reject, which stops the member. */
  mayFollow(chain: Chain): Promise<boolean>
  blame(peerId: string): void
}

export function servicePorts({
  self,
  privateKey,
  records,
  keyShare,
  vault,
  later,
  copy,
  mayFollow,
  blame,
}: Driver): Ports {
  return {
    self,
    records,
    blame,
    sign: (statement, then) =>
      later(signAs(privateKey, statement), (signature) => then(toText(signature, 'base64pad'))),
    verify: (peerId, statement, signature, then) => {
      const holds = async (): Promise<boolean> =>
        isSignedBy(peerIdFromString(peerId), statement, fromString(signature, 'base64pad'))
      later(
        holds().catch(() => false),
        then,
      )
    },
    checkChain: (chain, [trusted, ...others], then) => {
      const holds = async (): Promise<boolean> =>
        others.every((committee) => isOn(chain, committee)) &&
        (await checkChain(chain, trusted)) === undefined
      const follows = (valid: boolean): boolean | Promise<boolean> => valid && mayFollow(chain)
      later(
        holds().then(follows, () => false),
        then,
      )
    },
    seed: () => toText(randomBytes(32), 'hex'),
    keyMaker: (terms) => keyMaker(self, terms),
    prepare: ({ committee, keyShare }, landmark, then) => {
      const saved = vault?.save(committee, keyShare).catch((cause: Error) => {
        throw new StoreError(`Cannot save the new key share: ${cause.message}`, { cause })
      })
      later(Promise.all([saved, copy(landmark)]), then)
    },
    keptShare: (fingerprint) => (keyShare?.committee === fingerprint ? keyShare : vault?.load(fingerprint)),
  }
}
