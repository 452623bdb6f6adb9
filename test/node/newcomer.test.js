import { cp, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { describeChange } from '../../src/node/change-text.ts'
import { enlist } from '../../src/node/enlist.ts'
import { Vault } from '../../src/node/folder/vault.ts'
import { identify } from '../../src/node/identify.ts'
import { loadMember } from '../../src/node/index.ts'
import { scratch } from '../support/processes.js'
import { editJson } from './helpers.js'

const FIXTURE = fileURLToPath(new URL('../fixtures/newcomer', import.meta.url))
const [vaultFile] = await readdir(join(FIXTURE, 'vault'))
const saved = JSON.parse(await readFile(join(FIXTURE, 'vault', vaultFile), 'utf8'))
const { peerId } = saved.keyShare

async function copy() {
  const dir = await scratch()
  await cp(FIXTURE, dir, { recursive: true })
  return dir
}

test("the fixture of a newcomer's folder opens, with the key share that it has made since", async () => {
  const member = await loadMember(await copy())
  expect(member).toMatchObject({ newcomer: true, committee: { version: 1 } })
  expect(member).not.toHaveProperty('keyShare')
  expect(member.vault.load(saved.committee.fingerprint)).toEqual(saved.keyShare)
  expect(member.vault.load(member.committee.fingerprint)).toBeUndefined()
})

test('the vault keeps a share secret, and overlooks the draft that a crash has left', async () => {
  const dir = await copy()
  const path = join(dir, 'vault', vaultFile)
  await rm(path)
  await writeFile(join(dir, 'vault', `.draft-${saved.committee.fingerprint}`), '{"vers')
  await (await Vault.of(dir, peerId)).save(saved.committee, saved.keyShare)
  expect(await readdir(join(dir, 'vault'))).toEqual([vaultFile])
  expect(JSON.parse(await readFile(path, 'utf8'))).toEqual(saved)
  expect((await stat(path)).mode & 0o777).toBe(0o600)
})

const other = saved.committee.members.find((member) => member.peerId !== peerId).peerId

test.each([
  ['newcomer.json', { version: 2 }, /newcomer.json: .*format version 2.*upgrade/],
  ['newcomer.json', { multiaddrs: ['here'] }, /newcomer.json: .*must be a multiaddr/],
  ['newcomer.json', { peerId: other }, /identity.json: .*but newcomer.json is that of/],
  [`vault/${vaultFile}`, { version: 2 }, /vault.*format version 2.*upgrade/],
  [
    `vault/${vaultFile}`,
    { keyShare: { ...saved.keyShare, peerId: other } },
    /vault.*use the files of one member/,
  ],
])('a wrong file is refused by name (%#)', async (name, change, words) => {
  const dir = await copy()
  await editJson(join(dir, name), change)
  await expect(loadMember(dir)).rejects.toThrow(words)
})

test('enlisting keeps the key of `ocior id` and the port that it took, and never overwrites a folder', async () => {
  const dir = await scratch()
  const { peerId } = await identify(dir)
  const options = { listen: ['/ip4/127.0.0.1/tcp/0'], announce: ['/ip4/127.0.0.2/tcp/0'] }
  const newcomer = await enlist(dir, saved.committee, options)
  const { libp2p, committee } = await loadMember(dir)
  const announced = libp2p.addresses.listen[0].replace('127.0.0.1', '127.0.0.2')
  expect(newcomer).toEqual({ peerId, multiaddrs: [announced] })
  expect(libp2p.addresses.announceFilter([]).map(String)).toEqual([announced])
  expect(committee).toEqual(saved.committee)
  expect(await readdir(dir)).not.toContain('forming.json')
  await expect(enlist(dir, committee, options)).rejects.toThrow(
    `already holds the newcomer ${announced}/p2p/${peerId}`,
  )
})

test('rosters that differ are shown with their approvals and their difference', () => {
  const proposals = [
    { add: ['E'], remove: ['D'], approvedBy: ['A', 'B'] },
    { add: ['E'], remove: ['B'], approvedBy: ['C'] },
    { add: [], remove: [], approvedBy: ['D'] },
  ]
  expect(describeChange({ needed: 3, proposals, message: 'It waits.' })).toEqual([
    'It waits.',
    'roster 1: adds E, removes D',
    'roster 1 has 2 of 3 approvals: A, B',
    'roster 2: adds E, removes B',
    'roster 2 has 1 of 3 approvals: C',
    'roster 3: the same members, with new coin keys',
    'roster 3 has 1 of 3 approvals: D',
    'rosters 1 and 2 differ: only roster 1 removes D; only roster 2 removes B',
    'rosters 1 and 3 differ: only roster 1 adds E, removes D',
  ])
})
