import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import { type Command, InvalidArgumentError } from 'commander'
import { committeeGroup, type Protocol } from '../../protocols/core/group.ts'
import type { TestnetMember } from '../node/folder/testnet.ts'
import { runCommand, shellWord } from '../node/plain-text.ts'
import { dirOption } from './member.ts'
import {
  checkPredicate,
  examples,
  jsonOption,
  LAST_PORT,
  maxValueSizeOption,
  memberName,
  nodesOption,
  portNumber,
  predicateOption,
  protocolOption,
  UsageError,
} from './options.ts'

const LOOPBACK = '127.0.0.1'

interface TestnetOptions {
  dir: string
  nodes: number
  protocol: Protocol
  hosts?: string[]
  names?: string[]
  predicate?: string
  basePort: number
  maxValueSize?: number
  websockets?: true
  json?: true
}

export function addTestnet(program: Command): void {
  program
    .command('testnet')
    .description('deal a committee, and write a folder for each member: node0, node1, …')
    .addOption(dirOption('a new or empty folder'))
    .addOption(nodesOption().makeOptionMandatory())
    .addOption(protocolOption())
    .option(
      '--hosts <list>',
      "the members' IP addresses or DNS names, used in a cycle (default: loopback)",
      parseHosts,
    )
    .option(
      '--names <list>',
      "the members' names, separated by commas (default: node0, node1, …)",
      parseNames,
    )
    .addOption(predicateOption("for the members' settings"))
    .option('--base-port <port>', 'the first of 2N ports: N for members, then N for APIs', portNumber, 7400)
    .option('--websockets', 'let the members listen on WebSockets too, on N further ports')
    .addOption(maxValueSizeOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'ocior testnet --dir net --nodes 4',
        'ocior testnet --dir net --nodes 4 --hosts a.example.org,b.example.org,192.0.2.3,2001:db8::4',
      ),
    )
    .action(testnet)
}

async function testnet({ dir, json, hosts = [LOOPBACK], ...init }: TestnetOptions): Promise<void> {
  const { nodes, protocol, basePort } = init
  const ports = (init.websockets ? 3 : 2) * nodes
  if (basePort + ports - 1 > LAST_PORT) {
    throw new UsageError(
      `${nodes} members need ${ports} ports. Give a --base-port of at most ${LAST_PORT + 1 - ports}.`,
    )
  }
  if (hosts.length > nodes) {
    throw new UsageError(
      `--hosts names ${hosts.length} hosts for ${nodes} members. Give fewer, or raise --nodes.`,
    )
  }
  if (init.names !== undefined && init.names.length !== nodes) {
    throw new UsageError(
      `--names has ${init.names.length} names for ${nodes} members. Give one for each, separated by commas.`,
    )
  }
  checkPredicate(init.predicate)
  const { isLoopback, writeTestnet } = await import('../node/folder/testnet.ts')
  const { committee, members } = await writeTestnet(dir, { ...init, hosts })
  const { fingerprint } = committee
  if (json) return console.log(JSON.stringify({ fingerprint, protocol, members }))

  const { t } = committeeGroup(protocol, nodes)
  console.log(
    `A committee of ${nodes} running ${protocol}, of which ${t} may be faulty.\nFingerprint ${fingerprint}\n`,
  )
  for (const { dir, peerId, name, host, port, apiPort, webSocketPort } of members) {
    const webSocket = webSocketPort === undefined ? '' : `, WebSocket port ${webSocketPort}`
    console.log(
      `  ${dir}  ${init.names ? `${name}  ` : ''}${peerId}  ${host} port ${port}, API port ${apiPort}${webSocket}`,
    )
  }
  console.log(hosts.every(isLoopback) ? localSteps(dir, members) : remoteSteps(members))
}

function localSteps(dir: string, members: TestnetMember[]): string {
  const each = `for member in ${shellWord(dir)}/node*; do echo "from $member" | ocior propose --dir "$member" first - & done; wait`
  return `
Run them all:
  ${runCommand(dir)}
Then, in another terminal:
  ${each}
  ocior status --dir ${shellWord(members[0].dir)}`
}

function remoteSteps([{ dir, host }]: TestnetMember[]): string {
  return `
Move each folder to its host, let the others reach its port, and run it there. For the first:
  scp -rp ${shellWord(dir)} ${shellWord(`${host.includes(':') ? `[${host}]` : host}:`)}
  ssh ${host} ocior run --dir node0
Then delete the folders here: together they hold every secret of the committee.`
}

function parseNames(list: string): string[] {
  const names = list
    .split(/[,;\n]/)
    .filter((entry) => entry.trim() !== '')
    .map(memberName)
  if (new Set(names.map((name) => name.toLowerCase())).size === names.length) return names
  throw new InvalidArgumentError('Give each member a name of its own.')
}

function parseHosts(list: string): string[] {
  const entries = list.split(/[\s,]+/).filter((entry) => entry !== '')
  if (entries.length === 0) throw new InvalidArgumentError('Name at least one host.')
  return entries.map(parseHost)
}

function parseHost(entry: string): string {
  const bare = entry.replace(/^\[(.*)\]$/, '$1')
  if (isIP(bare) !== 0 && !bare.includes('%')) {
    const address = isIP(bare) === 6 ? new URL(`http://[${bare}]`).hostname.slice(1, -1) : bare
    if (address !== '0.0.0.0' && address !== '::') return address
    throw new InvalidArgumentError(`Nobody can dial ${entry}. Give the address that the other members reach.`)
  }
  const name = /[/:?#@\\]/.test(entry) ? '' : domainToASCII(entry)
  if (name === 'localhost') return LOOPBACK
  // A name of digits alone is a mistyped IPv4 address.
  if (/^(\w[\w-]{0,62}(\.|$))+$/.test(name) && isIP(name) === 0) return name
  throw new InvalidArgumentError(
    `${entry} is no IP address or DNS name. Give hosts alone; --base-port sets the ports.`,
  )
}
