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
import { concat } from 'uint8arrays/concat'
import { sha256 } from '#sha256'
import { equalBytes } from '../../protocols/core/bytes.ts'

/** The most is an RSA key of 8,192 bits with its signature. */
export const MAX_SIGNATURE_SIZE = 2200

export type Signature = readonly [member: number, signature: Uint8Array]

let sodium: typeof Sodium | undefined

/** Await it before any signature is checked. */
export async function loadSignatures(): Promise<void> {
  const { default: library } = await import('libsodium-wrappers-sumo')
  await library.ready
  sodium = library
}

export async function signAs(privateKey: PrivateKey, statement: Uint8Array): Promise<Uint8Array> {
  const signature = await privateKey.sign(statement)
  if (privateKey.type !== 'RSA') return signature
  const key = publicKeyToProtobuf(privateKey.publicKey)
  return concat([Uint8Array.of(key.length >> 8, key.length), key, signature])
}

/** Never rejects. */
export async function isSignedBy(
  peerId: PeerId,
  statement: Uint8Array,
  signature: Uint8Array,
): Promise<boolean> {
  try {
    if (peerId.type === 'Ed25519') {
      return sodium?.crypto_sign_verify_detached(signature, statement, peerId.publicKey.raw) ?? false
    }
    if (peerId.type === 'secp256k1') return await peerId.publicKey.verify(statement, signature)
    const end = 2 + 256 * signature[0] + signature[1]
    const key = signature.slice(2, end)
    if (!equalBytes(sha256(key), peerId.toMultihash().digest)) return false
    return await publicKeyFromProtobuf(new Uint8Array(key)).verify(statement, signature.slice(end))
  } catch {
    // The libraries throw on a signature of the wrong form.
    return false
  }
}

/** One member's key, and the others' by their places in the committee. */
export class Identity {
  constructor(
    private readonly privateKey: PrivateKey,
    private readonly peerIds: readonly PeerId[],
  ) {}

  /** Await it before `verify`. */
  load(): Promise<void> {
    return loadSignatures()
  }

  sign(statement: Uint8Array): Promise<Uint8Array> {
    return signAs(this.privateKey, statement)
  }

  /** Whether all of the signatures hold. Never rejects. */
  async verify(statement: Uint8Array, signatures: readonly Signature[]): Promise<boolean> {
    for (const [member, signature] of signatures) {
      if (!(await isSignedBy(this.peerIds[member], statement, signature))) return false
    }
    return true
  }
}
