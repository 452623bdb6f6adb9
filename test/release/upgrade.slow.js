// Members of the released commit are killed under load, and come back one at a time as this checkout's.
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { committeeGroup } from '../../protocols/core/group.ts'
import { builtRelease } from '../../scripts/release.js'
import { defaultName } from '../../src/committee/names.ts'
import { eventually } from '../support/committee.js'
import { Load, Member } from '../support/load.js'
import { freePorts, ocior, scratch } from '../support/processes.js'

let released
beforeAll(() => {
  released = { main: join(builtRelease(), 'dist/src/cli/main.js') }
})

async function releasedTestnet(protocol, nodes) {
  const flags = [
    '--nodes',
    nodes,
    '--protocol',
    protocol,
    '--base-port',
    await freePorts(2 * nodes),
    '--json',
  ]
  const { stdout } = await ocior(['testnet', '--dir', await scratch(), ...flags], released)
  return Promise.all(JSON.parse(stdout).members.map(Member.of))
}

test.each([
  ['hash', 4],
  ['recursive', 4],
  ['relaxed', 6],
])('%s: %i members are upgraded one at a time, and lose nothing', async (protocol, n) => {
  const { t } = committeeGroup(protocol, n)
  const members = await releasedTestnet(protocol, n)
  await Promise.all(members.map((member) => member.start(released)))

  // Too few propose this, and they are never asked again. Only their journals can carry it to its end.
  for (const member of members.slice(0, t + 1)) {
    member.call('/v1/propose?id=half', `half by ${member.port}`).catch(() => {})
  }
  const load = new Load(members)

  for (const [upgraded, member] of members.entries()) {
    if (Math.max(upgraded, n - upgraded) >= n - t) await load.grows()
    else {
      // Neither release has enough members, so what the old ones have begun stays half done.
      await eventually(async () => {
        const { instances } = await member.status()
        expect(instances.filter(({ log }) => log)).not.toEqual([])
        expect(instances.filter(({ log, id }) => !log && id !== 'half')).not.toEqual([])
      })
      await eventually(async () => {
        const { problems } = await members[0].status()
        const named = problems.filter(({ kind }) => kind === 'release').map(({ message }) => message)
        for (const { peerId } of members.slice(upgraded)) expect(named.join()).toContain(defaultName(peerId))
      })
    }
    await member.kill()
    await member.start()
  }
  await load.grows()
  await load.finish()
  await Promise.all(members.slice(t + 1, n - t).map((member) => load.propose(member, 'half')))

  const { size } = load.entries
  for (const member of members) {
    await load.expectAt(member)
    await eventually(async () =>
      expect(await member.status()).toMatchObject({ instances: [], problems: [], log: { length: size } }),
    )
  }

  await Promise.all(members.map((member) => member.kill()))
  for (const { said } of members) expect(said).not.toMatch(/fault by|Warning/)
  expect(await ocior(['run', '--dir', members[0].dir], released)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/format version \d+.*Upgrade/),
  })
})
