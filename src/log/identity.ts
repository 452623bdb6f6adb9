/**
 * Signatures by the members' identity keys, which every member must judge alike on every platform.
 *
 * Implementations of Ed25519 differ on signatures that only a faulty signer makes, so libsodium's is
 * used everywhere. libp2p checks secp256k1 with one library everywhere. An RSA peer ID is only a hash,
 * so such a member sends its public key in front of each signature.
 */
import { publicKeyFromProtobuf, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PeerId, PrivateKey } from '@libp2p/interface'
import type Sodium from 'libsodium-wrappers-sumo'
import { sha256 } from '#sha256'
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Signature } from './cut.ts'
import { Cursor, pack } from './fields.ts'

export class Identity {
  private sodium: typeof Sodium | undefined

  constructor(
    private readonly privateKey: PrivateKey,
    private readonly peerIds: readonly PeerId[],
  ) {}

  /** Await it before `verify`. */
  async load(): Promise<void> {
    const { default: library } = await import('libsodium-wrappers-sumo')
    await library.ready
    this.sodium = library
  }

  async sign(statement: Uint8Array): Promise<Uint8Array> {
    const signature = await this.privateKey.sign(statement)
    if (this.privateKey.type !== 'RSA') return signature
    const key = publicKeyToProtobuf(this.privateKey.publicKey)
    return pack([[key.length, 2], key, signature])
  }

  /** Whether all of the signatures hold. Never rejects. */
  async verify(statement: Uint8Array, signatures: readonly Signature[]): Promise<boolean> {
    try {
      for (const [member, signature] of signatures) {
        if (!(await this.holds(this.peerIds[member], statement, signature))) return false
      }
      return true
    } catch {
      // The libraries throw on a signature of the wrong form.
      return false
    }
  }

  private holds(peerId: PeerId, statement: Uint8Array, signature: Uint8Array): boolean | Promise<boolean> {
    if (peerId.type === 'Ed25519') {
      return this.sodium?.crypto_sign_verify_detached(signature, statement, peerId.publicKey.raw) ?? false
    }
    if (peerId.type === 'secp256k1') return peerId.publicKey.verify(statement, signature)
    const cursor = new Cursor(signature)
    const key = cursor.bytes(cursor.number(2))
    if (!equalBytes(sha256(key), peerId.toMultihash().digest)) return false
    return publicKeyFromProtobuf(new Uint8Array(key)).verify(statement, signature.slice(cursor.offset))
  }
}
