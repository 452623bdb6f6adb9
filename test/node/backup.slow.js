// Backups of members that are processes.
import { existsSync, watch } from 'node:fs'
import { rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { BackupReader } from '../../src/node/backup/file.ts'
import { readToken } from '../../src/node/folder/files.ts'
import { eventually } from '../support/committee.js'
import { freePorts, ocior } from '../support/processes.js'
import { Testnet } from '../support/testnet.js'
import { alone, expectError } from './member.js'

async function running(nodes) {
  const net = await Testnet.write('hash', nodes)
  onTestFinished(() => net.remove())
  const call = async (member, path, body) => {
    const answer = await net.request(member, path, body === undefined ? {} : { method: 'POST', body })
    expect(answer.status, path).toBe(200)
    return answer.text()
  }
  const start = (members) => Promise.all(members.map((member) => net.start(member)))
  await start(net.members)
  return {
    net,
    call,
    start,
    file: join(net.dir, 'backup'),
    kill: (members) => Promise.all(members.map(({ child }) => net.kill(child))),
    decide: (members, id, value) =>
      Promise.all(members.map((member) => call(member, `/v1/propose?id=${id}`, value))),
    append: async (member, entry) => JSON.parse(await call(member, '/v1/append', entry)).index,
    problems: async (member) =>
      JSON.parse(await call(member, '/v1/status')).problems.map(({ message }) => message),
  }
}

async function succeeds(...args) {
  const result = await ocior(args)
  expect(result.code, result.stderr).toBe(0)
  return result
}

test("a committee comes back from one member's backup, and a member that kept its store stops", async () => {
  const { net, call, start, kill, decide, append, problems, file } = await running(4)
  const { members } = net
  const [restored, kept] = [members.slice(0, 3), members[3]]
  await decide(members, 'old', 'before')
  net.request(members[0], '/v1/propose?id=open', { method: 'POST', body: 'unfinished' }).catch(() => {})

  // Every member appends all the while, so the backup has a slot and batches under way.
  let [loaded, acknowledged] = [true, 0]
  const load = members.map(async (member, at) => {
    for (let serial = 0; loaded; serial++) {
      const index = await append(member, `${at} ${serial}`)
      if (at === 0) acknowledged = index + 1
    }
  })
  await eventually(() => expect(acknowledged).toBeGreaterThan(4))
  const promised = acknowledged
  await succeeds('backup', '--dir', members[0].dir, '--shareable', file)
  loaded = false
  await Promise.all(load)
  expect((await stat(file)).mode & 0o777).toBe(0o600)
  const oldLog = await net.read(members[0], (await append(members[0], 'after the backup')) + 1)
  await decide(members, 'late', 'given up')
  await kill(members)

  await rm(join(members[1].dir, 'store'), { recursive: true })
  const results = await Promise.all(
    restored.map(({ dir }) => succeeds('restore', '--dir', dir, '--whole-committee', '--replace', file)),
  )
  expect(new Set(results.map(({ stderr }) => /restoration (1-\w{16})/.exec(stderr)[1])).size).toBe(1)
  await start(restored)
  expect(await decide(restored, 'old', 'another')).toEqual(Array(3).fill('before'))
  for (const id of ['late', 'open', 'new'])
    expect(await decide(restored, id, 'anew')).toEqual(Array(3).fill('anew'))
  const index = await append(members[2], 'restored')
  expect(index).toBeGreaterThanOrEqual(promised)
  const log = [...oldLog.slice(0, index), 'restored']
  expect(log).not.toContain('after the backup')
  for (const member of restored) {
    expect(await net.read(member, index + 1)).toEqual(log)
    expect((await problems(member)).join()).not.toMatch(/store|restor/)
  }

  const refused = await ocior(['run', '--dir', kept.dir])
  expect(refused).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/error: .*have been restored from a backup/),
  })
  expect(await append(members[1], 'undisturbed')).toBe(index + 1)

  // With an empty store it recovers from the others, as after any loss.
  await rm(join(kept.dir, 'store'), { recursive: true })
  await start([kept])
  await eventually(async () => expect((await problems(kept)).join()).toMatch(/has recovered/))
  expect(await call(kept, '/v1/decision?id=late')).toBe('anew')
  await kill([members[0]])
  expect(await append(kept, 'needed')).toBe(index + 2)
  expect(await net.read(kept, index + 3)).toEqual([...log, 'undisturbed', 'needed'])
})

test('a member goes on from its own backup, and one that is wrongly restored alone disturbs nobody', async () => {
  const { net, call, start, kill, decide, append, problems, file } = await running(4)
  const [member, ...others] = net.members
  const store = join(member.dir, 'store')
  await decide(net.members, 'old', 'before')
  await kill([member])
  await succeeds('backup', '--dir', member.dir, file)
  await start([member])
  await decide(net.members, 'late', 'after')
  expect((await ocior(['restore', '--dir', member.dir, '--replace', file])).stderr).toMatch(/is in use/)
  await kill([member])

  await succeeds('restore', '--dir', member.dir, '--replace', '--whole-committee', file)
  await start([member])
  await eventually(async () =>
    expect((await problems(member)).join()).toMatch(/never restored.*never restored/),
  )
  await eventually(async () => expect((await problems(others[0])).join()).toMatch(/has the restoration 1-/))
  expect((await net.request(member, '/health')).status).toBe(503)
  expect(await append(others[0], 'entry')).toBe(0)
  expect(await call(member, '/v1/log')).toBe('')
  await kill([member])

  await succeeds('restore', '--dir', member.dir, '--replace', file)
  await start([member])
  await eventually(async () => expect((await problems(member)).join()).toMatch(/has recovered/))
  expect(await call(member, '/v1/decision?id=late')).toBe('after')
  expect(await net.read(member, 1)).toEqual(['entry'])
  expect([1, 2].map((number) => existsSync(`${store}.replaced-${number}`))).toEqual([true, true])
})

test("a committee that has changed comes back from its newcomer's backup, and everyone's vault", async () => {
  const { net, start, kill, decide, append, file } = await running(4)
  const [leaver, ...staying] = net.members
  await decide(net.members, 'old', 'before')
  const port = await freePorts(2)
  const newcomer = { dir: join(net.dir, 'newcomer'), apiPort: port + 1 }
  const where = [
    '--dir',
    newcomer.dir,
    '--listen',
    `/ip4/127.0.0.1/tcp/${port}`,
    '--api-port',
    newcomer.apiPort,
  ]
  const [address] = (await succeeds('enlist', ...where, join(leaver.dir, 'committee.json'))).stdout.split(
    '\n',
  )
  newcomer.token = await readToken(newcomer.dir)
  await start([newcomer])
  const change = ['--add', address, '--remove', net.committee.members[0].peerId]
  await Promise.all(staying.map(({ dir }) => succeeds('change', '--dir', dir, ...change)))
  const members = [newcomer, ...staying]
  await decide(members, 'second', 'in the second epoch')
  expect(await append(newcomer, 'entry')).toBe(0)
  await succeeds('backup', '--dir', newcomer.dir, '--shareable', file)
  await kill([leaver, ...members])

  const back = members.slice(0, 3)
  for (const { dir } of back) await rm(join(dir, 'store'), { recursive: true })
  await Promise.all(back.map(({ dir }) => succeeds('restore', '--dir', dir, '--whole-committee', file)))
  await start(back)
  expect(await decide(back, 'old', 'another')).toEqual(Array(3).fill('before'))
  expect(await decide(back, 'new', 'after')).toEqual(Array(3).fill('after'))
  expect(await append(staying[0], 'next')).toBe(1)
  expect(await net.read(newcomer, 2)).toEqual(['entry', 'next'])
})

test('a kill during a restore leaves the old store, and the command can be repeated', async () => {
  const { net, call, start, kill, decide, append, file } = await running(1)
  const [member] = net.members
  for (let at = 0; at < 8; at++) await append(member, Buffer.alloc(3_000_000, at))
  const piped = await succeeds('backup', '--dir', member.dir, '-')
  await writeFile(file, piped.bytes)
  await decide([member], 'late', 'after')
  await kill([member])

  const restoring = net.spawn(member, ['restore', '--replace', file], 'ignore')
  await new Promise((resolve) => {
    const watcher = watch(member.dir, (_, name) => name === 'store.restoring' && resolve(watcher.close()))
  })
  await net.kill(restoring)
  expect(existsSync(join(member.dir, 'store.restoring'))).toBe(true)
  await start([member])
  expect(await call(member, '/v1/decision?id=late')).toBe('after')
  await kill([member])

  await succeeds('restore', '--dir', member.dir, '--replace', file)
  await start([member])
  expect(await append(member, 'next')).toBe(8)
  expect(await call(member, '/v1/decisions')).toBe('')
})

test('the route gives the store of one moment, to one caller at a time, and only for the token', async () => {
  const { call, propose, url } = await alone()
  // More than the sockets hold, so that the first answer stays under way.
  for (let at = 0; at < 8; at++) await (await propose(at, Buffer.alloc(2_000_000))).arrayBuffer()
  await expectError(fetch(`${url}/v1/backup`), 401, 'UnauthorizedError')
  await expectError(call('/v1/backup?shareable=1'), 400, 'BadRequestError')
  const answer = await call('/v1/backup')
  await expectError(call('/v1/backup'), 429, 'LimitError')
  await propose('later', 'value')
  const keys = []
  for await (const [key] of new BackupReader(answer.body).entries()) keys.push(key)
  expect(keys.filter((key) => key.startsWith('decision/'))).toEqual(
    [...Array(8).keys()].map((at) => `decision/a${at}`),
  )
})
