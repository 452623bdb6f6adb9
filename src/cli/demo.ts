import { createHash } from 'node:crypto'
import type { Command } from 'commander'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { committeeGroup, type Protocol } from '../../protocols/core/group.ts'
import type { StreamMode } from '../network/outbox.ts'
import { expandHome } from '../node/home.ts'
import { type DemoReport, demoName, describeDemo } from './demo-report.ts'
import {
  checkWritable,
  examples,
  jsonOption,
  nodesOption,
  protocolOption,
  readInput,
  streamsOption,
  UsageError,
  wholeNumber,
  writeOutput,
} from './options.ts'

interface Options {
  nodes: number
  protocol: Protocol
  crashed: number
  streams?: StreamMode
  out?: string
  json?: boolean
}

interface Proposal {
  readonly name: string
  readonly value: Uint8Array
}

export function addDemo(program: Command): void {
  program
    .command('demo')
    .description('let real libp2p members on loopback agree on one of some files')
    .argument(
      '[file...]',
      'the members propose these files, one each, in a cycle; without files, a sample text',
    )
    .addOption(nodesOption().default(4))
    .addOption(protocolOption())
    .option('--crashed <k>', 'members, drawn at random, that never start', wholeNumber(0), 0)
    .option('--out <file>', 'write the decided bytes here', expandHome)
    .addOption(streamsOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('ocior demo --protocol recursive --nodes 7 --crashed 2 --out won a.txt b.txt'),
    )
    .action(demo)
}

async function demo(
  files: string[],
  { nodes, protocol, crashed, streams, out, json }: Options,
): Promise<void> {
  const { t } = committeeGroup(protocol, nodes)
  if (crashed > t) {
    throw new UsageError(
      `A committee of ${nodes} running ${protocol} tolerates ${t} crashed, not ${crashed}. Lower --crashed or raise --nodes.`,
    )
  }
  const proposals = await readProposals(files, nodes)
  if (out !== undefined) await checkWritable(out)

  const { runDemo } = await import('../node/demo.ts')
  const { committee, down, value, ...costs } = await runDemo({
    protocol,
    streams,
    crashed,
    proposals: proposals.map((proposal) => proposal.value),
    progress: (line) => console.error(line),
  })
  if (out !== undefined) await writeOutput(out, value)

  const report: DemoReport = {
    protocol,
    nodes,
    members: committee.members.map(({ peerId }, member) => ({
      peerId,
      down: down.includes(member),
      proposal: proposals[member].name,
    })),
    winners: [...proposals.keys()].filter(
      (member) => !down.includes(member) && equalBytes(proposals[member].value, value),
    ),
    size: value.length,
    sha256: createHash('sha256').update(value).digest('hex'),
    ...costs,
  }
  console.log(json ? JSON.stringify(report) : describeDemo(report))
}

async function readProposals(files: string[], nodes: number): Promise<Proposal[]> {
  const { DEFAULT_MAX_VALUE_SIZE: limit } = await import('../committee/committee.ts')
  const read = new Map<string, Proposal>()
  for (const file of new Set(files)) {
    const name = file === '-' ? 'standard input' : file
    const value = await readInput(file)
    if (value.length > limit) {
      throw new UsageError(
        `${name} has ${value.length} bytes, and the demo's committee allows ${limit}. Give a smaller file.`,
      )
    }
    read.set(file, { name, value })
  }
  return Array.from({ length: nodes }, (_, member) => {
    const sample = `Hello from ${demoName(member)}`
    return (
      read.get(files[member % files.length]) ?? { name: `"${sample}"`, value: Buffer.from(`${sample}\n`) }
    )
  })
}
