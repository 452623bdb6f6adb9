// The benchmark forks its members from the build, so this tests the build. That build stands in for the baseline.
import { readFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { describe, expect, it } from 'vitest'
import { COMPARISONS } from '../../dist/bench/cases.js'
import { compare } from '../../dist/bench/compare.js'
import { fillPage, readPeers } from '../../dist/bench/page.js'
import { plots } from '../../dist/bench/plots.js'
import { missingParts } from '../../dist/bench/results.js'
import { measureSimulated } from '../../dist/bench/simulated.js'
import { simulatedTables } from '../../dist/bench/simulated-tables.js'
import { tables } from '../../dist/bench/tables.js'
import { Values } from '../../dist/bench/values.js'

const options = {
  baseline: async () => fileURLToPath(new URL('../..', import.meta.url)),
  scale: 1,
  progress() {},
}
const unpadded = (text) => text.replace(/ +/g, ' ')
const page = await readFile(new URL('../../docs/performance.md', import.meta.url), 'utf8')
const sweep = {
  nodes: [6, 11],
  sizePair: [16, 64],
  quietHash: { nodes: 4, size: 2 ** 17 },
  regionalNodes: [6],
  runs: 1,
}

/** A measurement of every row and side, in which the baseline takes twice as long as the others. */
const madeUp = Object.entries(COMPARISONS).flatMap(([name, { sides, loads }]) =>
  Object.entries(loads).flatMap(([loadName, load]) =>
    Object.entries(sides).map(([side, setting]) => {
      const slow = side === 'baseline' ? 2 : 1
      const cost = { cpuSeconds: 0.1 * slow, bytes: slow * load.size * (setting.n - 1), peakMemory: 1e8 }
      const times = { perSecond: 100 / slow, medianMs: 500 * slow, p99Ms: 600 * slow }
      return { row: `${name}/${loadName}`, side, setting, load, count: 3, ...times, cost }
    }),
  ),
)

describe('the benchmark', () => {
  it('times decisions and appends through a proxy, and counts their bytes', async () => {
    const setting = { build: 'baseline', protocol: 'hash', n: 2, store: true, down: 0, roundTripMs: 2 }
    const decisions = { kind: 'decisions', size: 100_000, count: 2, atOnce: 2 }
    const appends = { kind: 'appends', size: 10_000, seconds: 0, callers: 3 }
    const comparison = { sides: { two: setting }, warmUp: decisions, loads: { decisions, appends } }
    const [decided, appended] = await compare('pair', comparison, options)
    expect(decided).toMatchObject({ row: 'pair/decisions', side: 'two', count: 6 })
    expect(decided.cost.bytes).toBeGreaterThan(decisions.size)
    expect(appended.count).toBe(9)
    expect(appended.cost.bytes).toBeGreaterThan(appends.size)
  }, 60_000)

  it('knows the values that members propose from any other', () => {
    const values = new Values(250)
    const value = values.make(3, 7)
    expect(values.authorOf(value, 7)).toBe(3)
    expect(() => values.authorOf(value, 8)).toThrow('no value that was proposed')
    expect(() => values.authorOf(value.subarray(0, -1), 7)).toThrow('no value that was proposed')
  })

  it('fills every part of the page, with ratios the right way up', async () => {
    const encoding = { simdMs: 1, plainMs: 9, speedUp: 9 }
    const coding = {
      encoding: { reusing: encoding, allocating: encoding },
      decoding: { wrong: 21, cases: [{ correctionMs: 2, erasureMs: 1, ratio: 2 }] },
    }
    const simulated = await measureSimulated(options, sweep)
    const results = {
      date: 'a day',
      machine: 'a machine',
      loadAverage: 0,
      etcd: '3',
      measurements: madeUp,
      coding,
      simulated,
    }
    expect(missingParts(results)).toEqual([])
    expect(missingParts({ measurements: madeUp.slice(2), coding })).toEqual(['n4/250B', 'simulated'])

    const parts = tables(results, readPeers(page))
    const markers = [...page.matchAll(/<!-- ([a-z-]+) -->/g)].map(([, name]) => name)
    expect([...Object.keys(parts), 'peers', 'handover'].sort()).toEqual(markers.sort())
    const drawn = plots(results)
    const filled = unpadded(fillPage(page, parts, drawn))
    expect(filled + drawn.map(({ svg }) => svg)).not.toMatch(/NaN|undefined/)
    expect(filled).toContain('| 4 | Loopback | 250 B | 64 | 500 | 600 | 100 | 2.00× | 100 |')
    expect(filled).toContain('| 4 | Loopback | 100 KB | 256 | 500 | 100 | 2.00× | 1 | 2 |')
    expect(filled).toContain('| Default streams, no store ÷ ad61dcf | 0.50× | 0.50× | 0.50× |')
    expect(filled).toContain('which is 10 one-way delays')
    // Half of the baseline's 0.49 s, against sMVBA's 0.70 s.
    expect(filled).toContain('| sMVBA | 0.35× |')
    expect(filled).toContain('](images/performance-cpu.svg)')
    expect(drawn[0].svg.match(/<rect x=/g)).toHaveLength(12)
    expect(drawn[0].svg.match(/<path [^>]* opacity=/g)).toHaveLength(12)
    expect(drawn[0].svg).toContain('its floor')
  })

  it('says that a row of Table I fails when a cost outgrows its term', async () => {
    const simulated = await measureSimulated(options, sweep)
    const sentence = (bytesPerByte) => {
      const byNodes = simulated.byNodes.map((row) => ({ ...row, bytesPerByte: bytesPerByte(row.n) }))
      return simulatedTables({ ...simulated, byNodes })
        ['table-one'].split('\n')
        .find((line) => line.includes('`hash`'))
    }
    expect(sentence((n) => 4 * n)).toMatch(/holds: .* is 4\.$/)
    expect(sentence((n) => n * n)).toMatch(/does not hold here: .* its bytes per byte outgrow/)
  })
})
