/** What a test that holds every key knows about the coins of the whole committee. */
import { coinName } from '../../../protocols/coin/coin.ts'
import { WHOLE } from '../../../protocols/core/frame.ts'
import { committeeGroup } from '../../../protocols/core/group.ts'
import { permutation } from '../../../protocols/election/permutation.ts'
import { idWhere, membersOf } from './members.js'

export const ELECTION_COIN = { theta: WHOLE, purpose: 'election', round: 0 }

/** The coin's message from `member`. */
export function coinShare(member, id, { p = 1, theta = 0, purpose = 'agreement', round }) {
  const name = coinName(member.fingerprint, id, { p, theta, purpose, round })
  return { round, share: member.coinKeys.get(p).share(name) }
}

export function coinValue(members, id, { theta = 0, purpose = 'agreement', round }) {
  const [{ protocol, n, fingerprint, coinKeys }] = members
  const name = coinName(fingerprint, id, { p: 1, theta, purpose, round })
  const enough = members.slice(0, committeeGroup(protocol, n).t + 1)
  return coinKeys
    .get(1)
    .combine(name, new Map(enough.map((one) => [one.self, one.coinKeys.get(1).share(name)])))
}

export function leadersOf(protocol, n, id, expand = permutation) {
  const members = membersOf(protocol, n)
  return expand(members[0].hash, coinValue(members, id, ELECTION_COIN), n)
}

/** An instance ID whose election puts `leader` first. */
export function idWithLeader(protocol, n, leader) {
  return idWhere((id) => leadersOf(protocol, n, id)[0] === leader)
}
