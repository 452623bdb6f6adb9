import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { Client } from '../../src/node/api/client.ts'
import { eventually } from '../support/committee.js'
import { launch, ocior, scratch } from '../support/processes.js'

test('names and the predicate go from the ceremony to status, which shows a member that lacks the predicate', async () => {
  const root = await scratch()
  const [a, b, predicate] = ['a', 'b', 'valid.mjs'].map((name) => join(root, name))
  await writeFile(predicate, 'export default (value) => value.length > 2')
  const flags = (dir, name) => ['--dir', dir, '--name', name, '--listen', '/ip4/127.0.0.1/tcp/0']
  const creator = launch([
    'create',
    ...flags(a, 'alice'),
    '--nodes',
    2,
    '--predicate',
    predicate,
    '--max-value-size',
    '1 KiB',
  ])
  const invite = await creator.firstLine()
  expect(await ocior(['join', ...flags(b, 'Bob'), 'Smith', invite])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('beside the invite'),
  })
  const joined = await ocior([
    'join',
    ...flags(b, 'Bob Smith'),
    `"${invite.slice(0, 30)}`,
    `${invite.slice(30)}".`,
  ])
  expect(joined).toMatchObject({ code: 0, stderr: expect.stringMatching(/alice \(12D3\w+\) has arrived/) })
  expect((await creator.done).stderr).toMatch(/Bob Smith \(12D3\w+\) has arrived/)

  const [alice, bob] = [a, b].map((dir) => launch(['run', '--dir', dir]))
  await bob.says(/problem: This member runs without a predicate/)
  await alice.says(/link up to Bob Smith at/)
  expect((await ocior(['status', '--dir', b])).stdout).toMatch(
    /^name +Bob Smith$.*^predicate +none.*^disk +\d.*^ {2}alice +connected.*round trip [\d.]+ ms, release \d[\w.-]+, predicate valid.mjs \w{8}$/ms,
  )
  await bob.stop()

  const settings = join(b, 'settings.json')
  await writeFile(
    settings,
    JSON.stringify({ ...JSON.parse(await readFile(settings)), predicate: '../valid.mjs' }),
  )
  await launch(['run', '--dir', b]).says(/ready/)
  const client = new Client(b)
  const input = Buffer.from('hello')
  expect(await ocior(['propose', '--dir', b, 'x', '-'], { input: input.subarray(0, 1) })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('predicate refuses'),
  })
  const answers = await Promise.all([
    ...[a, b].map((dir) => ocior(['propose', '--dir', dir, '--json', 'x', '-'], { input })),
    ocior(['get', '--dir', a, '--json', '--wait', 'x']),
  ])
  for (const { stdout } of answers)
    expect(JSON.parse(stdout)).toEqual({ id: 'x', value: input.toString('base64') })
  await new Client(a).json('/v1/append', { body: input })
  await eventually(async () => {
    const { problems, predicate, links, quorum } = await client.json('/v1/status')
    expect(problems).toEqual([])
    expect(links).toMatchObject([
      { name: 'alice', predicate, logLength: 1, faults: { count: 0, recent: [] } },
    ])
    expect(await client.json('/health')).toEqual({ reached: 2, needed: quorum.needed, members: 2 })
  })
})
