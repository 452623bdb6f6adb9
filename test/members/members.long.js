// `SEED=n npm run test:members` repeats a run's victims and moments, though not the machine's timing.
// `KILLS=n` sets how many changes of each protocol are hit.
import { randomInt } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { COMMITTEES, report } from '../endurance/members.js'
import { expectProofs, expectStaysOut, killDuringChanges, replaceDead } from './changes.js'
import { Crew, named, released } from './crew.js'

const seed = Number(process.env.SEED ?? randomInt(2 ** 31))
const kills = Number(process.env.KILLS ?? 6)

describe.each(COMMITTEES)('%s', (protocol, n) => {
  test('replaces a dead member, grows by three, shrinks, and in the end has no original member', async () => {
    const crew = await Crew.start(protocol, n)
    const originals = [...crew.members]
    await crew.startLoad()
    const reader = originals[0].follow()

    const dead = await replaceDead(crew)
    const three = await crew.newcomers(3)
    await crew.change({ add: three })
    await crew.change({ remove: [originals[1], ...three.slice(1)], flags: ['--lower-t'] })
    const { size } = crew.load.entries
    const rest = crew.members.filter((member) => originals.includes(member))
    await crew.change({ add: await crew.newcomers(rest.length), remove: rest })
    expect(crew.members.filter((member) => originals.includes(member))).toEqual([])

    // Nobody whom these two know from their files is left.
    await expectStaysOut(dead)
    await crew.change({ add: await crew.newcomers(1, crew.firstFile) })
    await crew.finish()
    await expectProofs(crew)
    const read = (await reader).filter(({ index }) => index !== undefined)
    expect(read.length).toBeGreaterThanOrEqual(size)
    expect(read).toEqual(read.map((_, index) => ({ index, value: btoa(crew.load.entries.get(index)) })))
  })

  test(`loses nothing when one or all are killed during changes, with seed ${seed}`, async () => {
    const crew = await Crew.start(protocol, n)
    await crew.startLoad()
    const plans = Array.from({ length: kills }, (_, at) => (at % 2 === 0 ? 'one' : 'all'))
    const counts = await killDuringChanges(crew, plans, seed)
    await crew.finish()
    report(
      `${protocol}: ${counts.kills} kills (${counts.stages.join(', ')}), ${counts.calledOff} calls called off`,
    )
  })

  test('goes on while a newcomer does not come, and hands over to newcomers alone when it does', async () => {
    const crew = await Crew.start(protocol, n)
    await crew.startLoad()
    const late = await crew.enlist(crew.firstFile)
    const change = { add: [late, ...(await crew.newcomers(n - 1))], remove: [...crew.members] }
    const done = crew.change(change)
    done.catch(() => {})
    await crew.members[0].process.says(new RegExp(`making coin keys.*Waiting for ${named(late)}\\.`))
    await crew.load.grows()
    expect(await crew.members[0].status()).toMatchObject({ epoch: 0, change: { waitingFor: [late.peerId] } })
    await late.start()
    await done
    await crew.finish()
  })

  test.each(['dealt', 'formed'])('changes a committee that the release has %s and run', async (how) => {
    const crew = await Crew.start(protocol, n, { formed: how === 'formed', release: released() })
    await crew.startLoad()
    await Promise.all(crew.members.map((member) => member.kill()))
    await Promise.all(crew.members.map((member) => member.start()))
    await crew.change({ add: await crew.newcomers(1, crew.firstFile), remove: [crew.members.at(-1)] })
    await crew.finish()
    await expectProofs(crew)
  })
})
