import { describe, expect, test } from 'vitest'
import { range } from '../../src/simulator/collections.ts'
import { SIZES } from './helpers.js'
import { entryOf, LogSimulation } from './simulation.js'

const SCHEDULES = ['random', 'starve', 'partition', 'lockstep']
const wanted = entryOf('wanted')

/** Honest proposals win a third of the slots at the least, so by chance 40 are lost once in ten million. */
const MOST_SLOTS = 40

/** Runs until every honest member has the entry, and returns the slots that it took. */
function runUntilLogged(simulation) {
  const { honest } = simulation
  const tooLate = (seat) => !seat.has(wanted) && seat.sequencer.slot > MOST_SLOTS
  simulation.run(() => honest.every((seat) => seat.has(wanted)) || honest.some(tooLate))
  const logs = honest.map(({ slots }) =>
    slots.slice(0, slots.findIndex((slot) => slot.includes('wanted')) + 1),
  )
  expect(logs[0].at(-1), `seed ${simulation.stage.settings.seed}`).toContain('wanted')
  for (const log of logs) expect(log).toEqual(logs[0])
  return logs[0]
}

const floods = new Map()

function flood(name, length) {
  if (!floods.has(name))
    floods.set(
      name,
      range(length).map((number) => entryOf(`${name}.${number}`)),
    )
  return floods.get(name)
}

function give(simulation, seat, from, entries) {
  simulation.later(seat, 0, () => seat.admit(from, entries))
}

describe.each([
  ['hash', 4, 24],
  ['hash', 7, 8],
  ['relaxed', 6, 8],
])('under %s with %i members', (protocol, nodes, runs) => {
  const simulations = (lie) =>
    range(runs).map(
      (seed) => new LogSimulation({ protocol, nodes, seed, schedule: SCHEDULES[seed % 4] }, lie),
    )

  test('faulty proposers that leave an entry out win slots, but cannot keep it out', () => {
    const logs = simulations((slot) => [entryOf(`lie ${slot}`)]).map((simulation) => {
      const [origin] = simulation.honest
      give(simulation, origin, origin.member.self, [wanted])
      return runUntilLogged(simulation)
    })
    expect(logs.flat(2)).toContain('lie 0')
  })

  test('nor can they by first flooding every pool with sixty batches of their own', () => {
    for (const simulation of simulations((slot) => flood(`lie ${slot}`, 30))) {
      const { stage, honest } = simulation
      // Each honest member gets other entries, so that it relays them under its own name.
      for (const seat of honest) {
        for (const from of stage.faulty) {
          give(simulation, seat, from, flood(`${from}.${seat.member.self}`, 3000))
        }
      }
      simulation.later(honest[0], 5, (seat) => seat.admit(seat.member.self, [wanted]))
      runUntilLogged(simulation)
    }
  })
})

describe.each(Object.entries(SIZES))('under %s', (protocol, nodes) => {
  test('an entry that reached only some members is logged once, and then the committee falls silent', () => {
    for (const seed of range(8)) {
      const options = { protocol, nodes, seed, schedule: SCHEDULES[seed % 4] }
      const simulation = new LogSimulation(options, (slot) => (slot % 2 === 0 ? [] : [wanted, wanted]))
      const [from] = simulation.stage.faulty
      for (const seat of simulation.honest.slice(0, 1 + (seed >> 2))) give(simulation, seat, from, [wanted])
      const { length } = runUntilLogged(simulation)
      simulation.run()
      for (const { slots, instances } of simulation.honest) {
        expect(slots.flat()).toEqual(['wanted'])
        expect(instances.size).toBe(length)
      }
    }
  })

  test('faulty members alone open no slot, near or far', () => {
    const simulation = new LogSimulation({ protocol, nodes }, () => [wanted])
    for (const liar of simulation.stage.faulty) {
      for (const slot of [0, 1, 10 ** 9]) simulation.seats[liar].step(slot, [])
    }
    simulation.run()
    expect(simulation.now).toBeGreaterThan(0)
    for (const { instances } of simulation.honest) expect(instances.size).toBe(0)
  })
})
