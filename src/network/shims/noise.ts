/** Shims on the layer between the socket and the muxer. The cipher and its nonces stay Noise's own. */
import type { Counter, MessageStream } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'

/** Writes are gathered up to this many bytes. Past it, copying costs more than a message does. */
const SMALL = 16 * 1024

export interface NoiseLayer extends MessageStream {
  readonly writeStatus: string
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
  gatherFrames(layer)
  awaitLengthQuietly(layer)
  decryptWithoutCopy(layer)
}

function isKnown(layer: Partial<NoiseLayer>): layer is NoiseLayer {
  const methods = [layer.send, layer.decrypt, layer.handshake?.decrypt]
  return layer.decoder?.encodingLength?.(0) === 2 && methods.every((method) => typeof method === 'function')
}

/**
 * Makes one message of the small frames that several streams send together. They wait for a microtask
 * only, so they leave before libp2p, which awaits its muxer first, closes the connection.
 */
function gatherFrames(layer: NoiseLayer): void {
  const send = layer.send.bind(layer)
  const held = new Uint8ArrayList()
  const flush = (): void => {
    if (held.length === 0) return
    const frames = held.subarray()
    held.consume(held.length)
    try {
      send(frames)
    } catch (error) {
      layer.abort(error as Error)
    }
  }
  layer.send = (data) => {
    // Refusing a write, and asking its sender to wait, are left to the layer.
    if (held.length + data.length > SMALL || layer.writableNeedsDrain || layer.writeStatus !== 'writable') {
      flush()
      return send(data)
    }
    if (held.length === 0) queueMicrotask(flush)
    held.append(data)
    return true
  }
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
