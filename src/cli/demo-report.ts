/** What `ocior demo` shows: as data for `--json`, and as text for a person. */
import { committeeGroup, type Group, halves, isLeaf, type Protocol } from '../../protocols/core/group.ts'

export interface DemoReport {
  readonly protocol: Protocol
  readonly nodes: number
  readonly members: readonly { peerId: string; down: boolean; proposal: string }[]
  /** The members that proposed the decided bytes. */
  readonly winners: readonly number[]
  readonly size: number
  readonly sha256: string
  readonly milliseconds: number
  readonly messages: number
  readonly bytes: number
}

/** As in a testnet. */
export function demoName(member: number): string {
  return `node${member}`
}

export function describeDemo(report: DemoReport): string {
  const { protocol, nodes, members, winners } = report
  const down = [...members.keys()].filter((member) => members[member].down)
  const sources = new Set(winners.map((member) => members[member].proposal))
  const facts = [
    ['protocol', protocol],
    ['down', down.length === 0 ? 'nobody' : named(down)],
    ['winner', `${[...sources].join(', ')}, from ${named(winners)}`],
    ['size', `${count(report.size)} bytes`],
    ['sha-256', report.sha256],
    ['time', `${count(report.milliseconds)} ms`],
    ['messages', count(report.messages)],
    ['sent', `${count(report.bytes)} bytes`],
  ]
  const table = facts.map(([name, value]) => `${name.padEnd(9)} ${value}`)
  return [...tree(report, committeeGroup(protocol, nodes)), '', ...table].join('\n')
}

/** Only `recursive` splits the committee. */
function tree(report: DemoReport, group: Group): string[] {
  const { p, first, n, t } = group
  const indexes = Array.from({ length: n }, (_, place) => first + place)
  const down = indexes.filter((member) => report.members[member].down).length
  const children =
    report.protocol === 'recursive' && !isLeaf(group)
      ? halves(group).map((half) => tree(report, half))
      : indexes.map((member) => [memberLine(report, member)])
  const branches = children.flatMap(([head, ...rest], index) => {
    const last = index === children.length - 1
    return [`${last ? '└─' : '├─'} ${head}`, ...rest.map((line) => `${last ? '  ' : '│ '} ${line}`)]
  })
  const trouble = down === 0 ? '' : `, ${down} down`
  return [`S_${p}: ${n} ${noun(n)}, tolerates ${t}${trouble}`, ...branches]
}

function memberLine({ members, winners }: DemoReport, member: number): string {
  const { peerId, down, proposal } = members[member]
  const part = down ? 'down' : `proposed ${proposal}${winners.includes(member) ? '  ← won' : ''}`
  return `${demoName(member).padEnd(demoName(members.length - 1).length)}  …${peerId.slice(-6)}  ${part}`
}

function named(members: readonly number[]): string {
  return members.map(demoName).join(', ')
}

function noun(members: number): string {
  return members === 1 ? 'member' : 'members'
}

function count(number: number): string {
  return number.toLocaleString('en-US')
}
