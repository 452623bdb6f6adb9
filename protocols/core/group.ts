/** The paper's three protocols: OciorMVBAh, OciorMVBA and OciorMVBArr. */
export const PROTOCOLS = ['hash', 'recursive', 'relaxed'] as const
export type Protocol = (typeof PROTOCOLS)[number]

/** Reed-Solomon over GF(2^8) has one evaluation point per member. */
export const MAX_MEMBERS = 255

/**
 * The set S_p: the `n` members from committee index `first` on, of which `t` may be faulty.
 * Inside a set a member goes by its place, from 0 to n − 1.
 */
export interface Group {
  readonly p: number
  readonly first: number
  readonly n: number
  readonly t: number
}

/** S_1, the whole committee. */
export function committeeGroup(protocol: Protocol, n: number): Group {
  return { p: 1, first: 0, n, t: Math.floor((n - 1) / (protocol === 'relaxed' ? 5 : 3)) }
}

/** S_2p, the first ⌊n/2⌋ members of S_p, and S_2p+1, the rest. */
export function halves({ p, first, n }: Group): [Group, Group] {
  const left = n >> 1
  return [
    { ...committeeGroup('recursive', left), p: 2 * p, first },
    { ...committeeGroup('recursive', n - left), p: 2 * p + 1, first: first + left },
  ]
}

/** A set of at most three members tolerates no fault, so `recursive` splits it no further. */
export function isLeaf(group: Group): boolean {
  return group.n <= 3
}

export function contains(group: Pick<Group, 'first' | 'n'>, member: number): boolean {
  return member >= group.first && member < group.first + group.n
}

/** The sets that toss coins. Each needs a key of its own, since a threshold fits one set only. */
export function coinGroups(protocol: Protocol, n: number): Group[] {
  const inner = (group: Group): Group[] => (isLeaf(group) ? [] : [group, ...halves(group).flatMap(inner)])
  const all = committeeGroup(protocol, n)
  return protocol === 'recursive' ? inner(all) : [all]
}
