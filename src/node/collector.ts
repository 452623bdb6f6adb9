import { setFlagsFromString } from 'node:v8'

/**
 * For a process that is a member and nothing else. V8 counts buffers towards the growth of the heap, and a
 * member's heap is small, so by default nearly every large value costs a full collection. This lets the
 * heap grow sixfold between two.
 */
export function collectLessOften(): void {
  setFlagsFromString('--heap-growing-percent=500')
}
