import { type Command, Option } from 'commander'
import type { Protocol } from '../../protocols/core/group.ts'
import { addCeremonyOptions, type CeremonyOptions, holdCeremony } from './forming.ts'
import { examples, maxValueSizeOption, nodesOption, protocolOption, UsageError } from './options.ts'

interface CreateOptions extends CeremonyOptions {
  nodes: number
  protocol: Protocol
  maxValueSize?: number
  allow?: string[]
}

export function addCreate(program: Command): void {
  const command = program
    .command('create')
    .description('print an invite, and form a committee with those who join it, with no dealer')
    .addOption(nodesOption().makeOptionMandatory())
    .addOption(protocolOption())
    .addOption(maxValueSizeOption())
    .addOption(
      new Option(
        '--allow <peer IDs>',
        'let only these join, as `ocior id` prints them (repeatable, or separated by commas or spaces)',
      ).argParser((text, earlier: string[] = []) => [...earlier, ...splitList(text)]),
    )
  addCeremonyOptions(command)
    .addHelpText(
      'after',
      examples(
        'ocior create --dir member --name alice --nodes 4 --listen /ip4/0.0.0.0/tcp/7400',
        'ocior create --dir member --nodes 7 --listen /ip4/0.0.0.0/tcp/7400 --announce /dns/a.example.org/tcp/7400',
        'ocior create --dir member --nodes 3 --listen /ip4/0.0.0.0/tcp/7400 --allow 12D3KooWB…,12D3KooWC…',
      ),
    )
    .action(create)
}

/** A list may come from a file, as lines with comments or as JSON. The mark of UTF-16 arrives as U+FFFD. */
function splitList(text: string): string[] {
  return text
    .replace(/(^|\s)#.*/g, ' ')
    .split(/[\s,;"'`“”‘’[\]\p{Cf}\ufffd]+/u)
    .filter(Boolean)
}

async function create({
  nodes: size,
  protocol,
  maxValueSize,
  allow,
  ...options
}: CreateOptions): Promise<void> {
  if (allow !== undefined) await checkAllowed(allow, size)
  const onInvite = (invite: string): void => {
    console.log(options.json ? JSON.stringify({ invite }) : invite)
    if (size > 1) console.error('Send this invite privately to each other member, for `ocior join`.')
  }
  return holdCeremony({ size, protocol, maxValueSize, allow, onInvite }, options)
}

async function checkAllowed(allow: readonly string[], size: number): Promise<void> {
  const { parseAllowed } = await import('../forming/allowed.ts')
  try {
    parseAllowed(allow, size)
  } catch (error) {
    throw new UsageError(`${(error as Error).message}. Correct --allow.`)
  }
}
