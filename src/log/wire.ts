/** The log's three stream protocols. Batches have streams of their own, so that nothing else waits behind them. */
import { note } from '../../protocols/core/frame.ts'
import { type SubProtocol, subProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Network } from '../network/network.ts'
import { LEAST_ROOM } from './limits.ts'
import { LaneMessage, LogMessage, RangeMessage } from './messages.pb.ts'
import type { Links } from './ports.ts'

const options = { payloads: 1, numbered: false, room: LEAST_ROOM } as const

export const LOG = subProtocol<LogMessage>('log', LogMessage, options)
export const LANE = subProtocol<LaneMessage>('log-lane', LaneMessage, { ...options, bulk: true })
export const RANGE = subProtocol<RangeMessage>('log-range', RangeMessage, { ...options, bulk: true })

export const LOG_PROTOCOLS: readonly SubProtocol[] = [LOG, LANE, RANGE]

/** Queued bulk past which a peer is given no more. It is well below where the network drops it. */
const BULK_QUEUE = 2 ** 20

export function linksOver(network: Network): Links {
  const outbox = (member: number) => network.link(member)?.outbox
  return {
    isUp: (member) => outbox(member) !== undefined,
    takesBulk: (member) => (outbox(member)?.bulkQueued ?? BULK_QUEUE) < BULK_QUEUE,
    tell: (member, message) => {
      const congested = outbox(member)?.congested
      if (congested === false) network.send('', note(LOG, member, message))
      return congested !== true
    },
    offer: (members, message) => {
      const outgoing = note(LANE, 0, message)
      for (const first of members) network.send('', { ...outgoing, to: { first, n: 1 } })
    },
    supply: (member, message) => network.send('', note(RANGE, member, message)),
  }
}
