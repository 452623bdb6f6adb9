import type { Command } from 'commander'
import { decodeText } from '../platform/text.ts'
import { addCeremonyOptions, type CeremonyOptions, holdCeremony, repeatable } from './forming.ts'
import { examples, readInput, UsageError } from './options.ts'

export function addJoin(program: Command): void {
  const command = program
    .command('join')
    .description('form a committee with the others who hold an invite')
    .argument('<invite...>', 'the line that `ocior create` printed, or - to read it from standard input')
  addCeremonyOptions(command)
    .addOption(
      repeatable(
        '--bootstrap <address>',
        'another address of the creator, if the invite has none that works',
      ),
    )
    .addHelpText(
      'after',
      examples(
        'ocior join --dir member --name bob --listen /ip4/0.0.0.0/tcp/7400 ocior1-baceqbdi…',
        'ocior join --dir member --listen /ip4/0.0.0.0/tcp/7400 --mdns - < invite.txt',
      ),
    )
    .action(join)
}

async function join(words: string[], options: CeremonyOptions): Promise<void> {
  const text = words.join(' ')
  const invite = text === '-' ? decodeText(await readInput('-')) : text
  const { parseInvite } = await import('../forming/invite.ts')
  const { isDialAddress } = await import('../node/addresses.ts')
  let suffix: string
  try {
    suffix = `/p2p/${parseInvite(invite).creator.peerId}`
  } catch (error) {
    throw new UsageError((error as Error).message)
  }
  // It may be split by spaces, but a word beside it is more likely the rest of an option.
  const parts = words.filter((word) => /[a-z\d]/i.test(word))
  const holdsInvite = (some: string[]): boolean => {
    try {
      return Boolean(parseInvite(some.join(' ')))
    } catch {
      return false
    }
  }
  if (holdsInvite(parts.slice(1)) || holdsInvite(parts.slice(0, -1))) {
    throw new UsageError(
      'There are other arguments beside the invite. Put quotes around a value with spaces, and repeat an option for each value.',
    )
  }
  const bootstrap = options.bootstrap?.map((address) => {
    const bare = address.replace(suffix, '')
    if (isDialAddress(bare)) return bare + suffix
    throw new UsageError(
      `--bootstrap ${address} is not a TCP multiaddr of the creator. Write it like /dns/a.example.org/tcp/7400.`,
    )
  })
  await holdCeremony({ invite }, { ...options, bootstrap })
}
