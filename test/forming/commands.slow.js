// `ocior create` and `ocior join` as separate processes. `npm run test:forming` runs every size.
import { existsSync, mkdirSync } from 'node:fs'
import { copyFile, readdir, readFile, rename, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { describe, expect, onTestFinished, test } from 'vitest'
import { parseInvite } from '../../src/forming/invite.ts'
import { writeMemberFolder } from '../../src/node/folder/folder.ts'
import { FormingFile } from '../../src/node/folder/forming-file.ts'
import { formIntoFolder } from '../../src/node/forming.ts'
import { identify } from '../../src/node/identify.ts'
import { freePorts, launch, occupy, ocior, scratch } from '../support/processes.js'
import { expectDecision, expectFolders, readJson } from './commands.js'
import { amend, Person } from './helpers.js'

const ANY_PORT = '/ip4/127.0.0.1/tcp/0'
const FIXTURE = new URL('../fixtures/forming/forming.json', import.meta.url)
const KEY_FIXTURE = new URL('../fixtures/forming-key', import.meta.url)
const KEY_FIXTURE_ID = '12D3KooWDTi5CSTSpwaKzhyc2K9GbaENQVRYVFbmKNSjrd8NURvx'
const SIZES = [
  [4, 'recursive'],
  [4, 'hash'],
  [7, 'hash'],
  [7, 'recursive'],
  [6, 'relaxed'],
].slice(0, import.meta.env.MODE === 'full' ? undefined : 1)

test.each(SIZES)(
  '%i processes form a committee for %s, through a kill and a Ctrl-C, and decide',
  async (n, protocol) => {
    const root = await scratch()
    const members = Array.from({ length: n }, (_, index) => ({ dir: join(root, `${index}`) }))
    const flags = (index) => ['--dir', members[index].dir, '--listen', ANY_PORT]
    const create = () =>
      launch(['create', ...flags(0), '--nodes', n, '--protocol', protocol, '--max-value-size', 999])

    const killed = create()
    const invite = await killed.firstLine()
    await killed.stop('SIGKILL')
    expect(await readdir(members[0].dir)).toEqual(['forming.json'])
    expect((await stat(join(members[0].dir, 'forming.json'))).mode & 0o777).toBe(0o600)

    // The joiners start before the creator is back.
    const joinAs = (index) => launch(['join', ...flags(index), invite])
    const [interrupted, ...joiners] = members.slice(1).map((_, index) => joinAs(index + 1))
    await interrupted.says(/Waiting for the creator/)
    const { code, stderr } = await interrupted.stop('SIGINT')
    expect([code, stderr]).toEqual([1, expect.stringMatching(/\nerror: Stopped .* again to resume\.\n$/)])

    const creator = create()
    // All that a creator prints, as PowerShell saves it.
    const input = Buffer.from(`\ufeff${invite}\r\nFingerprint ${'ab'.repeat(32)}\r\n`, 'utf16le')
    const port = await freePorts(1)
    const resumed = launch(['join', ...flags(1), '--api-port', port, '--json', '-'], { input })
    expect(await creator.firstLine()).toBe(invite)
    const committee = await expectFolders(members, [creator, resumed, ...joiners])
    expect(committee).toMatchObject({ protocol, maxValueSize: 999, members: { length: n } })
    expect(stderr).toContain(`This member is ${JSON.parse((await resumed.done).stdout).peerId}`)
    for (const { dir } of members) {
      const [{ peerId }, { listen }] = [
        await readJson(dir, 'key-share.json'),
        await readJson(dir, 'settings.json'),
      ]
      expect(listen).not.toContain(ANY_PORT)
      expect(committee.members).toContainEqual({ peerId, multiaddrs: listen })
    }
    expect((await readJson(members[1].dir, 'settings.json')).api).toEqual({ host: '127.0.0.1', port })
    await expectDecision(members)
  },
)

test('a mistyped invite or address exits with 2, a wrong invite with 1, and none leaves a file', async () => {
  const dir = await scratch()
  const creator = await Person.start()
  const invite = await creator.create({ size: 2 })
  const joinWith = (text, listen = ANY_PORT, ...flags) =>
    ocior(['join', '--dir', dir, '--listen', listen, ...flags, text])
  const wrong = amend(invite, { secret: new Uint8Array(16), creator: { peerId: creator.id, multiaddrs: [] } })
  const results = await Promise.all([
    joinWith(invite.replace('-b', '-c')),
    joinWith(invite, '127.0.0.1:7400'),
    joinWith(wrong, ANY_PORT, '--bootstrap', creator.addresses[0]),
  ])
  expect(results.map(({ code, stderr }) => [code, stderr.trim().split('\n').at(-1)])).toEqual([
    [2, expect.stringMatching(/^error: The invite is mistyped/)],
    [2, expect.stringMatching(/^error: --listen 127.0.0.1:7400 is not/)],
    [1, expect.stringContaining(`error: The invite is wrong or out of date: its creator ${creator.id}`)],
  ])
  expect(await readdir(dir)).toEqual([])
})

test('only those on the list join, under the peer IDs that they learnt beforehand', async () => {
  const root = await scratch()
  const [creator, listed, forgotten] = ['a', 'b', 'c'].map((name) => ({ dir: join(root, name) }))
  const flags = ({ dir }) => ['--dir', dir, '--listen', ANY_PORT]
  const idOf = async ({ dir }) => (await ocior(['id', '--dir', dir])).stdout.trim()
  const create = (list) => launch(['create', ...flags(creator), '--nodes', 3, '--allow', list])
  const peerId = await idOf(listed)
  expect(await create(peerId).done).toMatchObject({ code: 2, stderr: expect.stringContaining('has 1.') })

  const mistaken = create(`${peerId},${KEY_FIXTURE_ID}`)
  const invite = await mistaken.firstLine()
  const refused = await ocior(['join', ...flags(forgotten), invite])
  const missing = await idOf(forgotten)
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(`not on the list.*${missing}`) })
  await mistaken.stop()

  const joiners = [listed, forgotten].map((member) => launch(['join', ...flags(member), invite]))
  const corrected = create(`${peerId}\r\n${missing}\r\n`)
  const { members } = await expectFolders([creator, listed, forgotten], [corrected, ...joiners])
  expect(members.map((member) => member.peerId).sort()).toEqual([peerId, missing, await idOf(creator)].sort())
})

test('the fixture of a folder that holds only a key opens', async () => {
  expect(await identify(fileURLToPath(KEY_FIXTURE))).toEqual({ peerId: KEY_FIXTURE_ID, made: false })
})

describe('forming into a folder', () => {
  const form = (dir, role, options) => {
    const stop = new AbortController()
    onTestFinished(() => stop.abort())
    return formIntoFolder(dir, role, { listen: [ANY_PORT], signal: stop.signal, say() {}, ...options })
  }
  const alone = { size: 1, onInvite() {} }

  test('announces another address with the port that it took, and never overwrites a member', async () => {
    const dir = await scratch()
    const invites = []
    const role = { size: 1, onInvite: (invite) => invites.push(invite) }
    const { committee } = await form(dir, role, { announce: ['/ip4/127.0.0.2/tcp/0'] })
    const { listen } = await readJson(dir, 'settings.json')
    const announced = [listen[0].replace('127.0.0.1', '127.0.0.2')]
    expect(parseInvite(invites[0]).creator.multiaddrs).toEqual(announced)
    expect(committee.members[0].multiaddrs).toEqual(announced)
    await expect(form(dir, role)).rejects.toThrow(
      `already holds a member of the committee ${committee.fingerprint}`,
    )
  })

  test.each(['a draft', 'staged files', 'all files'])(
    'ends well after a crash that left %s',
    async (left) => {
      const [dir, whole] = [await scratch(), await scratch()]
      // A folder in the way stops the first run just as it comes to write the member's files.
      const obstacle = join(dir, 'obstacle')
      await expect(form(dir, { size: 1, onInvite: () => mkdirSync(obstacle) })).rejects.toThrow(
        'already holds obstacle',
      )
      const { privateKey, listen, state } = await new FormingFile(dir).read()
      const { committee, keyShare } = state.confirmed
      await rename(obstacle, join(dir, '.draft-x'))
      if (left !== 'a draft') {
        await writeMemberFolder(left === 'all files' ? dir : whole, {
          privateKey,
          committee,
          keyShare,
          listen: [listen],
        })
        if (left === 'staged files') await rename(whole, join(dir, '.staged'))
      }
      expect(await form(dir, alone)).toEqual({ committee, keyShare })
      expect(await readJson(dir, 'key-share.json')).toEqual(keyShare)
      expect(existsSync(join(dir, 'forming.json'))).toBe(false)
    },
  )

  test('names a port in use, and writes nothing', async () => {
    const [dir, port] = [await scratch(), await freePorts(1)]
    onTestFinished((await occupy(port)).close)
    const listen = `/ip4/127.0.0.1/tcp/${port}`
    await expect(form(dir, alone, { listen: [listen] })).rejects.toThrow(
      /the port is in use.* in --listen\.$/,
    )
    expect(await readdir(dir)).toEqual([])
  })

  test.each([
    [(text) => text.replace('"version": 1', '"version": 2'), 'has a newer format version'],
    [(text) => text.replace('"seed"', '"weed"'), 'is damaged. Delete it'],
    [(text) => text.slice(0, 200), 'is not valid JSON'],
  ])('keeps a resume file that it cannot read, and says why (%#)', async (change, words) => {
    const path = join(await scratch(), 'forming.json')
    const text = change(await readFile(FIXTURE, 'utf8'))
    await writeFile(path, text)
    await expect(form(join(path, '..'), alone)).rejects.toThrow(`${path} ${words}`)
    expect(await readFile(path, 'utf8')).toBe(text)
  })

  test('stops saving once another process has taken the folder', async () => {
    const dir = await scratch()
    await copyFile(FIXTURE, join(dir, 'forming.json'))
    const [first, second] = [new FormingFile(dir), new FormingFile(dir)]
    const saved = await first.read()
    await second.write({ ...(await second.read()), listen: '/ip4/127.0.0.1/tcp/1' })
    await expect(first.write(saved)).rejects.toThrow('Run one command at a time')
  })
})
