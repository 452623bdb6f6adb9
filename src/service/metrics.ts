/**
 * The service's metrics, for a host that has libp2p's `metrics`. No label comes from a peer or an
 * instance ID, so their number is fixed. docs/http-api.md lists them.
 */
import type { CounterGroup, Histogram, Metrics, StopTimer } from '@libp2p/interface'
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import type { Tenant } from '../engine/tenant.ts'
import type { SeatState } from '../membership/types.ts'
import type { Traffic } from '../network/network.ts'
import { PROBLEM_KINDS } from '../problem.ts'
import type { MvbaStatus } from './types.ts'

export const DECISION_SECONDS = 'ocior_decision_seconds'

const SEATS: SeatState[] = ['member', 'newcomer', 'joining', 'leaving', 'removed']

const LATENCY_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300]

const TRAFFIC: [name: string, field: keyof Traffic, help: string][] = [
  ['ocior_sent_bytes_total', 'bytesSent', 'Bytes of frames sent'],
  ['ocior_received_bytes_total', 'bytesReceived', 'Bytes of frames received'],
  ['ocior_sent_messages_total', 'messagesSent', 'Frames sent'],
  ['ocior_received_messages_total', 'messagesReceived', 'Frames received'],
]

const LOG: [name: string, field: keyof MvbaStatus['log'], help: string][] = [
  ['ocior_log_length', 'length', "Entries in this member's log"],
  ['ocior_log_behind', 'behind', "Entries that the committee's log has beyond those, at least"],
  ['ocior_log_waiting', 'waiting', 'Entries that this member holds and that have no index yet'],
]

export class ServiceMetrics {
  private readonly latency: Histogram
  private readonly faults: CounterGroup<FaultKind>

  /** Most are read from `status` when they are scraped, and so cost nothing until then. */
  constructor(metrics: Metrics, status: () => MvbaStatus) {
    this.latency = metrics.registerHistogram(DECISION_SECONDS, {
      help: 'Time from opening an instance to having its decision on disk',
      buckets: LATENCY_BUCKETS,
    })
    this.faults = metrics.registerCounterGroup('ocior_faults_total', {
      label: 'kind',
      help: 'Messages that no honest member would send',
    })
    // A counter that appears with its first fault would hide that fault from rate().
    this.faults.increment({ malformed: 0, oversized: 0, repeated: 0, misplaced: 0, invalid: 0 })

    metrics.registerMetric('ocior_open_instances', {
      help: 'Instances that status lists',
      calculate: () => status().instances.length,
    })
    metrics.registerMetric('ocior_oldest_instance_seconds', {
      help: 'Age of the oldest open instance',
      calculate: () => status().instances.reduce((oldest, { seconds }) => Math.max(oldest, seconds), 0),
    })
    metrics.registerMetricGroup('ocior_links', {
      label: 'state',
      help: 'Links to the other members',
      calculate: () => {
        const counts = { connected: 0, missing: 0, foreign: 0 }
        for (const { state } of status().links) counts[state]++
        return counts
      },
    })
    metrics.registerMetricGroup('ocior_problems', {
      label: 'kind',
      help: 'Problems that status lists',
      calculate: () => {
        const counts = Object.fromEntries(PROBLEM_KINDS.map((kind) => [kind, 0]))
        for (const { kind } of status().problems) counts[kind]++
        return counts
      },
    })
    metrics.registerMetric('ocior_blocking_problems', {
      help: 'Problems that keep this member from storing or taking part',
      calculate: () => status().problems.filter(({ blocking }) => blocking).length,
    })
    metrics.registerMetric('ocior_members_reached', {
      help: 'Members in reach, with this one',
      calculate: () => status().quorum.reached,
    })
    metrics.registerMetric('ocior_members_needed', {
      help: 'Members that it takes to decide',
      calculate: () => status().quorum.needed,
    })
    metrics.registerMetricGroup('ocior_seat', {
      label: 'state',
      help: "1 for the state of this member's seat, and 0 for the others",
      calculate: () => {
        const { seat } = status()
        return Object.fromEntries(SEATS.map((state) => [state, Number(state === seat)]))
      },
    })
    metrics.registerMetricGroup('ocior_disk_bytes', {
      label: 'state',
      help: 'What the store has used, and what is free on its disk',
      // What the store does not tell is left out, since 0 would mean a full disk.
      calculate: () =>
        Object.fromEntries(Object.entries(status().disk ?? {}).filter(([, bytes]) => bytes !== undefined)),
    })
    for (const [name, field, help] of LOG) {
      metrics.registerMetric(name, { help, calculate: () => status().log[field] })
    }

    const refusals = growth()
    metrics.registerCounter('ocior_refused_requests_total', {
      help: "Peers' requests for resends and decisions that came too fast",
      calculate: () => refusals('', status().refusedRequests),
    })
    for (const [name, field, help] of TRAFFIC) {
      const grown = growth()
      const calculate = () =>
        Object.fromEntries(
          Object.entries(status().traffic).map(([key, all]) => [key, grown(key, all[field])]),
        )
      metrics.registerCounterGroup(name, { label: 'protocol', help, calculate })
    }
  }

  /** The same tenant, with its instances timed. */
  timed(tenant: Tenant): Tenant {
    const timers = new Map<string, StopTimer>()
    return {
      ...tenant,
      maxValueSize: tenant.maxValueSize,
      owns: (name) => tenant.owns(name),
      validate: (name, value) => tenant.validate(name, value),
      opened: (name) => {
        timers.set(name, this.latency.timer())
        tenant.opened(name)
      },
      abandoned: (name) => timers.delete(name),
      missed: (name) => {
        timers.delete(name)
        tenant.missed?.(name)
      },
      decided: (name, value) => {
        timers.get(name)?.()
        timers.delete(name)
        tenant.decided(name, value)
      },
    }
  }

  fault(kind: FaultKind): void {
    this.faults.increment({ [kind]: 1 })
  }
}

/** libp2p adds what a counter calculates to its value, so it must be given the growth since it last asked. */
function growth(): (key: string, total: number) => number {
  const seen = new Map<string, number>()
  return (key, total) => {
    const last = seen.get(key) ?? 0
    seen.set(key, total)
    // The totals begin again when the service restarts.
    return total >= last ? total - last : total
  }
}
