/**
 * A value as k data symbols of the least size that holds its frame:
 *
 *   value ‖ zeros ‖ tag      tag: four bytes, big-endian; the value's length plus one, or 0 for ⊥
 *
 * Reading refuses every frame that writing would not make, so values and frames are one to one.
 * The tag comes last so that all but the last data symbols are plain slices of the value.
 */

/** `null` is ⊥, which differs from the empty value. */
export type Value = Uint8Array | null

const TAG_SIZE = 4

export function symbolSize(valueSize: number, k: number): number {
  return Math.ceil((valueSize + TAG_SIZE) / k)
}

/** Fills `end`, which must be all zeros, with the last bytes of the frame: those from `start` on. */
export function writeFrameEnd(value: Value, start: number, end: Uint8Array): void {
  if (value === null) return
  end.set(value.subarray(start))
  for (let at = end.length - 1, tag = value.length + 1; tag > 0; at--, tag >>>= 8) end[at] = tag
}

/** The value, as a view of the frame, or undefined if no value has this frame. */
export function readFrame(frame: Uint8Array, k: number): Value | undefined {
  const tagAt = frame.length - TAG_SIZE
  if (tagAt < 0) return undefined
  let tag = 0
  for (let at = tagAt; at < frame.length; at++) tag = tag * 256 + frame[at]
  const valueSize = Math.max(tag - 1, 0)
  if (k * symbolSize(valueSize, k) !== frame.length) return undefined
  for (let at = valueSize; at < tagAt; at++) if (frame[at] !== 0) return undefined
  return tag === 0 ? null : frame.subarray(0, valueSize)
}
