import { allocUnsafe } from 'uint8arrays/alloc'

/** Node cuts smaller buffers out of a larger one. */
const POOLED = 4096

interface FrameSink {
  frame(bytes: Uint8Array): void
  /** A frame longer than the limit has begun. It is passed over, and the stream goes on. */
  oversized(): void
  /** The length prefix is no varint of 35 bits or fewer. Nothing after it can be read. */
  broken(): void
}

/**
 * Cuts a stream's bytes into frames, each behind a varint length. A frame is copied once, unless it
 * is most of one chunk: whoever keeps it keeps at most twice its size. Memory is taken only for a length within the limit.
 */
export class FrameReader {
  private length = 0
  private lengthBytes = 0
  /** Bytes still to come of the current frame, which go into `partial` or are passed over. */
  private remaining = 0
  private partial: Uint8Array | undefined
  private ended = false

  constructor(
    /** May be changed between frames. */
    public limit: number,
    private readonly sink: FrameSink,
  ) {}

  /** The memory held for a frame that has begun to arrive. */
  get held(): number {
    return this.partial?.length ?? 0
  }

  /** Drops any partial frame, and all that comes later. */
  end(): void {
    this.ended = true
    this.partial = undefined
  }

  push(chunk: Uint8Array): void {
    let at = 0
    while (at < chunk.length && !this.ended) {
      at = this.remaining > 0 ? this.continueFrame(chunk, at) : this.readLength(chunk, at)
    }
  }

  private readLength(chunk: Uint8Array, at: number): number {
    const byte = chunk[at++]
    this.length += (byte & 127) * 128 ** this.lengthBytes++
    if (byte > 127) {
      if (this.lengthBytes < 5) return at
      this.end()
      this.sink.broken()
      return at
    }
    const { length } = this
    this.length = this.lengthBytes = 0
    if (length > this.limit) this.sink.oversized()
    else if (at + length <= chunk.length) {
      const view = chunk.subarray(at, at + length)
      this.sink.frame(2 * length >= chunk.buffer.byteLength ? view : new Uint8Array(view))
      return at + length
    } else this.partial = length < POOLED ? new Uint8Array(length) : allocUnsafe(length)
    this.remaining = length
    return at
  }

  private continueFrame(chunk: Uint8Array, at: number): number {
    const { partial } = this
    const end = Math.min(chunk.length, at + this.remaining)
    partial?.set(chunk.subarray(at, end), partial.length - this.remaining)
    this.remaining -= end - at
    if (this.remaining === 0 && partial !== undefined) {
      this.partial = undefined
      this.sink.frame(partial)
    }
    return end
  }
}
