/**
 * Runs a testnet's members, a process each, so that each has its own metrics and can be killed alone.
 * A member stops when its channel to this process closes, which also happens if this process is killed.
 */
import { type ChildProcess, fork } from 'node:child_process'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { postStarting } from './folder/presence.ts'
import { runCommand } from './plain-text.ts'

interface SupervisorInit {
  /** The members' folders within `dir`. */
  readonly names: readonly string[]
  /** For each `ocior run`. */
  readonly flags: readonly string[]
  readonly stopRequested: Promise<unknown>
  say(line: string): void
}

/** If a member cannot start, all stop. One that ends later is a fault for the others to tolerate. */
export async function superviseTestnet(dir: string, init: SupervisorInit): Promise<void> {
  const { names, flags, say } = init
  const withdrawals = await Promise.all(names.map((name) => postStarting(join(dir, name))))
  const children: ChildProcess[] = []
  let ready = 0
  let stopping = false
  let failure: string | undefined
  const stop = (): void => {
    stopping = true
    for (const child of children) child.kill('SIGTERM')
  }

  const supervise = async (name: string): Promise<void> => {
    const child = fork(process.argv[1], ['run', `--dir=${join(dir, name)}`, ...flags], {
      stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
    })
    children.push(child)
    let started = false
    let reason: string | undefined
    child.once('message', () => {
      started = true
      if (++ready === names.length) say(`all ${ready} members are ready; Ctrl-C stops them`)
    })
    createInterface(child.stderr as Readable).on('line', (line) => {
      if (line.startsWith('error: ')) reason = line.slice('error: '.length)
      else console.error(line.replace(/^(\d\S+Z )?/, `$1${name} `))
    })
    const ending = await new Promise((resolve) => {
      child.on('error', ({ message }) => resolve(message))
      child.on('close', (code, signal) => resolve(signal ?? code))
    })
    if (stopping || ending === 0 || ending === 'SIGINT') return
    failure = `${name} ${started ? 'has ended' : 'cannot start'}: ${reason ?? `it exited with ${ending}.`}`
    if (started) say(`${failure} Start it again with: ${runCommand(join(dir, name))}`)
    else stop()
  }

  void init.stopRequested.then(() => {
    if (!stopping) failure = undefined
    stop()
  })
  await Promise.all(names.map(supervise))
  for (const withdraw of withdrawals) await withdraw()
  if (failure !== undefined) throw new Error(failure)
}
