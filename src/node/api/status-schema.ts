/** The answer of `GET /v1/status`. src/service/types.ts has the types that these mirror. */
import * as z from 'zod'
import { PROTOCOLS } from '../../../protocols/core/group.ts'
import type { ChangeStatus } from '../../membership/types.ts'
import { PROBLEM_KINDS, type Problem } from '../../problem.ts'
import type { InstanceStatus, MvbaStatus, PeerStatus } from '../../service/types.ts'
import { count, mirror } from './schemas.ts'

const peerIds = z.array(z.string())
const words = z.string().describe('For people. The wording may change.')

const fault = z.object({
  kind: z.enum(['malformed', 'oversized', 'repeated', 'misplaced', 'invalid']),
  protocol: z.string().describe('The sub-protocol.'),
  id: z.string().optional().describe('The instance.'),
  secondsAgo: z.number(),
})

const peer = mirror<PeerStatus>()(
  'Peer',
  z.object({
    peerId: z.string(),
    name: z.string(),
    state: z.enum(['connected', 'missing', 'foreign']).describe('A foreign peer runs another committee.'),
    address: z.string().optional().describe('While connected.'),
    relay: z.string().optional().describe('The peer ID of the relay, while connected through one.'),
    roundTripMs: z.number().optional(),
    release: z.string().optional(),
    predicate: z.string().optional(),
    error: z.string().optional().describe('Why it is missing.'),
    fingerprint: z.string().optional().describe('Its own, while foreign.'),
    logLength: count.optional().describe('By its own word.'),
    faults: z.object({
      count: count.describe('Since the start.'),
      recent: z.array(fault).describe('The last five of the past hour, the newest first.'),
    }),
  }),
)

const instance = mirror<InstanceStatus>()(
  'Instance',
  z.object({
    id: z.string(),
    log: z.literal(true).optional().describe("Set if it is one of the ordered log's."),
    waitingFor: words,
    awaited: peerIds.describe('The members whose word it lacks.'),
    message: words,
    seconds: z.number().describe('Its age.'),
  }),
)

const problem = mirror<Problem>()(
  'Problem',
  z.object({
    kind: z.enum(PROBLEM_KINDS).describe('Later releases may add kinds.'),
    message: words,
    blocking: z.boolean().describe('Whether it keeps this member from storing or from taking part.'),
  }),
)

const change = mirror<ChangeStatus>()(
  'PendingChange',
  z.object({
    needed: count.describe('How many approvals of one roster it takes.'),
    proposals: z.array(z.object({ add: peerIds, remove: peerIds, approvedBy: peerIds })),
    stage: z.enum(['approving', 'keys', 'closing', 'handing-over']),
    waitingFor: peerIds,
    message: words,
  }),
)

const traffic = z.object({
  messagesSent: count,
  bytesSent: count,
  messagesReceived: count,
  bytesReceived: count,
})

export const statusSchema = mirror<MvbaStatus>()(
  'Status',
  z.object({
    fingerprint: z.string(),
    peerId: z.string(),
    name: z.string(),
    members: z
      .array(z.object({ peerId: z.string(), name: z.string() }))
      .describe("In the committee's order."),
    names: z.record(z.string(), z.string()).describe('By peer ID, also of peers that join or have left.'),
    quorum: z
      .object({ members: count, tolerated: count, needed: count, reached: count })
      .describe('n, t, n − t, and how many are in reach. Each counts this member too.'),
    release: z.string(),
    predicate: z.string().optional().describe('Absent if every value is valid.'),
    disk: z.object({ used: z.number(), free: z.number().optional() }).optional().describe('In bytes.'),
    protocol: z.enum(PROTOCOLS),
    epoch: count.describe('How many times the committee has changed.'),
    seat: z.enum(['member', 'newcomer', 'joining', 'leaving', 'removed']),
    change: change.optional(),
    lastFailure: z.string().optional().describe('Why the last attempt at a change was called off.'),
    links: z.array(peer),
    instances: z.array(instance).describe('Those that are open, and for a moment those that are decided.'),
    log: z.object({
      length: count,
      first: count.describe('The first index that is not pruned.'),
      waiting: count.describe('Entries that have no index yet.'),
      behind: count.describe("At least this many more entries are in the committee's log."),
    }),
    traffic: z.record(z.string(), traffic).describe('Since the start, by sub-protocol.'),
    refusedRequests: count.describe("Peers' requests that came too fast."),
    problems: z.array(problem),
    failure: z.string().optional().describe('Why the member has fallen silent.'),
  }),
)
