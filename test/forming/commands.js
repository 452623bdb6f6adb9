// What the tests of `ocior create` and `ocior join` share. A member is `{ dir, prefix? }`.
import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect } from 'vitest'
import { launch, ocior } from '../support/processes.js'

export const readJson = async (dir, name) => JSON.parse(await readFile(join(dir, name), 'utf8'))

/** Every command succeeds with one fingerprint, and leaves a member's folder with nothing else in it. */
export async function expectFolders(members, commands) {
  const results = await Promise.all(commands.map(({ done }) => done))
  expect(results.filter(({ code }) => code !== 0)).toEqual([])
  const committee = await readJson(members[0].dir, 'committee.json')
  for (const { stdout } of results) expect(stdout.trim().split('\n').at(-1)).toContain(committee.fingerprint)
  for (const { dir } of members) {
    const files = ['api-token', 'committee.json', 'identity.json', 'key-share.json', 'settings.json']
    expect((await readdir(dir)).sort()).toEqual(files)
  }
  return committee
}

/** Runs the members, has each propose, and stops them. */
export async function expectDecision(members, ...flags) {
  const running = members.map(({ dir, prefix }) => launch(['run', '--dir', dir, ...flags], { prefix }))
  await Promise.all(running.map((member) => member.says(/ready/)))
  const propose = ({ dir, prefix }) => ocior(['propose', '--dir', dir, 'first', '-'], { input: dir, prefix })
  const decided = (await Promise.all(members.map(propose))).map(({ stdout }) => stdout)
  expect(members.map(({ dir }) => dir)).toContain(decided[0])
  expect(decided).toEqual(members.map(() => decided[0]))
  await Promise.all(running.map((member) => member.stop()))
}
