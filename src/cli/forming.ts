/** What `create` and `join` share, and `enlist` in part. */
import { type Command, Option } from 'commander'
import { committeeGroup } from '../../protocols/core/group.ts'
import { namesOf } from '../committee/names.ts'
import type { Role } from '../node/forming.ts'
import { runCommand } from '../node/plain-text.ts'
import { dirOption } from './member.ts'
import {
  checkPredicate,
  jsonOption,
  mdnsOption,
  memberName,
  portNumber,
  predicateOption,
  UsageError,
} from './options.ts'

export interface CeremonyOptions {
  dir: string
  name?: string
  predicate?: string
  listen: string[]
  announce?: string[]
  apiPort?: number
  bootstrap?: string[]
  mdns?: true
  json?: true
}

export function repeatable(flags: string, description: string): Option {
  return new Option(flags, `${description} (repeatable)`).argParser((value, earlier: string[] = []) => [
    ...earlier,
    value.trim(),
  ])
}

export function addMemberOptions(command: Command): Command {
  const description = 'a TCP multiaddr, such as /ip4/0.0.0.0/tcp/7400, with /ws at its end for WebSockets'
  return command
    .option('--name <name>', 'what the others are to call this member', memberName)
    .addOption(repeatable('--listen <address>', description).makeOptionMandatory())
    .addOption(
      repeatable('--announce <address>', 'where the others reach this member, if not where it listens'),
    )
    .option(
      '--api-port <port>',
      "the port of the member's HTTP API (default: a free one at each start)",
      portNumber,
    )
    .addOption(predicateOption())
}

export function addCeremonyOptions(command: Command): Command {
  command.addOption(dirOption('a new or empty folder for this member, or that of a run to resume'))
  return addMemberOptions(command).addOption(mdnsOption()).addOption(jsonOption())
}

export async function holdCeremony(role: Role, options: CeremonyOptions): Promise<void> {
  const { dir, json } = options
  const stop = new AbortController()
  const stopped = new Error('Stopped before the committee was formed. Run the same command again to resume.')
  for (const event of ['SIGINT', 'SIGTERM']) process.on(event, () => stop.abort(stopped))
  // The others depend on this member, even if nobody reads its progress.
  process.stderr.on('error', () => {})

  checkPredicate(options.predicate)
  await checkAddresses(options)
  const { formIntoFolder } = await import('../node/forming.ts')
  const say = (line: string) => console.error(line)
  const { committee, keyShare } = await formIntoFolder(dir, role, { ...options, signal: stop.signal, say })

  const { fingerprint, protocol, maxValueSize, members } = committee
  const { t } = committeeGroup(protocol, members.length)
  say(`Formed a committee of ${members.length} running ${protocol}, of which ${t} may be faulty.`)
  for (const [peerId, name] of Object.entries(namesOf(members))) say(`  ${peerId}  ${name}`)
  say(`Compare the fingerprint with every other member by another channel. Then: ${runCommand(dir)}`)
  const report = { fingerprint, protocol, maxValueSize, dir, peerId: keyShare.peerId, members }
  console.log(json ? JSON.stringify(report) : `Fingerprint ${fingerprint}`)
}

export async function checkAddresses({
  listen,
  announce = [],
  apiPort,
}: Pick<CeremonyOptions, 'listen' | 'announce' | 'apiPort'>): Promise<void> {
  const { isDialAddress, isListenAddress, isWebSocket, portOf } = await import('../node/addresses.ts')
  const { MAX_ADDRESSES } = await import('../forming/messages.ts')
  for (const [index, address] of listen.entries()) {
    if (!isListenAddress(address) || !/^\/ip.*(\d|\/ws)$/.test(address)) {
      throw new UsageError(
        `--listen ${address} is not an IP and TCP multiaddr. Write it like /ip4/0.0.0.0/tcp/7400, or /ip4/0.0.0.0/tcp/7401/ws for WebSockets.`,
      )
    }
    const port = portOf(address)
    if (port === apiPort) {
      throw new UsageError(`--listen has the port ${apiPort} already. Give --api-port another port.`)
    }
    const alike = listen.filter((other, at) => at !== index && isWebSocket(other) === isWebSocket(address))
    if (port === 0 && alike.length > 0) {
      throw new UsageError(
        `--listen ${address} needs a port other than 0, since there is another of its kind.`,
      )
    }
  }
  const portless = announce.find(
    (address) => portOf(address) === 0 && !listen.some((own) => isWebSocket(own) === isWebSocket(address)),
  )
  const wrong =
    announce.find((address) => !isDialAddress(address) || /^\/ip.\/[0.:]+\//.test(address)) ?? portless
  if (wrong !== undefined) {
    throw new UsageError(`Nobody can dial --announce ${wrong}. Write it like /dns/a.example.org/tcp/7400.`)
  }
  if (announce.length > MAX_ADDRESSES) throw new UsageError(`Give --announce at most ${MAX_ADDRESSES} times.`)
}
