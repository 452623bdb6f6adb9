import { createRequire } from 'node:module'
import { Command } from 'commander'
import { addAbandon } from './abandon.ts'
import { addAppend } from './append.ts'
import { addBackup } from './backup.ts'
import { addChange } from './change.ts'
import { addCommittee } from './committee.ts'
import { addCreate } from './create.ts'
import { addDemo } from './demo.ts'
import { addEnlist } from './enlist.ts'
import { addGet } from './get.ts'
import { addId } from './id.ts'
import { addJoin } from './join.ts'
import { addList } from './list.ts'
import { addLog } from './log.ts'
import { errorLine, examples } from './options.ts'
import { addPropose } from './propose.ts'
import { addHead, addProve } from './prove.ts'
import { addPrune } from './prune.ts'
import { addRestore } from './restore.ts'
import { addRun } from './run.ts'
import { addSimulate } from './simulate.ts'
import { addStatus } from './status.ts'
import { addTestnet } from './testnet.ts'
import { addVerifierKeys, addVerify, addVerifyHead } from './verify.ts'

/** Each adds one command. They import what they run only when run, so that every command starts fast. */
const COMMANDS: ((program: Command) => void)[] = [
  addDemo,
  addSimulate,
  addTestnet,
  addCreate,
  addJoin,
  addId,
  addRun,
  addPropose,
  addGet,
  addList,
  addAbandon,
  addAppend,
  addLog,
  addPrune,
  addProve,
  addVerify,
  addHead,
  addVerifyHead,
  addVerifierKeys,
  addStatus,
  addEnlist,
  addChange,
  addCommittee,
  addBackup,
  addRestore,
]

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('ocior-mvba/package.json') as { version: string }
  const program = new Command('ocior')
    .description('Asynchronous Byzantine agreement on libp2p')
    .version(version)
    .addHelpText('after', examples('ocior demo --nodes 7 --crashed 2', 'ocior help testnet'))
    .exitOverride()
  for (const addCommand of COMMANDS) addCommand(program)
  pointToHelp(program, 'ocior')
  for (const command of program.commands) pointToHelp(command, `ocior ${command.name()}`)
  return program
}

/** Commander's own errors name a cause and no cure. */
function pointToHelp(command: Command, name: string): void {
  command.configureOutput({
    outputError: (text, write) => write(`${errorLine(text).replace(/\.$/, '')}. See: ${name} --help\n`),
  })
}
