export const PROBLEM_KINDS: readonly Problem['kind'][] = [
  'store',
  'link',
  'second-copy',
  'release',
  'predicate',
  'lost-store',
  'split',
  'behind',
  'limit',
  'log',
  'change',
]

/** Something that an operator should know of. It is listed for as long as it lasts. */
export interface Problem {
  /** Later releases may add kinds. */
  readonly kind:
    | 'store'
    | 'link'
    | 'second-copy'
    | 'release'
    | 'predicate'
    | 'lost-store'
    | 'split'
    | 'behind'
    | 'limit'
    | 'log'
    | 'change'
  /** The cause, and what to do about it. The wording may change. */
  readonly message: string
  /** Whether it keeps this member from storing or from taking part. */
  readonly blocking: boolean
}
