/**
 * Where the members can be dialled. libp2p's peer store forgets an address after an hour, so the
 * committee's addresses and the members' signed peer records are kept here. A record can be passed on
 * by anyone, which is how a member that moved is found again through any member that it reaches.
 */
import type { PeerId, PrivateKey } from '@libp2p/interface'
import type { AddressManager } from '@libp2p/interface-internal'
import { peerIdFromPublicKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { fieldsNumbered } from '../../protocols/core/fields.ts'
import type { Committee } from '../committee/committee.ts'

export const MAX_RECORD_ADDRESSES = 16
const MAX_RECORD_SIZE = 8192
const LOOPBACK = /^\/(ip4\/127\.|ip6\/::1\/)/

export interface AddressBookComponents {
  peerId: PeerId
  privateKey: PrivateKey
  addressManager: AddressManager
}

interface Entry {
  readonly envelope: Uint8Array
  readonly record: PeerRecord
}

export class AddressBook {
  /** By member. */
  private readonly entries = new Map<number, Entry>()

  constructor(
    private readonly components: AddressBookComponents,
    private readonly committee: Committee,
    private readonly peerIds: readonly PeerId[],
  ) {}

  get envelopes(): Uint8Array[] {
    return [...this.entries.values()].map(({ envelope }) => envelope)
  }

  get ownAddresses(): string[] {
    const { peerId, addressManager } = this.components
    return publicAddresses(addressManager.getAddresses(), peerId).slice(0, MAX_RECORD_ADDRESSES)
  }

  /** Its own word first, then the committee's. */
  addressesOf(member: number): (Multiaddr | string)[] {
    const own = this.entries.get(member)?.record.multiaddrs ?? []
    return [...own, ...this.committee.members[member].multiaddrs]
  }

  /** A new record of this member, if its addresses are not those of its last one. */
  async refreshOwn(self: number): Promise<Uint8Array | undefined> {
    const { peerId, privateKey } = this.components
    const addresses = this.ownAddresses
    const last = this.entries.get(self)?.record
    if (addresses.join() === (last?.multiaddrs ?? []).join()) return undefined

    // Peers hand back the record of an earlier run, so a clock that was set back does no harm.
    const seqNumber = BigInt(Math.max(Date.now(), Number(last?.seqNumber ?? 0) + 1))
    const record = new PeerRecord({ peerId, multiaddrs: addresses.map((text) => multiaddr(text)), seqNumber })
    const envelope = (await RecordEnvelope.seal(record, privateKey)).marshal()
    this.entries.set(self, { envelope, record })
    return envelope
  }

  /** The member whose record is now this one, or undefined if it is no news. Rejects a bad record. */
  async learn(bytes: Uint8Array): Promise<number | undefined> {
    if (bytes.length > MAX_RECORD_SIZE) throw new Error('the record is too large')
    for (const entry of this.entries.values()) if (equalBytes(entry.envelope, bytes)) return undefined

    const envelope = new Uint8Array(bytes)
    checkFields(envelope)
    const { payload, publicKey } = await RecordEnvelope.openAndCertify(envelope, PeerRecord.DOMAIN)
    const record = PeerRecord.createFromProtobuf(payload)
    const member = this.peerIds.findIndex((peerId) => peerId.equals(record.peerId))
    if (member < 0 || !record.peerId.equals(peerIdFromPublicKey(publicKey))) {
      throw new Error('the record is not signed by the member that it names')
    }
    for (const address of record.multiaddrs) multiaddr(`${address}/p2p/${record.peerId}`)

    if (record.seqNumber <= (this.entries.get(member)?.record.seqNumber ?? -1n)) return undefined
    this.entries.set(member, { envelope, record })
    return member
  }
}

/** libp2p's decoders take any number of fields. The numbers are those of its Envelope and PeerRecord. */
function checkFields(envelope: Uint8Array): void {
  for (const key of fieldsNumbered(1, envelope, 4)) fieldsNumbered(2, key, 2)
  for (const record of fieldsNumbered(3, envelope, 4)) {
    const addresses = fieldsNumbered(3, record, 3 + MAX_RECORD_ADDRESSES)
    if (addresses.length > MAX_RECORD_ADDRESSES) throw new Error('the record has too many addresses')
    for (const address of addresses) fieldsNumbered(1, address, 1)
  }
}

/** The addresses of a node to tell others: loopback ones only if it has no other. */
export function publicAddresses(own: readonly Multiaddr[], peerId: PeerId): string[] {
  const all = own.map((address) => withoutPeerId(address, peerId))
  const reachable = all.filter((address) => !LOOPBACK.test(address))
  return reachable.length > 0 ? reachable : all
}

export function withoutPeerId(address: Multiaddr | string, peerId: PeerId): string {
  const text = address.toString()
  const suffix = `/p2p/${peerId}`
  return text.endsWith(suffix) ? text.slice(0, -suffix.length) : text
}
