/** Why a ceremony ends without a committee. Peers send only a kind and names, and the words are our own. */

export const FAILURE_KINDS = [
  'badMessage',
  'badCommitment',
  'badShare',
  'zeroKey',
  'twoDealings',
  'twoRosters',
] as const

export interface Failure {
  readonly kind: (typeof FAILURE_KINDS)[number]
  readonly culprit: string
  /** The member that saw it, and for a conflict the member that it compared with. */
  readonly witnesses: readonly string[]
}

/** Nothing is signed, so a conflict between two members' views never proves which peer lied. */
export function describeFailure({ kind, culprit, witnesses }: Failure, self: string): string {
  const name = (peerId: string) => (peerId === self ? 'this member' : peerId)
  const [witness, other] = witnesses.map(name)
  const conflict = (things: string) =>
    other === undefined
      ? `showed two different ${things} to ${witness}, as if it had lost its saved state`
      : `showed different ${things} to ${witness} and to ${other}, unless the latter misreports what it saw`
  const deeds: Record<Failure['kind'], string> = {
    badMessage: `sent ${witness} a message that breaks the ceremony's rules`,
    badCommitment: `sent ${witness} commitments that are malformed or lack a valid proof`,
    badShare: `sent ${witness} a bad share, which does not fit its commitments`,
    zeroKey: 'dealt so that its own coin key is zero',
    twoDealings: conflict('commitments'),
    twoRosters: conflict('rosters'),
  }
  return `${name(culprit)} ${deeds[kind]}`
}
