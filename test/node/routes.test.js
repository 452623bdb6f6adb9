// The routes for many entries, pages, decided IDs and problems, and the commands that use them.
import { existsSync } from 'node:fs'
import { cp, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { describeStatus } from '../../src/cli/status-text.ts'
import { createServer } from '../../src/node/api/server.ts'
import { hasRun } from '../../src/node/folder/marker.ts'
import { eventually } from '../support/committee.js'
import { ocior } from '../support/processes.js'
import { editJson, testnet } from './helpers.js'
import { alone, expectError, LIMIT, start } from './member.js'

const jsonLines = (text) => text.split('\n').slice(0, -1).map(JSON.parse)
const notBad = (value) => Buffer.from(value).toString() !== 'bad'
const appendMany = ({ call }, entries) =>
  call('/v1/append-many', { method: 'POST', body: JSON.stringify({ entries }) })

test('of many entries each gets its index or its refusal, and the log is read in pages', async () => {
  const member = await alone({ predicate: notBad })
  const entries = ['one', 'bad', 'two', 'one', 'x'.repeat(LIMIT + 1), 'three'].map(btoa)
  expect((await (await appendMany(member, entries)).json()).results).toMatchObject([
    { index: 0 },
    { error: 'InvalidValueError' },
    { index: 1 },
    { index: 0 },
    { error: 'ValueTooLargeError' },
    { index: 2 },
  ])
  const page = async (query) =>
    jsonLines(await (await member.call(`/v1/log?${query}`)).text()).map(({ value }) => atob(value))
  expect(await page('limit=2')).toEqual(['one', 'two'])
  expect(await page('from=2&limit=2')).toEqual(['three'])
  expect(await page('limit=0&follow=true')).toEqual([])
  const following = page('from=2&limit=2&follow=true')
  await appendMany(member, [btoa('four')])
  expect(await following).toEqual(['three', 'four'])
  expect(await member.client.json('/v1/sync')).toEqual({ length: 4 })
  await expectError(member.call('/v1/log?limit=-1'), 400, 'BadRequestError')
})

test('a request for many entries that is malformed adds none', async () => {
  const member = await alone()
  const good = btoa('good')
  for (const entries of [undefined, good, [good, 'plain text'], [good, 7], Array(10_001).fill(good)]) {
    await expectError(appendMany(member, entries), 400, 'BadRequestError')
  }
  await expectError(appendMany(member, [good, 'AAAA'.repeat(LIMIT)]), 413, 'ValueTooLargeError')
  expect(await (await appendMany(member, [])).json()).toEqual({ results: [] })
  expect((await member.client.json('/v1/status')).log).toMatchObject({ length: 0, waiting: 0 })
})

test('append --lines prints an index for each line, and names those that are refused', async () => {
  const { dir } = await alone({ predicate: notBad })
  const input = `\ufeffone\r\n\r\nbad\r\ntwo\r\none\r\n${'x'.repeat(LIMIT + 1)}\r\nthree`
  const { code, stdout, stderr } = await ocior(['append', '--dir', dir, '--lines', '-'], { input })
  expect([code, stdout]).toEqual([1, '0\n1\n0\n2\n'])
  expect(stderr).toMatch(/^line 3 is refused: .*predicate/m)
  expect(stderr).toMatch(new RegExp(`^line 6 is refused: .*${LIMIT} bytes`, 'm'))
  expect(stderr).toMatch(/^7 lines: 3 appended, 1 in the log already, 1 empty and skipped, 2 refused$/m)
  expect((await ocior(['log', '--dir', dir, '--sync', '--limit', 2])).stdout).toBe('0 "one"\n1 "two"\n')
})

test('list prints the decided IDs, and quotes those that would not show as they are', async () => {
  const { dir, propose, call } = await alone()
  const ids = ['"q"', 'a b', 'x\ny', 'é']
  for (const id of ids) await propose(id, 'value')
  await call('/v1/append', { method: 'POST', body: 'no decision of the app' })
  expect(jsonLines(await (await call('/v1/decisions')).text())).toEqual(ids.map((id) => ({ id })))
  expect((await ocior(['list', '--dir', dir])).stdout).toBe('"\\"q\\""\na b\n"x\\ny"\né\n')
})

test('abandon ends the waits for an instance, and frees its place', async () => {
  const [dir] = (await testnet(2)).dirs
  const { propose, client, call } = await start(dir)
  const open = async () => (await client.json('/v1/status')).instances
  const waiting = propose('typo', 'value')
  await eventually(async () => expect(await open()).toHaveLength(1))
  expect(await ocior(['abandon', '--dir', dir, 'typo'])).toMatchObject({ code: 0, stdout: '' })
  await expectError(waiting, 409, 'AbandonedError')
  expect(await open()).toEqual([])
  await expectError(call('/v1/abandon', { method: 'POST' }), 400, 'BadRequestError')
})

test('the folder is marked once the member has run, and not by a start that fails', async () => {
  const [dir] = (await testnet(1)).dirs
  const marker = join(dir, 'ran.json')
  await writeFile(join(dir, 'store'), 'in the way')
  await expect(start(dir)).rejects.toThrow('Cannot open the store')
  expect(existsSync(marker)).toBe(false)
  await rm(join(dir, 'store'))
  await (await start(dir)).stop()
  const fixture = new URL('../fixtures/marker/ran.json', import.meta.url)
  expect(await readFile(marker, 'utf8')).toBe(await readFile(fixture, 'utf8'))

  await writeFile(marker, '')
  expect(await hasRun(dir)).toBe(true)
  await cp(fixture, marker)
  expect(await hasRun(dir)).toBe(true)
  await editJson(marker, { version: 2 })
  await expect(start(dir)).rejects.toThrow(/ran.json has format version 2.*Upgrade/)
})

async function health(status, { failure, token } = {}) {
  const quorum = { members: 1, needed: 1, reached: 1 }
  const service = { status: () => ({ quorum, problems: [], log: { behind: 0 }, ...status }) }
  const committee = { protocol: 'hash', members: [{}], maxValueSize: 1 }
  const server = createServer({ service, committee, failure: () => failure }, 'token', 1024)
  const answer = await server.inject({
    url: '/health',
    headers: token && { authorization: `Bearer ${token}` },
  })
  await server.close()
  return [answer.statusCode, answer.json()]
}

test('health fails on a blocking problem, and gives its details only for the token', async () => {
  const problem = (kind, blocking) => ({ problems: [{ kind, blocking, message: 'At /secret/path.' }] })
  expect(await health(problem('store', false))).toEqual([
    200,
    { reached: 1, needed: 1, members: 1, problems: ['store'] },
  ])
  expect(await health(problem('store', true), { token: 'wrong' })).toEqual([
    503,
    { error: 'StoreError', message: 'The store or its disk does not work.' },
  ])
  expect(await health(problem('second-copy', true), { token: 'token' })).toEqual([
    503,
    { error: 'BlockedError', message: 'At /secret/path.' },
  ])
})

test('health gives the error that has stopped the member its own name', async () => {
  expect(await health({}, { failure: new RangeError('At /secret/path.') })).toEqual([
    503,
    { error: 'RangeError', message: 'The member has stopped sending. See its log.' },
  ])
})

test('health and status say how far the log is behind, and status lists the problems', async () => {
  const log = { length: 5, waiting: 0, behind: 70 }
  expect(await health({ log })).toEqual([200, { reached: 1, needed: 1, members: 1, behind: 70 }])
  const problems = [{ kind: 'store', blocking: true, message: 'The disk hangs.' }]
  expect(describeStatus({ protocol: 'hash', links: [], instances: [], log, problems })).toMatch(
    /^problems +1\n {2}blocked: The disk hangs.$.*^log +length 5, 0 waiting, at least 70 behind/ms,
  )
})

test('settings.json can switch the log off', async () => {
  const [dir] = (await testnet(1)).dirs
  await editJson(join(dir, 'settings.json'), { log: false, maxOpenBytes: 2 ** 28 })
  const { call, propose } = await start(dir)
  await expectError(call('/v1/append', { method: 'POST', body: 'entry' }), 503, 'NotRunningError')
  expect(await (await propose('x', 'value')).text()).toBe('value')
})
