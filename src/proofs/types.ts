/** Proofs as the service's users see them. */
import type { AbortOptions } from '@libp2p/interface'

export interface HeadOptions extends AbortOptions {
  /** How many entries the head covers. By default all that this member has, or fewer if the others lag. */
  length?: number
  /** The length of an earlier head. The result then also proves that it extends that one. */
  since?: number
}
