import type { Command } from 'commander'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { LinkStatus } from '../network/network.ts'
import { describeChange } from '../node/change-text.ts'
import { describeProblem, oneLine, quoted } from '../node/plain-text.ts'
import type { InstanceStatus, MvbaStatus } from '../service/types.ts'
import { connect, dirOption } from './member.ts'
import { examples, jsonOption } from './options.ts'

export function addStatus(program: Command): void {
  program
    .command('status')
    .description(
      "show a running member's fingerprint, problems and links, and what each open instance waits for",
    )
    .addOption(dirOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('ocior status --dir net/node0'))
    .action(async ({ dir, json }: { dir: string; json?: true }) => {
      const status = await (await connect(dir)).json<MvbaStatus>('/v1/status')
      console.log(json ? JSON.stringify(status) : describeStatus(status))
    })
}

export function describeStatus({
  peerId,
  fingerprint,
  protocol,
  links,
  instances,
  log,
  problems = [],
  failure,
  epoch = 0,
  seat = 'member',
  change,
  lastFailure,
}: MvbaStatus): string {
  const { n, t } = committeeGroup(protocol, links.length + 1)
  // A peer that does not take part has no links, and so they do not tell the committee's size.
  const isLinking = seat === 'member' || links.length > 0
  const connected = links.filter(({ state }) => state === 'connected').length
  const shortfall = connected + 1 < n - t ? `; deciding takes ${n - t - 1}` : ''
  const pruned = log.first > 0 ? `, kept from index ${log.first}` : ''
  const behind = log.behind > 0 ? `, at least ${log.behind} behind the others` : ''
  const others = problems.filter(({ message }) => message !== failure)
  const lines = [
    `member       ${peerId}`,
    `fingerprint  ${fingerprint}`,
    ...(isLinking ? [`committee    ${n} running ${protocol}, of which ${t} may be faulty`] : []),
    `epoch        ${epoch}`,
    ...(seat === 'member' ? [] : [`seat         ${seat}`]),
    ...(change === undefined
      ? []
      : [`change       ${change.stage}`, ...describeChange(change).map((line) => `  ${line}`)]),
    ...(lastFailure === undefined ? [] : [`last change  ${lastFailure}`]),
    ...(failure === undefined ? [] : [`failure      ${failure}`]),
    ...(others.length === 0 ? [] : [`problems     ${others.length}`]),
    ...others.map((problem) => `  ${describeProblem(problem)}`),
    ...(isLinking ? [`links        ${connected} of ${links.length} connected${shortfall}`] : []),
    ...links.map((link) => `  ${link.peerId}  ${describeLink(link)}`),
    `log          length ${log.length}${pruned}, ${log.waiting} waiting${behind}`,
    `instances    ${instances.length} open`,
    ...instances.map((instance) => `  ${describeInstance(instance)}`),
  ]
  return lines.map(oneLine).join('\n')
}

function describeLink({ peerId, state, address, relay, error, fingerprint }: LinkStatus): string {
  if (relay !== undefined) return `connected  relayed through ${relay}`
  if (state === 'connected') return `connected  ${address?.replace(`/p2p/${peerId}`, '')}`
  if (state === 'missing') return `missing    ${error}`
  return `foreign    it has another fingerprint, ${fingerprint}`
}

function describeInstance({ id, log, seconds, waitingFor }: InstanceStatus): string {
  return `${log ? 'log ' : ''}${quoted(id)}  waiting for ${Math.round(seconds)} s: ${waitingFor}`
}
