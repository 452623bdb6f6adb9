/** The paper's three protocols, and the sub-protocols that each is made of. */
import { ABBA } from './abba/abba.ts'
import { ABBBA } from './abbba/abbba.ts'
import { COIN } from './coin/coin.ts'
import type { Agreement } from './core/agreement.ts'
import type { Group, Protocol } from './core/group.ts'
import type { Context } from './core/scope.ts'
import type { SubProtocol } from './core/sub-protocol.ts'
import { ELECTION } from './election/election.ts'
import { FETCH } from './halting/fetch.ts'
import { HALTING } from './halting/halting.ts'
import { HASH_DISPERSAL } from './hash/dispersal.ts'
import { hashAgreement } from './hash/hash.ts'
import { HASH_RETRIEVAL } from './hash/retrieval.ts'
import { LEAF } from './leaf/leaf.ts'
import { RBA } from './rba/rba.ts'
import { RECURSIVE } from './recursive/half.ts'
import { recursiveAgreement } from './recursive/recursive.ts'
import { RELAXED_DISPERSAL } from './relaxed/dispersal.ts'
import { relaxedAgreement } from './relaxed/relaxed.ts'
import { RELAXED_RETRIEVAL } from './relaxed/retrieval.ts'
import { REPAIR } from './repair/repair.ts'
import { SHMDM } from './shmdm/shmdm.ts'
import { UA } from './ua/ua.ts'

interface Entry {
  create(context: Context, committee: Group): Agreement
  readonly subProtocols: readonly SubProtocol[]
}

const COMMON = [ABBA, COIN, HALTING, FETCH]

export const CATALOGUE: Record<Protocol, Entry> = {
  recursive: {
    create: recursiveAgreement,
    subProtocols: [LEAF, SHMDM, UA, RBA, REPAIR, RECURSIVE, ABBBA, ...COMMON],
  },
  hash: {
    create: hashAgreement,
    subProtocols: [HASH_DISPERSAL, ELECTION, HASH_RETRIEVAL, ABBBA, ...COMMON],
  },
  relaxed: {
    create: relaxedAgreement,
    subProtocols: [RELAXED_DISPERSAL, ELECTION, RELAXED_RETRIEVAL, UA, REPAIR, ...COMMON],
  },
}
