import { copyFile, mkdir, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { readMemberFolder, writeMemberFolder } from '../../src/node/folder/folder.ts'
import { scratch } from '../support/processes.js'
import { editJson, snapshot, testnet } from './helpers.js'

const NAMES = ['api-token', 'committee.json', 'identity.json', 'key-share.json', 'settings.json']

async function member() {
  const [dir, other] = (await testnet(2)).dirs
  const folder = await readMemberFolder(dir)
  return { dir, other, folder, init: { ...folder, listen: ['/ip4/127.0.0.1/tcp/0'] } }
}

describe('writing a folder', () => {
  test('only its owner can read the secrets', async () => {
    const { dir } = await member()
    for (const name of ['identity.json', 'key-share.json', 'api-token']) {
      expect((await stat(join(dir, name))).mode & 0o777).toBe(0o600)
    }
  })

  test("a ceremony's file may be there already, and the API then takes any free port", async () => {
    const { init, folder } = await member()
    const dir = await scratch()
    await writeFile(join(dir, 'forming.json'), '{}')
    await writeMemberFolder(dir, init)
    expect((await readdir(dir)).sort()).toEqual([...NAMES, 'forming.json'].sort())
    const read = await readMemberFolder(dir)
    expect(read.keyShare).toEqual(folder.keyShare)
    expect(read.settings.api).toEqual({ host: '127.0.0.1', port: 0 })
  })

  test('a member is never overwritten', async () => {
    const { other, init } = await member()
    const before = await snapshot(other)
    await expect(writeMemberFolder(other, init)).rejects.toThrow(/already holds .* nothing is overwritten/)
    expect(await snapshot(other)).toEqual(before)
  })

  test('a crash before the files are complete leaves a folder that can be written again', async () => {
    const { init } = await member()
    const dir = await scratch()
    await mkdir(join(dir, '.draft-abc'))
    await writeFile(join(dir, '.draft-abc', 'identity.json'), '{"vers')
    await expect(readMemberFolder(dir)).rejects.toThrow("is not a member's folder")
    await writeMemberFolder(dir, init)
    expect((await readdir(dir)).sort()).toEqual(NAMES)
  })

  test('a crash while the files move into place leaves a whole member', async () => {
    const { dir, folder } = await member()
    await mkdir(join(dir, '.staged'))
    for (const name of NAMES.slice(2)) await rename(join(dir, name), join(dir, '.staged', name))
    expect(await readMemberFolder(dir)).toEqual(folder)
    expect((await readdir(dir)).sort()).toEqual(NAMES)
  })
})

describe('reading a folder', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le')

  test.each(
    Object.entries({
      'a byte-order mark': (text) => `\ufeff${text}`,
      'UTF-16': (text) => utf16(`\ufeff${text}`),
      'big-endian UTF-16': (text) => utf16(`\ufeff${text}`).swap16(),
      'UTF-16 without a mark': utf16,
      CRLF: (text) => text.replaceAll('\n', '\r\n'),
      'stray spaces': (text) => ` \t${text.replace(/: "(.*)"/g, ' :\u00a0" $1 "')} \n\n`,
    }),
  )('files with %s read like clean ones', async (_, save) => {
    const { dir, folder } = await member()
    for (const name of NAMES) await writeFile(join(dir, name), save(await readFile(join(dir, name), 'utf8')))
    expect(await readMemberFolder(dir)).toEqual(folder)
  })

  test.each([
    ['settings.json', { lisen: [] }, 'lisen is not a known field'],
    ['settings.json', { listen: ['0.0.0.0:7400'] }, 'listen[0] must be a TCP multiaddr'],
    ['settings.json', { api: { port: 70000 } }, 'api.port must be a port'],
    ['settings.json', { api: { port: '7404' } }, 'or 0 for any free one; remove the quotes'],
    ['committee.json', { version: '1' }, 'version must be 1; remove the quotes'],
    ['committee.json', { protocol: 'fast' }, 'protocol must be'],
    ['identity.json', { privateKey: 'AAAA' }, 'privateKey is not a libp2p private key'],
    ...NAMES.slice(1).map((name) => [name, { version: 3 }, 'format version 3']),
  ])('%s with %j is refused by name', async (name, change, problem) => {
    const { dir } = await member()
    await editJson(join(dir, name), change)
    const { message } = await readMemberFolder(dir).catch((error) => error)
    expect(message).toContain(join(dir, name))
    expect(message).toContain(problem)
  })

  test('a missing file is named', async () => {
    for (const name of NAMES) {
      const { dir } = await member()
      await rm(join(dir, name))
      await expect(readMemberFolder(dir)).rejects.toThrow(`${join(dir, name)} is missing`)
    }
  })

  test("another member's identity key is refused", async () => {
    const { dir, other } = await member()
    await copyFile(join(other, 'identity.json'), join(dir, 'identity.json'))
    await expect(readMemberFolder(dir)).rejects.toThrow('use the files of one member')
  })

  test('broken JSON is reported without its text, which may be a secret', async () => {
    const { dir } = await member()
    await writeFile(join(dir, 'identity.json'), '{"privateKey": hush}')
    const { message } = await readMemberFolder(dir).catch((error) => error)
    expect(message).toContain('identity.json is not valid JSON')
    expect(message).not.toContain('hush')
  })

  test.each([
    ['', 'it is empty'],
    ['{\n// mine\n"version": 1}', 'line 2 has a comment'],
    ['{\n"listen": [],\n}', 'line 2 ends a list or an object with a comma'],
    ['{\n"version": 1\n"listen": []}', 'near line 3'],
  ])('the mistake in %j is named', async (text, mistake) => {
    const { dir } = await member()
    await writeFile(join(dir, 'settings.json'), text)
    await expect(readMemberFolder(dir)).rejects.toThrow(mistake)
  })

  test('a token that is too short or of a newer format is refused', async () => {
    const { dir } = await member()
    await writeFile(join(dir, 'api-token'), 'ocior1_secret')
    await expect(readMemberFolder(dir)).rejects.toThrow('holds no token')
    await writeFile(join(dir, 'api-token'), `ocior2_${'a'.repeat(64)}`)
    await expect(readMemberFolder(dir)).rejects.toThrow('newer format version')
  })
})
