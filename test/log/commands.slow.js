import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { ocior } from '../support/processes.js'
import { Testnet } from '../support/testnet.js'
import { appendThroughKills } from './processes.js'

// `npm run test:log` has the long form, for every protocol.
test('members that are killed along the way end with identical logs, each entry once at its index', async () => {
  const testnet = await Testnet.write('hash', 4)
  onTestFinished(() => testnet.remove())
  const flags = ['--streams', 'shared']
  await Promise.all(testnet.members.map((member) => testnet.start(member, ...flags)))
  const { acknowledged, logs } = await appendThroughKills(testnet, {
    count: 500,
    rounds: 2,
    clients: 40,
    flags,
  })
  expect(new Set(acknowledged).size).toBe(500)
  for (const log of logs) expect(log).toEqual(acknowledged)
})

describe('a running member', () => {
  const entries = ['one\n', '', '\u001b[2J\u202e', Buffer.of(0xff, 0)]
  let testnet
  let member
  const command = ([name, ...rest], input) => ocior([name, '--dir', member.dir, ...rest], { input })
  const post = (body) => testnet.request(member, '/v1/append', { method: 'POST', body })

  beforeAll(async () => {
    testnet = await Testnet.write('hash', 1)
    member = testnet.members[0]
    const predicate = join(member.dir, 'valid.mjs')
    await writeFile(predicate, "export default (value) => Buffer.from(value).toString() !== 'bad'")
    await testnet.start(member, '--predicate', predicate)
    for (const entry of entries) await post(entry)
  })
  afterAll(() => testnet.remove())

  test('append prints the index, or why there is none', async () => {
    expect(await command(['append', '-'], '')).toMatchObject({ code: 0, stdout: '1\n', stderr: '' })
    const refused = { code: 1, stdout: '', stderr: 'error: The predicate refuses the entry.\n' }
    expect(await command(['append', '-'], 'bad')).toMatchObject(refused)
  })

  test('log prints nothing that a terminal would obey, or JSON', async () => {
    const { stdout } = await command(['log'])
    expect(stdout).toBe('0 "one\\n"\n1 ""\n2 "\\u001b[2J\\u202e"\n3 base64:/wA=\n')
    const json = await command(['log', '--from', '3', '--json'])
    expect(json.stdout).toBe('{"index":3,"value":"/wA="}\n')
  })

  test('status shows the length', async () => {
    expect((await command(['status'])).stdout).toMatch(/^log +length 4, 0 waiting$/m)
  })

  test('the routes refuse what is wrong, each with its own status', async () => {
    const paths = ['?from=-1', '?from=1e3', `?from=${'9'.repeat(20)}`, '?follow=yes', '?to=1']
    const answers = await Promise.all([
      ...paths.map((search) => testnet.request(member, `/v1/log${search}`)),
      testnet.request({ ...member, token: 'wrong' }, '/v1/log'),
      post(Buffer.alloc(4 * 2 ** 20 - 3)),
      post('bad'),
    ])
    expect(answers.map(({ status }) => status)).toEqual([400, 400, 400, 400, 400, 401, 413, 422])
  })

  test('log --follow prints entries as they come, and fails when the member stops', async () => {
    const follower = testnet.spawn(member, ['log', '--from', '4', '--follow'])
    const complaint = text(follower.stderr)
    await post('later')
    expect(`${await once(follower.stdout, 'data')}`).toBe('4 "later"\n')

    member.child.kill('SIGTERM')
    expect((await once(follower, 'exit'))[0]).toBe(1)
    expect(await complaint).toMatch(/^error: The member of .* stopped.*\n$/)
  })
})
