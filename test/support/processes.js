// The built command, run as separate processes.
import { spawn } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url))

/** A new folder that is removed when the test ends, or by `cleanUp`. */
export async function scratch(cleanUp = onTestFinished) {
  const dir = await mkdtemp(join(tmpdir(), 'ocior-'))
  cleanUp(() => rm(dir, { recursive: true, force: true, maxRetries: 5 }))
  return dir
}

/** A server on loopback that only takes up its port. */
export async function occupy(port) {
  const server = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1')
  await once(server, 'listening')
  return { close: () => new Promise((resolve) => server.close(resolve)) }
}

/** Each worker takes turns through a range of its own, since a port lies free until its member starts. */
const PORTS = 5000
const FIRST_PORT = 10_000 + PORTS * (Number(process.env.VITEST_POOL_ID ?? 0) % 4)
let portsTaken = randomInt(PORTS)

/** The first of `count` free ports in a row, below those that the system hands to connections. */
export async function freePorts(count) {
  for (let attempt = 0; attempt < 100; attempt++) {
    if (portsTaken + count > PORTS) portsTaken = 0
    const base = FIRST_PORT + portsTaken
    portsTaken += count
    const tried = await Promise.allSettled(Array.from({ length: count }, (_, index) => occupy(base + index)))
    await Promise.all(tried.map(({ value }) => value?.close()))
    if (tried.every(({ value }) => value)) return base
  }
  throw new Error(`found no ${count} free ports in a row`)
}

/**
 * Starts `ocior ...args`, and kills it when the test ends, or by `cleanUp`. `done` resolves with
 * `{ code, stdout, bytes, stderr }`, and `says(pattern)` once standard error has matched.
 * `fileBlocks` limits the size of the files that it writes, as a full disk would. `prefix` is a command
 * that runs it, and `main` another copy of it. `firstLine()` resolves with the first line of standard output.
 */
export function launch(
  args,
  { input = '', cleanUp = onTestFinished, fileBlocks, prefix = [], main = MAIN } = {},
) {
  const limit = fileBlocks === undefined ? [] : ['sh', '-c', `ulimit -f ${fileBlocks} && exec "$@"`, 'sh']
  const [command, ...rest] = [...prefix, ...limit, process.execPath, main, ...args.map(String)]
  const child = spawn(command, rest)
  const chunks = []
  let stderr = ''
  child.stdout.on('data', (chunk) => chunks.push(chunk))
  child.stderr.setEncoding('utf8').on('data', (text) => {
    stderr += text
  })
  child.stdin.on('error', () => {}).end(input)
  const done = once(child, 'close').then(([code]) => {
    const bytes = Buffer.concat(chunks)
    return { code, bytes, stdout: String(bytes), stderr }
  })
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return done
  }
  const says = async (pattern) => {
    while (!pattern.test(stderr)) {
      const ended = await Promise.race([done, once(child.stderr, 'data').then(() => false)])
      if (ended && !pattern.test(stderr)) throw new Error(`it ended without saying ${pattern}:\n${stderr}`)
    }
  }
  const firstLine = async () => {
    while (!Buffer.concat(chunks).includes('\n')) {
      const ended = await Promise.race([done, once(child.stdout, 'data').then(() => false)])
      if (ended && !ended.stdout.includes('\n')) throw new Error(`it ended without a line:\n${stderr}`)
    }
    return String(Buffer.concat(chunks)).split('\n')[0]
  }
  cleanUp(() => stop('SIGKILL'))
  return { done, stop, says, firstLine, said: () => stderr }
}

/** Runs `ocior ...args` to its end. */
export const ocior = (args, options) => launch(args, options).done
