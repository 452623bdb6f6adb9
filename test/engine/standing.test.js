import { expect, onTestFinished, test, vi } from 'vitest'
import { Engine } from '../../src/engine/engine.ts'
import { Memory } from '../../src/memory/memory.ts'
import { Network } from '../../src/network/network.ts'
import { bytes, eventually, text } from '../support/committee.js'
import { overhear } from '../support/speech.js'
import { keysOf, openAt, warm } from './helpers.js'

/** A committee in which the test sets the standing of member 0 in the instance `x`. */
async function gated(n, options) {
  const speech = overhear(Network)
  const { standing } = Memory.prototype
  let given
  const spies = [
    vi.spyOn(Engine.prototype, 'start'),
    vi.spyOn(Memory.prototype, 'standing').mockImplementation(function (id) {
      return (this.init.member.self === 0 && id === 'ax' && given) || standing.call(this, id)
    }),
  ]
  onTestFinished(() => {
    speech.stop()
    for (const spy of spies) spy.mockRestore()
  })
  const committee = await warm(n, options)
  const [engine] = spies[0].mock.contexts
  const stand = (next) => {
    given = next
    engine.standingChanged()
  }
  return { committee, engine, stand, said: () => speech.by(0, 'x') }
}

test('a member that must wait says nothing, holds what others say, and goes on when it may', async () => {
  const { committee, engine, stand, said } = await gated(4)
  await committee.nodes[3].stop()
  stand('wait')
  const agreed = committee.agree('x')
  await eventually(() => expect([engine.wordsOf(1), engine.wordsOf(2)]).toEqual([['ax'], ['ax']]))
  expect(committee.services[0].status().instances).toMatchObject([
    { waitingFor: expect.stringMatching(/confirm/) },
  ])
  expect(said()).toEqual([])
  stand('speak')
  expect(new Set(await agreed).size).toBe(1)
  expect(committee.faults).toEqual([])
})

test.each(['wait', 'out'])(
  'a member whose standing is %s fetches the decision without a word',
  async (standing) => {
    const { committee, stand, said } = await gated(4)
    stand(standing)
    expect(new Set(await committee.agree('x')).size).toBe(1)
    await eventually(() => expect(committee.services.flatMap(openAt)).toEqual([]))
    expect([said(), committee.faults]).toEqual([[], []])
  },
)

test('a member that is found to be out says no more, also after a restart that replays its journal', async () => {
  const { committee, stand, said } = await gated(4)
  committee.services[0].propose('x', bytes('forgotten')).catch(() => {})
  await eventually(() => expect(said()).not.toEqual([]))
  stand('out')
  const { length } = said()
  expect(committee.services[0].status().instances).toMatchObject([
    { waitingFor: expect.stringMatching(/without this member/) },
  ])
  await committee.nodes[0].stop()
  expect(keysOf(committee.stores[0], 'journal/')).not.toEqual([])

  await committee.start(0, committee.init(0))
  expect(new Set(await committee.agree('x')).size).toBe(1)
  expect(said()).toHaveLength(length)
})

test("a leaf's leader that is out does not decide its own value", async () => {
  const { committee, stand } = await gated(1, { protocol: 'recursive' })
  const [service] = committee.services
  stand('out')
  service.propose('x', bytes('own')).catch(() => {})
  expect(text((await service.propose('y', bytes('later'))).value)).toBe('later')
  await eventually(() => expect(openAt(service)).toEqual(['x']))
  expect(keysOf(committee.stores[0], 'decided/ax')).toEqual([])
})

test('the words of a member are known in the lobby and on the shelf', async () => {
  const { committee, engine } = await gated(4)
  const [service, other] = committee.services
  other.propose('x', bytes('value')).catch(() => {})
  await eventually(() => expect(engine.wordsOf(1)).toEqual(['ax']))
  expect(openAt(service)).toEqual([])
  service.propose('x', bytes('value')).catch(() => {})
  await eventually(() =>
    expect(service.status().instances).toMatchObject([{ waitingFor: '2 of 3 proposals' }]),
  )
  await service.abandon('x')
  await eventually(() => expect(committee.stores[0].get('shelf/ax').length).toBeGreaterThan(4))
  expect(engine.wordsOf(1)).toEqual(['ax'])
})
