/** Runs as text for a person. */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import { entry } from './collections.ts'
import type { Traffic } from './network.ts'
import type { Run } from './run.ts'
import type { Settings } from './settings.ts'
import type { SimulateResult } from './simulate.ts'

const SHOWN_VIOLATIONS = 10

export function amount(value: number): string {
  return value.toLocaleString('en-US', { maximumFractionDigits: value < 100 ? 1 : 0 })
}

function counted(count: number, noun: string): string {
  return `${amount(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function setting({ protocol, nodes, faulty, adversary, schedule }: Settings): string {
  const faults = faulty === 0 ? 'none faulty' : `${faulty} faulty (${adversary})`
  return `${protocol}, ${counted(nodes, 'member')}, ${faults}, ${schedule} schedule`
}

/** The member whose proposal was decided, if it is one member's. */
export function winnerOf({ stage, referee: { decision } }: Run): number | undefined {
  const proposals = stage.proposals.slice(0, stage.committee.n)
  const members = proposals.flatMap((value, member) =>
    decision && equalBytes(value, decision) ? [member] : [],
  )
  return members.length === 1 ? members[0] : undefined
}

export function outcome(run: Run): string {
  if (run.violation !== undefined) return `Violation: ${run.violation.kind}`
  const winner = winnerOf(run)
  return `All honest members decided ${winner === undefined ? 'one valid value' : `member ${winner}’s value`}`
}

export class Report {
  private readonly traffic = new Map<string, Traffic>()
  private readonly faults = new Map<string, number>()
  private last: Run | undefined

  constructor(private readonly settings: Settings) {}

  add(run: Run): void {
    this.last = run
    for (const [name, { messages, bytes }] of run.traffic) {
      const sum = entry(this.traffic, name, () => ({ messages: 0, bytes: 0 }))
      sum.messages += messages
      sum.bytes += bytes
    }
    for (const [fault, count] of run.referee.faults) {
      this.faults.set(fault, (this.faults.get(fault) ?? 0) + count)
    }
  }

  describe({ runs, violations, messages, bytes, delays, coins }: SimulateResult): string {
    const { protocol, nodes, size, seed, coin } = this.settings
    const seeds = runs === 1 ? `seed ${seed}` : `seeds ${seed} to ${seed + runs - 1}`
    const row = (name: string, ...cells: string[]): string =>
      `  ${name.padEnd(20)}${cells.map((cell) => cell.padStart(15)).join('')}`
    const lines = [
      setting(this.settings),
      `t = ${committeeGroup(protocol, nodes).t}, values of ${counted(size, 'byte')}, ${coin} coin, ${seeds}`,
      '',
      row(runs === 1 ? 'Honest members sent' : 'Mean of a run', 'messages', 'bytes'),
      ...[...this.traffic].map(([name, sum]) =>
        row(name, amount(sum.messages / runs), amount(sum.bytes / runs)),
      ),
      row('in all', amount(messages), amount(bytes)),
      '',
      row('Message delays', amount(delays)),
      row('Coins', amount(coins)),
    ]
    if (size > 0) lines.push(row('Bytes ÷ n·|w|', amount(bytes / (nodes * size))))
    lines.push('', ...this.faultLines(runs))
    for (const { kind, seed, detail, replay } of violations.slice(0, SHOWN_VIOLATIONS)) {
      lines.push(`Seed ${seed}, ${kind}: ${detail}`, `  ${replay}`)
    }
    if (violations.length > 0) {
      lines.push(`${counted(violations.length, 'violation')} in ${counted(runs, 'run')}.`)
    } else if (runs === 1 && this.last) lines.push(`${outcome(this.last)}. No violations.`)
    else lines.push(`No violations in ${counted(runs, 'run')}.`)
    return lines.join('\n')
  }

  private faultLines(runs: number): string[] {
    const faulty = [...(this.last?.stage.faulty ?? [])].sort((a, b) => a - b)
    const lines = runs === 1 && faulty.length > 0 ? [`Faulty members: ${faulty.join(', ')}`] : []
    const faults = [...this.faults]
      .sort(([, a], [, b]) => b - a)
      .map(([fault, count]) => `${amount(count)} ${fault}`)
    if (faults.length > 3) faults.splice(3, faults.length, 'and others')
    if (faults.length > 0) lines.push(`Messages reported as faults: ${faults.join(', ')}`)
    return lines
  }
}
