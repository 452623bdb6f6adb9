// The benchmark forks its members from the build, so this tests the build.
import { readFile } from 'node:fs/promises'
import { describe, expect, it } from 'vitest'
import { measureAgreement } from '../../dist/bench/agreement.js'
import { caseName, MATRIX, PLAIN } from '../../dist/bench/cases.js'
import { fillPage, readPeers } from '../../dist/bench/page.js'
import { plots } from '../../dist/bench/plots.js'
import { measureSimulated } from '../../dist/bench/simulated.js'
import { tables } from '../../dist/bench/tables.js'
import { TARGET_CASES, targetsTable } from '../../dist/bench/targets.js'

const options = { progress() {} }
const unpadded = (text) => text.replace(/ +/g, ' ')
const page = await readFile(new URL('../../docs/performance.md', import.meta.url), 'utf8')

describe('the benchmark', () => {
  it('measures a case beside a floor of the same bytes, and puts it on the page', async () => {
    const one = { ...PLAIN, n: 2, store: true, roundTripMs: 2, size: 100_000, decisions: 3, warmUp: 1 }
    const cases = await measureAgreement([[one]], options)
    const [{ service, floor }] = cases
    expect([service.samples, floor.samples]).toEqual([6, 6])
    expect(service.bytes).toBeGreaterThan(2 * one.size)
    expect(floor.bytes / service.bytes).toBeCloseTo(1, 3)

    const sweep = { nodes: [6], sizePair: [16, 64], sizesAt: 6, sizes: [16, 64], regionalNodes: [6], runs: 1 }
    const simulated = await measureSimulated(options, sweep)
    const results = { date: 'a day', machine: 'a machine', loadAverage: 0, cases, simulated }
    const filled = fillPage(page, tables(results, readPeers(page)))
    expect(unpadded(filled)).toContain('| `hash` | 2 | 100 KB | store, 2ms | 6 |')
    expect(filled).not.toMatch(/NaN|undefined/)
    expect(plots(results)['performance-sizes'].match(/<circle cx="\d+" cy="\d+"/g)).toHaveLength(6)
  })

  it('has a case for every target, and says which targets are missed', () => {
    expect(MATRIX.flat().map(caseName)).toEqual(expect.arrayContaining(TARGET_CASES))
    const one = { ...PLAIN, n: 16, size: 250, service: { cpuSeconds: 2 }, floor: { cpuSeconds: 1 } }
    const peers = new Map(['FIN', 'sMVBA'].map((name) => [name, new Map([[250, 5]])]))
    const judged = unpadded(targetsTable({ cases: [one] }, peers))
    expect(judged).toContain('against the floor | at most 1.5× | 2.00× | **missed** |')
    expect(judged).toContain('against sMVBA | at most 0.5× | 0.40× | met |')
  })
})
