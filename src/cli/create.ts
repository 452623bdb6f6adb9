import type { Command } from 'commander'
import type { Protocol } from '../../protocols/core/group.ts'
import { addCeremonyOptions, type CeremonyOptions, holdCeremony } from './forming.ts'
import { examples, maxValueSizeOption, nodesOption, protocolOption } from './options.ts'

interface CreateOptions extends CeremonyOptions {
  nodes: number
  protocol: Protocol
  maxValueSize?: number
}

export function addCreate(program: Command): void {
  const command = program
    .command('create')
    .description('print an invite, and form a committee with those who join it, with no dealer')
    .addOption(nodesOption().makeOptionMandatory())
    .addOption(protocolOption())
    .addOption(maxValueSizeOption())
  addCeremonyOptions(command)
    .addHelpText(
      'after',
      examples(
        'ocior create --dir member --nodes 4 --listen /ip4/0.0.0.0/tcp/7400',
        'ocior create --dir member --nodes 7 --listen /ip4/0.0.0.0/tcp/7400 --announce /dns/a.example.org/tcp/7400',
      ),
    )
    .action(create)
}

function create({ nodes: size, protocol, maxValueSize, ...options }: CreateOptions): Promise<void> {
  const onInvite = (invite: string): void => {
    console.log(options.json ? JSON.stringify({ invite }) : invite)
    if (size > 1) console.error('Send this invite privately to each other member, for `ocior join`.')
  }
  return holdCeremony({ size, protocol, maxValueSize, onInvite }, options)
}
