// A client that oazapfts generates from a member's own description.
import { execFile } from 'node:child_process'
import { symlink, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { generateSource } from 'oazapfts'
import { expect, test } from 'vitest'
import { scratch } from '../support/processes.js'
import { alone } from './member.js'

const APP = `
import { ok } from '@oazapfts/runtime'
import * as api from './client.js'

export async function run(url: string, token: string) {
  Object.assign(api.defaults, { baseUrl: url, headers: { authorization: 'Bearer ' + token } })
  const { index }: { index: number } = await ok(api.append(new Blob(['one'])))
  const { results } = await ok(api.appendMany({ entries: [btoa('two'), btoa('bad')] }))
  const { length } = await ok(api.sync())
  const { entries } = await ok(api.readLog({ $from: 0, limit: length }))
  const decided = await ok(api.propose('a/b c', new Blob(['value'])))
  const refusal = await api.getDecision('other', { wait: '0' })
  return {
    index,
    results,
    log: entries.map(({ value }) => atob(value)),
    decided,
    refusal: refusal.status === 404 && refusal.data.error,
    needed: (await ok(api.getStatus())).quorum.needed,
  }
}
`

test('a generated client type-checks, appends, reads and proposes', async () => {
  const { client, url, token } = await alone({ predicate: (value) => String(Buffer.from(value)) !== 'bad' })
  const dir = await scratch()
  const file = (name, text) => writeFile(join(dir, name), text)
  await file('openapi.json', await client.bytes('/v1/openapi.json'))
  await file('client.ts', await generateSource(join(dir, 'openapi.json')))
  await file('app.ts', APP)
  await file('package.json', '{ "type": "module" }')
  await symlink(resolve('node_modules'), join(dir, 'node_modules'))
  const tsc = [
    resolve('node_modules/typescript/bin/tsc'),
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
  ]
  const compiled = await promisify(execFile)(process.execPath, [...tsc, 'app.ts'], { cwd: dir }).catch(
    (error) => error,
  )
  expect(compiled.stdout).toBe('')

  const { run } = await import(join(dir, 'app.js'))
  expect(await run(url, token)).toEqual({
    index: 0,
    results: [{ index: 1 }, { error: 'InvalidValueError', message: expect.any(String) }],
    log: ['one', 'two'],
    decided: 'value',
    refusal: 'UndecidedError',
    needed: 1,
  })
})
