/**
 * What needs Node.
 *
 * ```ts
 * mvba({ committee, keyShare, store: levelStore('/var/lib/app/agreement') })
 * ```
 */
export { levelStore } from '../store/level/store.ts'
export { type LoadedMember, loadMember } from './load-member.ts'
