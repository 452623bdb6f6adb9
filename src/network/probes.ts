/**
 * How a probe is answered. The receiver writes one byte back on the same
 * stream for each probe. Before the first it says which process it is, and for how long that has run.
 */
import { randomBytes } from '@noble/hashes/utils.js'
import { toString as toText } from 'uint8arrays/to-string'

const NAME_SIZE = 16
export const INTRODUCTION_SIZE = NAME_SIZE + 8

/** One run of a member's service, from start to stop. */
export interface Run {
  /** Random. */
  readonly name: string
  /** By this process's `performance.now()`. */
  readonly began: number
}

/** Gives the function that writes the introduction of a run that begins now. */
export function introducer(): () => Uint8Array {
  const name = randomBytes(NAME_SIZE)
  const began = performance.now()
  return () => {
    const bytes = new Uint8Array(INTRODUCTION_SIZE)
    bytes.set(name)
    new DataView(bytes.buffer).setBigUint64(
      NAME_SIZE,
      BigInt(Math.max(0, Math.round(performance.now() - began))),
    )
    return bytes
  }
}

export function readIntroduction(bytes: Uint8Array): Run {
  const age = Number(new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(NAME_SIZE))
  return { name: toText(bytes.subarray(0, NAME_SIZE), 'hex'), began: performance.now() - age }
}

/** What a member says of itself in a stream's first probe. It is only ever shown. */
export interface About {
  readonly release?: string
  readonly predicate?: string
}

/** Short, and safe to print. */
export function tidyAbout({ release, predicate }: About): About {
  const tidy = (text: string): string => text.slice(0, 64).replace(/[^ -~]/g, '?')
  return { ...(release && { release: tidy(release) }), ...(predicate && { predicate: tidy(predicate) }) }
}
