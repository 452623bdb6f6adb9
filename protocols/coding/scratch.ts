/** Memory for symbols that are read once and dropped. Megabytes of new memory cost page faults and collections. */

/** The collector may take it, so one large value does not cost its memory for ever. */
let spare: WeakRef<Uint8Array> | undefined

/** Below this, new memory is cheap. */
const SMALL = 16 * 1024

/** Lends `use` at least `size` bytes, of any content, until it returns. */
export function withScratch<Result>(size: number, use: (scratch: Uint8Array) => Result): Result {
  if (size < SMALL) return use(new Uint8Array(size))
  const kept = spare?.deref()
  const scratch = kept !== undefined && kept.length >= size ? kept : new Uint8Array(size)
  // While it is out, a call from within `use` gets other memory.
  spare = undefined
  const result = use(scratch)
  spare = new WeakRef(scratch)
  return result
}
