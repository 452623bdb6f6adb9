import type { Command } from 'commander'
import { decodeText } from '../platform/text.ts'
import { addCeremonyOptions, type CeremonyOptions, holdCeremony, repeatable } from './forming.ts'
import { examples, readInput, UsageError } from './options.ts'

export function addJoin(program: Command): void {
  const command = program
    .command('join')
    .description('form a committee with the others who hold an invite')
    .argument('<invite>', 'the line that `ocior create` printed, or - to read it from standard input')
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

/** A file of all that `ocior create` printed ends in the fingerprint once the creator has finished. */
async function readInvite(): Promise<string> {
  return decodeText(await readInput('-')).replace(/^Fingerprint \w+$/m, '')
}

async function join(argument: string, options: CeremonyOptions): Promise<void> {
  const invite = argument === '-' ? await readInvite() : argument
  const { parseInvite } = await import('../forming/invite.ts')
  const { isDialAddress } = await import('../node/addresses.ts')
  let suffix: string
  try {
    suffix = `/p2p/${parseInvite(invite).creator.peerId}`
  } catch (error) {
    throw new UsageError((error as Error).message)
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
