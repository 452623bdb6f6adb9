// Each adversary and schedule must really do what its name says, or the campaign would pass for nothing.
import { afterEach, describe, expect, it, vi } from 'vitest'
import { Commitments } from '../../protocols/hash/commitment.ts'
import { Instance } from '../../protocols/instance.ts'
import { dealFastCoinKeys } from '../../src/simulator/fast-coin.ts'
import { INVALID_MARK } from '../../src/simulator/stage.ts'
import { winnerOf } from '../../src/simulator/wins.ts'
import { marksOf, soundRuns } from './runs.js'

afterEach(() => vi.restoreAllMocks())

/** Runs, each with the steps of its honest members and the frames that those got from faulty ones. */
async function observe({ runs = 4, ...options }) {
  const spy = vi.spyOn(Instance.prototype, 'step')
  const observed = []
  for (let seed = 1; seed <= runs; seed++) {
    spy.mockClear()
    const [run] = await soundRuns({ nodes: 7, halting: false, ...options, seed })
    const { faulty } = run.stage
    const steps = spy.mock.calls
      .map(([events], at) => ({
        events,
        to: spy.mock.contexts[at].context.member.self,
        ...spy.mock.results[at].value,
      }))
      .filter(({ to }) => !faulty.has(to))
    const frames = steps.flatMap(({ events, to }) =>
      events.filter(({ type }) => type === 'frame').map(({ from, frame }) => ({ from, to, ...frame })),
    )
    observed.push({ ...run, steps, frames, lies: frames.filter(({ from }) => faulty.has(from)) })
  }
  return observed
}

/** For each faulty sender that used a field, how many different things it put there. */
function variety({ lies }, pick) {
  const said = new Map()
  for (const { from, message } of lies) {
    const field = pick(message)
    if (field !== undefined) said.set(from, (said.get(from) ?? new Set()).add(String(field)))
  }
  return Math.max(0, ...[...said.values()].map(({ size }) => size))
}

const faultsOf = (runs) => runs.flatMap(({ referee }) => [...referee.faults.keys()])
const rootOf = ({ share }) => share?.root

describe('the adversary', () => {
  it('silent sends nothing', async () => {
    for (const { lies } of await observe({ adversary: 'silent' })) expect(lies).toEqual([])
  })

  it('crash starts and does not finish', async () => {
    const runs = await observe({ adversary: 'crash' })
    const stopped = ({ lies }) => lies.length > 0 && !lies.some(({ message }) => message.decided)
    expect(runs.some(stopped)).toBe(true)
  })

  it('twins disperses two values under one name', async () => {
    for (const run of await observe({ adversary: 'twins' })) expect(variety(run, rootOf)).toBe(2)
  })

  it('selective sends a broadcast to some honest members only', async () => {
    const reach = ({ lies }) => new Set(lies.filter(({ message }) => message.vote).map(({ to }) => to)).size
    const reached = (await observe({ adversary: 'selective' })).map(reach)
    expect(reached.some((count) => count > 0 && count < 5)).toBe(true)
  })

  it('flip votes 0 where every honest member votes 1', async () => {
    for (const { frames, lies } of await observe({ adversary: 'flip', schedule: 'lockstep', runs: 2 })) {
      const zeros = (list) => list.filter(({ message }) => message.aux === false).length
      expect(zeros(lies)).toBeGreaterThan(0)
      expect(zeros(lies)).toBe(zeros(frames))
    }
  })

  it('split votes both ways', async () => {
    const runs = await observe({ adversary: 'split' })
    expect(runs.map((run) => variety(run, ({ term }) => term))).toContain(2)
  })

  it('mirror tells each member what that member said', async () => {
    for (const { lies, referee } of await observe({ adversary: 'mirror', runs: 2 })) {
      const votes = lies.filter(({ protocol }) => protocol.name === 'abba')
      expect(votes.length).toBeGreaterThan(0)
      for (const { to, message } of votes) {
        const said = referee.marks.filter(
          ({ member, what }) => member === to && what.protocol?.name === 'abba',
        )
        expect(said.map(({ what }) => what.message)).toContainEqual(message)
      }
    }
  })

  it.each([
    ['corrupt-symbols', ['invalid hash-dispersal', 'invalid hash-retrieval']],
    ['resize-symbols', ['invalid hash-dispersal', 'oversized hash-dispersal']],
    ['copy-root', ['invalid hash-retrieval']],
    ['bad-coin', ['invalid coin', 'malformed coin']],
    ['replay-coin', ['invalid coin']],
    ['random', ['repeated abba', 'misplaced election', 'malformed hash-dispersal']],
  ])('%s is reported for %j', async (adversary, faults) => {
    expect(faultsOf(await soundRuns({ nodes: 7, adversary, runs: 12 }))).toEqual(
      expect.arrayContaining(faults),
    )
  })

  it.each(['bad-coin', 'replay-coin'])('%s fails the real proofs too', async (adversary) => {
    expect(faultsOf(await soundRuns({ nodes: 7, adversary, coin: 'real', runs: 4 }))).toContain(
      'invalid coin',
    )
  })

  it.each(['non-codeword', 'bad-padding'])(
    '%s passes every proof, and is caught on opening',
    async (adversary) => {
      const open = vi.spyOn(Commitments.prototype, 'open')
      const runs = await soundRuns({ adversary, schedule: 'lockstep', runs: 12 })
      expect(faultsOf(runs)).toEqual([])
      expect(open.mock.results.map(({ value }) => value)).toContain(null)
    },
  )

  it('invalid-value gets its value as far as the predicate', async () => {
    const runs = await observe({ adversary: 'invalid-value', nodes: 4, schedule: 'lockstep', runs: 16 })
    const checks = runs.flatMap(({ steps }) => steps.flatMap(({ checks }) => checks))
    expect(checks.some(({ value }) => value[0] === INVALID_MARK)).toBe(true)
  })

  it("copy-root disperses under honest members' roots", async () => {
    for (const { frames, lies, stage } of await observe({ adversary: 'copy-root', runs: 2 })) {
      const roots = (list) => list.flatMap(({ message }) => rootOf(message)?.join() ?? [])
      const honest = roots(frames.filter(({ from }) => !stage.faulty.has(from)))
      expect(roots(lies).length).toBeGreaterThan(0)
      expect(honest).toEqual(expect.arrayContaining(roots(lies)))
    }
  })

  it('false-fetch attests values that were not decided', async () => {
    const [{ lies, referee }] = await observe({
      adversary: 'false-fetch',
      protocol: 'relaxed',
      halting: true,
      runs: 1,
    })
    const attested = lies.flatMap(({ message }) => message.value?.join() ?? [])
    expect(attested.length).toBeGreaterThan(0)
    expect(attested).not.toContain(referee.decision.join())
  })

  it('corrupt-leader takes the elected leader, whose finished dispersal wins all the same', async () => {
    for (const run of await soundRuns({ adversary: 'corrupt-leader', schedule: 'lockstep', runs: 4 })) {
      expect(marksOf(run, 'corrupted')).toMatchObject([{ member: winnerOf(run), time: 5 }])
    }
  })
})

describe('the schedule', () => {
  const batchSizes = (runs) => runs.flatMap(({ steps }) => steps.map(({ events }) => events.length))

  it("lockstep gives a member all of a round's frames in one step", async () => {
    const [{ steps }] = await observe({ schedule: 'lockstep', runs: 1 })
    const withFrames = steps.filter(
      ({ to, events }) => to === 0 && events.some(({ type }) => type === 'frame'),
    )
    // The nine delays to the decision, and DECIDED.
    expect(withFrames).toHaveLength(10)
  })

  it('random mixes single frames and batches', async () => {
    expect(batchSizes(await observe({ schedule: 'random', runs: 2 }))).toEqual(
      expect.arrayContaining([1, 2, 5]),
    )
  })

  it('starve lets the rest decide long before a minority', async () => {
    const gap = (run) => run.delays - marksOf(run, 'decided')[0].time
    const runs = await soundRuns({ nodes: 7, schedule: 'starve', runs: 8 })
    expect(Math.max(...runs.map(gap))).toBeGreaterThan(300)
  })

  it('partition holds up a committee that needs all its honest members', async () => {
    const mean = async (schedule) => {
      const runs = await soundRuns({ adversary: 'silent', schedule, runs: 20 })
      return runs.reduce((sum, { delays }) => sum + delays, 0) / runs.length
    }
    expect(await mean('partition')).toBeGreaterThan((await mean('random')) + 50)
  })

  it('duplicate delivers copies that are marked as resent', async () => {
    const [{ frames }] = await observe({ schedule: 'duplicate', runs: 1 })
    expect(frames.filter(({ resent }) => resent).length).toBeGreaterThan(frames.length / 5)
  })
})

describe('a driver', () => {
  it('asks again for frames that came too early, and decides by them', async () => {
    // With this seed several leaders fail in a row, so a starved member falls out of the window.
    const options = { nodes: 10, adversary: 'invalid-value', schedule: 'starve', seed: 47, halting: false }
    const [{ referee }] = await soundRuns(options)
    expect(referee.resends).toBeGreaterThan(0)
  })

  it('neither halts nor fetches when halting is off', async () => {
    const options = { nodes: 7, schedule: 'starve', runs: 6 }
    const traces = (runs) =>
      runs.filter((run) => run.traffic.has('fetch') || marksOf(run, 'halted').length > 0)
    expect(traces(await soundRuns({ ...options, halting: false }))).toHaveLength(0)
    expect((await soundRuns(options)).some(({ traffic }) => traffic.has('fetch'))).toBe(true)
  })
})

describe('the fast coin', () => {
  const keys = dealFastCoinKeys({ p: 1, first: 0, n: 7, t: 2 }, 99)
  const name = Uint8Array.of(1, 2, 3)
  const shares = (...places) => new Map(places.map((place) => [place, keys[place].share(name)]))

  it('gives one coin from any t + 1 shares, and none from t', () => {
    expect(keys[0].combine(name, shares(0, 1, 2))).toEqual(keys[6].combine(name, shares(3, 5, 6)))
    expect(() => keys[0].combine(name, shares(0, 1))).toThrow('takes 3 shares')
  })

  it('refuses a share of another name or place, which would spoil the coin', () => {
    expect(keys[0].verify(name, 1, keys[1].share(name))).toBe(true)
    expect(keys[0].verify(name, 2, keys[1].share(name))).toBe(false)
    expect(keys[0].verify(Uint8Array.of(4), 1, keys[1].share(name))).toBe(false)
    const spoilt = shares(0, 1).set(2, keys[1].share(name))
    expect(keys[0].combine(name, spoilt)).not.toEqual(keys[0].combine(name, shares(0, 1, 2)))
  })
})
