/** Runs as text for a person. */
import { committeeGroup } from '../../protocols/core/group.ts'
import { entry } from './collections.ts'
import type { Traffic } from './network.ts'
import type { Run } from './run.ts'
import type { Settings } from './settings.ts'
import type { SimulateResult } from './simulate.ts'
import { type Wins, winnerOf } from './wins.ts'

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

export function outcome(run: Run): string {
  if (run.violation !== undefined) return `Violation: ${run.violation.kind}`
  const winner = winnerOf(run)
  return `All honest members decided ${winner === undefined ? 'one valid value' : `member ${winner}’s value`}`
}

function winRows({ honest, faulty, byMember }: Wins, runs: number): string[][] {
  const counts: [string, number][] = [
    ['any honest member', honest],
    ['any faulty member', faulty],
    ...(byMember.some(Boolean) ? byMember : []).map((count, member): [string, number] => [
      `member ${member}`,
      count,
    ]),
  ]
  return counts.map(([name, count]) => [name, amount(count), `${((100 * count) / runs).toFixed(1)}%`])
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

  describe({ runs, violations, messages, bytes, delays, coins, wins }: SimulateResult): string {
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
    if (runs > 1)
      lines.push(
        '',
        row('Whose value won', 'runs', 'share'),
        ...winRows(wins, runs).map(([name, ...cells]) => row(name, ...cells)),
      )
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
