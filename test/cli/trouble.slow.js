// A member as a process, in trouble that only a process can have.
import { execFileSync } from 'node:child_process'
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connectionLimit, SPARE_CONNECTIONS } from '../../src/node/api/limits.ts'
import { readToken } from '../../src/node/folder/files.ts'
import { apiUrl } from '../../src/node/folder/presence.ts'
import { testnet } from '../node/helpers.js'
import { launch, ocior, scratch } from '../support/processes.js'

async function running(flags = [], options = {}) {
  const [dir] = (await testnet(1)).dirs
  const member = launch(['run', '--dir', dir, ...flags], options)
  await member.says(/ready/)
  return { dir, member, url: await apiUrl(dir) }
}

async function predicateFile(source) {
  const file = join(await scratch(), 'valid.mjs')
  await writeFile(file, source)
  return file
}

test('a member whose store is deleted says so everywhere, and stops rather than decide', async () => {
  const { dir, member, url } = await running()
  await rm(join(dir, 'store'), { recursive: true })
  await member.says(/blocked: The store .* has been deleted/)
  expect((await fetch(`${url}/health`)).status).toBe(503)
  expect((await ocior(['status', '--dir', dir])).stdout).toMatch(/blocked: The store .* has been deleted/)
  const failed = { code: 1, stdout: '', stderr: expect.stringMatching(/error: .*has been deleted/) }
  expect(await ocior(['propose', '--dir', dir, 'x', '-'], { input: 'value' })).toMatchObject(failed)
  expect(await member.done).toMatchObject(failed)
})

test('a member whose disk hangs answers /health, tells those who wait, and ends after SIGTERM', async () => {
  // Opening a pipe that nobody writes to holds the one thread that the process has for its files.
  const pipe = join(await scratch(), 'pipe')
  execFileSync('mkfifo', [pipe])
  const predicate = await predicateFile(
    `import { open } from 'node:fs/promises'
    export default () => Boolean(open(${JSON.stringify(pipe)}))`,
  )
  const prefix = ['env', 'UV_THREADPOOL_SIZE=1']
  const { dir, member, url } = await running(['--predicate', predicate], { prefix })
  const waiting = launch(['propose', '--dir', dir, 'x', '-'], { input: 'value' })
  await Promise.all([member, waiting].map(({ says }) => says(/blocked: .*disk/)))
  expect(await (await fetch(`${url}/health`)).json()).toMatchObject({ error: 'StoreError' })
  expect((await member.stop()).stderr).toMatch(/error: The member has not stopped.*disk/)
})

test('a member whose thread is blocked says so, and says when that is over', async () => {
  const pipe = join(await scratch(), 'pipe')
  execFileSync('mkfifo', [pipe])
  const predicate = await predicateFile(
    `import { readFileSync } from 'node:fs'
    let read
    export default () => Boolean((read ??= readFileSync(${JSON.stringify(pipe)})))`,
  )
  const { dir, member } = await running(['--predicate', predicate])
  const waiting = ocior(['propose', '--dir', dir, 'x', '-'], { input: 'value' })
  await member.says(/blocked: The member's thread does not run/)
  await writeFile(pipe, '')
  await member.says(/over: The member's thread runs again/)
  expect(await waiting).toMatchObject({ code: 0, stdout: 'value' })
})

test("the API's limit follows the process's limit on files", async () => {
  const { dir, url } = await running([], { prefix: ['sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh'] })
  const headers = { authorization: `Bearer ${await readToken(dir)}` }
  const followers = []
  for (let count = 0; count < 300; count++)
    followers.push(await fetch(`${url}/v1/log?follow=true`, { headers }))
  expect(followers.filter(({ ok }) => ok)).toHaveLength(connectionLimit(256, 1) - SPARE_CONNECTIONS)
  expect(new Set(followers.map(({ status }) => status))).toEqual(new Set([200, 429]))
  expect((await ocior(['status', '--dir', dir])).code).toBe(0)
})

test("a testnet's members get --no-log and --afresh", async () => {
  const { dir, dirs } = await testnet(1)
  const first = launch(['run', '--dir', dir])
  await first.says(/all 1 members are ready/)
  await first.stop()
  await rm(join(dirs[0], 'store'), { recursive: true })
  await launch(['run', '--dir', dir, '--no-log', '--afresh']).says(/all 1 members are ready/)
  expect((await ocior(['propose', '--dir', dirs[0], 'x', '-'], { input: 'value' })).stdout).toBe('value')
  expect(await ocior(['append', '--dir', dirs[0], '-'], { input: 'entry' })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/log.* off/),
  })
})
