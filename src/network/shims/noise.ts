/** Shims on how Noise reads. They save work, and give the muxer the same bytes at the same moments. */
import type { Counter, MessageStream } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'

/** A message up to this size is left to Noise. */
const SMALL = 16 * 1024

export interface NoiseLayer extends MessageStream {
  /** Cuts the connection's bytes into messages. */
  readonly decoder: {
    lengthDecoder(buffer: { byteLength: number }): number
    encodingLength(length: number): number
  }
  readonly handshake: { decrypt(message: Uint8ArrayList): Uint8Array | Uint8ArrayList }
  readonly metrics?: Partial<Record<'decryptedPackets' | 'decryptErrors', Counter>>
  decrypt(message: Uint8ArrayList): Uint8Array | Uint8ArrayList
}

export function tuneNoise(layer: Partial<NoiseLayer>): void {
  if (!isKnown(layer)) return
  awaitLengthQuietly(layer)
  decryptWithoutCopy(layer)
}

function isKnown(layer: Partial<NoiseLayer>): layer is NoiseLayer {
  const methods = [layer.decrypt, layer.handshake?.decrypt]
  return layer.decoder?.encodingLength?.(0) === 2 && methods.every((method) => typeof method === 'function')
}

/**
 * Noise learns that it has read all its messages from an exception, whose stack trace costs more than
 * decrypting a small one. With fewer than the prefix's two bytes at hand, any length makes it wait instead.
 */
function awaitLengthQuietly({ decoder }: NoiseLayer): void {
  const { lengthDecoder } = decoder
  decoder.lengthDecoder = (buffer) => (buffer.byteLength < 2 ? 1 : lengthDecoder(buffer))
}

/** Noise copies each message that came in two reads, as room for a result that Node's cipher puts elsewhere. */
function decryptWithoutCopy(layer: NoiseLayer): void {
  const decrypt = layer.decrypt.bind(layer)
  layer.decrypt = (message) => {
    if (message.length <= SMALL) return decrypt(message)
    try {
      const plain = layer.handshake.decrypt(message)
      layer.metrics?.decryptedPackets?.increment()
      return plain
    } catch (error) {
      layer.metrics?.decryptErrors?.increment()
      throw error
    }
  }
}
