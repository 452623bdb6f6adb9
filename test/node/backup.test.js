import { cp, mkdir, readdir, readFile, rename, rm, symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { NO_BYTES, NO_HASH, NUMBER_SIZE, pack } from '../../src/log/fields.ts'
import { encodeSigned } from '../../src/log/point.ts'
import { BackupReader, BadBackup, encodeBackup } from '../../src/node/backup/file.ts'
import { restoreBackup } from '../../src/node/backup/restore.ts'
import { saveBackup } from '../../src/node/backup/save.ts'
import { levelStore, loadMember } from '../../src/node/index.ts'
import { encodeFormat, seal } from '../../src/store/format.ts'
import { bytes, text } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { testnet } from './helpers.js'
import { start } from './member.js'

const fixture = (path) => fileURLToPath(new URL(`../fixtures/${path}`, import.meta.url))

async function* once(file) {
  yield file
}

async function keysOf(file) {
  const keys = []
  for await (const [key] of new BackupReader(once(file)).entries()) keys.push(key)
  return keys
}

const restore = (dir, file, options) => restoreBackup(dir, { read: () => once(file), ...options })

/** A backup of a store with these payloads. */
function backupWith(owner, payloads = {}) {
  const entries = Object.entries(payloads).map(([key, payload]) => [key, seal(key, [Buffer.from(payload)])])
  return buffer(encodeBackup([['format', encodeFormat(owner)], ...entries], new Date(0)))
}

async function folders() {
  const { dirs, committee } = await testnet(4)
  return {
    dirs,
    owners: committee.members.map(({ peerId }) => ({ committee: committee.fingerprint, peerId })),
  }
}

async function storedKeys(path) {
  const [store, keys] = [levelStore(path), []]
  await store.open()
  for await (const [key] of store.entries('')) keys.push(key)
  await store.close()
  return keys
}

test('a backup with any byte changed, cut anywhere or with more at its end is refused', async () => {
  const file = await backupWith({ committee: 'c', peerId: 'p' }, { a: 'one', b: '' })
  expect(await keysOf(file)).toEqual(['format', 'a', 'b'])
  for (const at of file.keys()) {
    await expect(keysOf(Buffer.from(file.with(at, file[at] ^ 1))), `byte ${at}`).rejects.toThrow(BadBackup)
    await expect(keysOf(file.subarray(0, at)), `cut at ${at}`).rejects.toThrow(BadBackup)
  }
  await expect(keysOf(Buffer.concat([file, bytes('\n')]))).rejects.toThrow('goes on past its end')
  await expect(keysOf(Buffer.from('ocior-backup 2 {}\n'))).rejects.toThrow(/format version 2.*Upgrade/)
})

test('a backup of a damaged store says so in place of its end', async () => {
  const chunks = []
  const entries = [
    ['format', bytes('{}')],
    ['a', seal('b', [])],
  ]
  const writing = async () => {
    for await (const chunk of encodeBackup(entries, new Date())) chunks.push(chunk)
  }
  await expect(writing()).rejects.toThrow('fails its checksum')
  await expect(keysOf(Buffer.concat(chunks))).rejects.toThrow(/was not finished: .*"a" fails its checksum/)
})

test('a restore that is refused changes nothing', async () => {
  const { dirs, owners } = await folders()
  const [dir] = dirs
  const own = await backupWith(owners[0], { first: '' })
  await restore(dir, own)
  const before = await readdir(dir, { recursive: true })
  const both = { replace: true, wholeCommittee: true }
  const later = await backupWith(owners[0], { second: '' })
  const reads = [own, later]
  for (const [file, options, reason] of [
    [later, {}, 'give --replace'],
    [later.subarray(0, -1), both, 'is cut short'],
    [await backupWith(owners[1]), { replace: true }, `is a backup of the member ${owners[1].peerId}`],
    [await backupWith({ ...owners[0], committee: 'f00' }), both, 'is a backup of the committee f00'],
    [await backupWith(owners[1], { split: 'why' }), both, 'others differed from it'],
    [undefined, { replace: true, read: () => once(reads.pop()) }, 'has changed while it was read'],
  ]) {
    await expect(restore(dir, file, options)).rejects.toThrow(reason)
    // LevelDB begins new notes for debugging whenever its lock is tried.
    const after = await readdir(dir, { recursive: true })
    expect(after.filter((name) => !name.endsWith('LOG.old'))).toEqual(
      before.filter((name) => !name.endsWith('LOG.old')),
    )
  }
  expect(await storedKeys(join(dir, 'store'))).toEqual(['first', 'format'])

  await mkdir(join(dirs[1], 'elsewhere'))
  await symlink('elsewhere', join(dirs[1], 'store'))
  await expect(restore(dirs[1], own, both)).rejects.toThrow('is a link or a volume')
})

test("a committee's restoration takes nothing that is one member's own, or not yet applied", async () => {
  const { dirs, owners } = await folders()
  const place = Buffer.concat([Buffer.of(1, 0, 0, 0, 0, 0, 2), Buffer.alloc(32, 0xab)])
  const common = [
    'decided/al2',
    'decided/l1',
    'decision/l1',
    `log/batch/1/1/${'cd'.repeat(32)}`,
    'membership/entered',
  ]
  const own = [
    ...[
      'journal/00000000/ax',
      'shelf/ax',
      'proposal/ax',
      'opened/ax',
      'clock',
      'memory/mark/p',
      'memory/out',
    ],
    ...[
      'decided/l2',
      'decision/l2',
      `log/batch/1/2/${'ab'.repeat(32)}`,
      'log/proposal',
      'membership/own/share/1',
    ],
  ]
  const payloads = (keys) => ({
    ...Object.fromEntries(keys.map((key) => [key, 'x'])),
    'log/state': Buffer.of(0, 0, 0, 0, 0, 2),
  })
  const full = await backupWith(owners[0], { ...payloads([...common, ...own]), 'log/shelf/1': place })
  const { restoration } = await restore(dirs[1], full, { wholeCommittee: true })
  const added = ['format', 'log/reached', 'log/state', 'memory/record', 'restoration']
  expect(await storedKeys(join(dirs[1], 'store'))).toEqual([...common, ...added].sort())

  const nameOf = async (contents) => {
    const file = await backupWith(owners[3], contents)
    return (await restore(dirs[2], file, { wholeCommittee: true, replace: true })).restoration
  }
  expect(await nameOf(payloads(common))).toBe(restoration)
  expect(await nameOf(payloads(common.slice(1)))).not.toBe(restoration)
  expect(await nameOf({ restoration })).toMatch(/^2-/)
})

test('a committee does not begin from a member that was catching up', async () => {
  const { dirs, owners } = await folders()
  const numbers = (...all) => pack(all.map((number) => [number, NUMBER_SIZE]))
  const [hash, members] = ['0'.repeat(64), owners.map(({ peerId }) => peerId)]
  const seating = { fingerprint: hash, members }
  const reaching = (slots, length) => {
    const point = {
      slots,
      length,
      digest: NO_HASH,
      root: NO_HASH,
      hasCut: true,
      heights: [],
      seats: NO_BYTES,
    }
    const handover = { ...seating, slots, length, root: hash, digest: hash, height: 0, signatures: [] }
    const value = { version: 1, protocol: 'hash', first: seating, handovers: [handover] }
    return {
      'log/point': encodeSigned({ fingerprint: NO_HASH, point, signatures: [] }),
      'log/kept': numbers(0, 0, 0, 0, length),
      'membership/chain': JSON.stringify({ version: 1, value }),
    }
  }
  const backup = (payloads) => backupWith(owners[0], { 'log/state': numbers(2, 10), ...payloads })
  for (const [key, payload] of Object.entries(reaching(3, 11))) {
    const restoring = restore(dirs[1], await backup({ [key]: payload }), { wholeCommittee: true })
    await expect(restoring, key).rejects.toThrow("still copying the others' log")
  }
  await restore(dirs[1], await backup(reaching(2, 10)), { wholeCommittee: true })
  await restore(dirs[0], await backup(reaching(3, 11)))
})

test.each([
  ['before the old store was moved', () => {}],
  ['between the two moves', (dir) => rename(join(dir, 'store'), join(dir, 'store.replaced-1'))],
])('a restore that was killed %s is finished by the next start', async (_, step) => {
  const { dirs, owners } = await folders()
  const [dir] = dirs
  await restore(dir, await backupWith(owners[0], { restored: '' }))
  await rename(join(dir, 'store'), join(dir, 'new'))
  await restore(dir, await backupWith(owners[0], { old: '' }))
  await rename(join(dir, 'new'), join(dir, 'store.restored'))
  await step(dir)
  await loadMember(dir)
  expect(await storedKeys(join(dir, 'store'))).toEqual(['format', 'restored'])
  expect(await storedKeys(join(dir, 'store.replaced-1'))).toEqual(['format', 'old'])
})

test("a shareable backup has none of the member's secrets, and a folder without a store has no backup", async () => {
  const { dirs, owners } = await folders()
  const file = join(dirs[0], 'backup')
  await expect(saveBackup(dirs[0], false, file)).rejects.toThrow('has no store')
  expect((await readdir(dirs[0])).filter((name) => /^(backup|store)/.test(name))).toEqual([])
  const secret = 'membership/own/share/1'
  await restore(dirs[0], await backupWith(owners[0], { 'decision/ax/own/': '', [secret]: '' }))
  await saveBackup(dirs[0], false, file)
  expect(await keysOf(await readFile(file))).toEqual(['format', 'decision/ax/own/', secret])
  await saveBackup(dirs[0], true, file)
  expect(await keysOf(await readFile(file))).toEqual(['format', 'decision/ax/own/'])
})

test.each([
  ['the backup in the fixtures', 'members-2', false],
  ['the backup in the fixtures, for a whole committee,', 'members-2', true],
  ['a backup of a store of format 1, for a whole committee,', 'members', true],
])('%s restores', async (_, folder, wholeCommittee) => {
  const dir = await scratch()
  await cp(fixture(`${folder}/hash`), dir, { recursive: true })
  const file = folder === 'members' ? join(dir, 'backup') : fixture('backup/hash-1.backup')
  if (folder === 'members') await saveBackup(dir, false, file)
  await rm(join(dir, 'store'), { recursive: true })
  await restore(dir, await readFile(file), { wholeCommittee })
  const { client } = await start(dir)
  expect(text(await client.bytes('/v1/decision', { query: { id: 'done' } }))).toBe('the decision')
  expect(await client.json('/v1/log')).toEqual({ index: 0, value: btoa('an entry') })
  const { instances } = await client.json('/v1/status')
  expect(instances.some(({ id }) => id === 'half done')).toBe(!wholeCommittee)
})
