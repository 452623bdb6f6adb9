// The short form. `npm run test:members` runs every protocol, and more changes and kills.
import { readdir, readFile, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { eventually } from '../support/committee.js'
import { ocior } from '../support/processes.js'
import { expectProofs, expectStaysOut, killDuringChanges, replaceDead } from './changes.js'
import { Crew, named, succeeds } from './crew.js'

test('a dead member is replaced under load, and learns of it after further changes in which all are killed', async () => {
  const crew = await Crew.start('hash', 4)
  await crew.startLoad()
  const dead = await replaceDead(crew)
  await killDuringChanges(crew, ['all'], 1)
  await expectStaysOut(dead)
  await expectStaysOut(dead)
  await crew.finish()
  await expectProofs(crew)
})

test('operators are told of bad input, of rosters that differ and of a newcomer that never comes, and renew the keys', async () => {
  const crew = await Crew.start('recursive', 4)
  await crew.startLoad()
  const [a, b, c, d] = crew.members
  const absent = await crew.enlist(crew.firstFile)
  const statusAt = async ({ dir }) => (await succeeds(ocior(['status', '--dir', dir]))).stdout

  for (const [change, words] of [
    [{ remove: [absent] }, `${absent.peerId}.* is no member`],
    [{ add: [absent, absent] }, 'is listed twice'],
    [{ add: [{ address: `/ip4/127.0.0.1/tcp/${b.port}/p2p/${b.peerId}` }] }, 'is a member already'],
    [{ add: [{ address: `/ip4/127.0.0.1/tcp/${absent.port}` }] }, 'must end in /p2p/'],
    [{ remove: crew.members, flags: ['--lower-t'] }, 'would leave no member'],
    [{ remove: [d] }, /lowers t.* from 1 to 0\. .*--lower-t/],
    [{ remove: [d], flags: ['--withdraw'] }, 'cannot be used with'],
  ]) {
    expect(await crew.approve(a, change).done).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(words),
    })
  }
  for (const body of [' ', '[]', '{"ad":[]}', '{"add":"x"}']) {
    expect(await a.request('/v1/change', body)).toMatchObject({ status: 400 })
  }
  expect((await a.status()).change).toBeUndefined()

  const meant = { add: [absent], remove: [d] }
  const [first, second] = [a, b].map((member) => crew.approve(member, meant))
  const mistaken = crew.approve(c, { add: [absent], remove: [b] })
  const difference = new RegExp(
    `differ: only roster 1 removes ${named(d)}; only roster 2 removes ${named(b)}`,
  )
  await mistaken.says(difference)
  await eventually(async () =>
    expect((await d.status()).change.proposals.flatMap(({ approvedBy }) => approvedBy)).toHaveLength(3),
  )
  expect(await statusAt(d)).toMatch(difference)
  expect((await mistaken.stop('SIGINT')).stderr).toContain('The approval stands')

  const third = crew.approve(c, meant)
  await first.says(new RegExp(`making coin keys.*Waiting for ${named(absent)}\\.`))
  await crew.load.grows()
  for (const { dir } of [a, b, c]) await succeeds(ocior(['change', '--dir', dir, '--withdraw']))
  for (const { done } of [first, second, third]) expect(await done).toMatchObject({ code: 1, stdout: '' })
  expect(await statusAt(a)).toMatch(/epoch +0\n.*was called off/s)

  const original = await readFile(crew.firstFile)
  await crew.change()
  await crew.finish()
  expect(await readFile(crew.firstFile)).toEqual(original)

  // A member that loses its store has its new share from the vault, and is needed for the next decision.
  const [name] = await readdir(join(a.dir, 'vault'))
  expect((await stat(join(a.dir, 'vault', name))).mode & 0o777).toBe(0o600)
  await a.kill()
  await rm(join(a.dir, 'store'), { recursive: true })
  await a.start()
  await a.process.says(/has recovered/)
  await crew.load.expectAt(a)
  await d.kill()
  await Promise.all([a, b, c].map((member) => crew.load.propose(member, 'last')))
  expect(await a.status()).toMatchObject({ epoch: 1, seat: 'member' })
})
