// Go's own verifiers of transparency logs judge our proofs. Needs golang-go and golang-golang-x-mod-dev.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { verifierKeys } from '../../src/verify/index.ts'
import { handOver, newKeys, seat, signing } from '../proofs/helpers.js'
import { bytes, TestCommittee } from '../support/committee.js'
import { scratch } from '../support/processes.js'

const dir = await scratch(afterAll)
const program = join(dir, 'tlog')

beforeAll(() => {
  const env = {
    CGO_ENABLED: '0',
    GO111MODULE: 'off',
    GOPROXY: 'off',
    GOPATH: '/usr/share/gocode',
    GOCACHE: join(dir, 'cache'),
  }
  execFileSync('go', ['build', '-o', program, 'test/release/tlog.go'], { env: { ...process.env, ...env } })
})

function judge(committee, cases) {
  const input = JSON.stringify({ keys: verifierKeys(committee), needed: 2, cases })
  return execFileSync(program, { input, encoding: 'utf8' }).trimEnd().split('\n')
}

/** The case with each line changed, and with each line left out. */
function altered(given) {
  const lines = given.text.split('\n')
  const changed = (line) => {
    const at = /^\D*\d+$/.test(line) ? line.length - 1 : line.length - 8
    return line.slice(0, at) + (line[at] === '1' ? '2' : '1') + line.slice(at + 1)
  }
  return lines
    .flatMap((line, at) => (line === '' ? [] : [lines.with(at, changed(line)), lines.toSpliced(at, 1)]))
    .map((lines) => ({ ...given, text: lines.join('\n') }))
}

test("Go accepts a running committee's heads, inclusion and consistency proofs, and refuses altered ones", async () => {
  const { committee, services } = await TestCommittee.start(4)
  const [service] = services
  const values = []
  const append = async (value) => {
    values[await service.append(bytes(value))] = value
  }
  await Promise.all(Array.from({ length: 1100 }, (_, number) => append(`entry ${number}`)))
  await Promise.all(services.map((member) => member.propose('block 7', bytes('the block'))))

  const cases = [{ kind: 'decision', text: await service.prove({ id: 'block 7' }) }]
  const lengths = [1, 2, 3, 7, 255, 256, 257, 768, 1024, 1100]
  for (const since of lengths) {
    const earlier = await service.head({ length: since })
    cases.push({ kind: 'head', text: earlier })
    for (const index of [0, since >> 1, since - 1]) {
      cases.push({ kind: 'entry', text: await service.prove({ index }), value: values[index] })
    }
    for (const length of lengths.filter((length) => length >= since)) {
      cases.push({ kind: 'extension', text: await service.head({ length, since }), earlier })
    }
  }
  expect(judge(committee, cases)).toEqual(cases.map(() => 'ok'))

  const spoilt = [
    ...cases.flatMap(altered),
    ...cases.filter(({ kind }) => kind === 'entry').map((given) => ({ ...given, value: `${given.value}.` })),
    ...cases.map((given) => ({ ...given, text: given.text.replace(/(—.*\n)—.*\n/, '$1$1') })),
  ]
  const verdicts = judge(committee, spoilt)
  expect(spoilt.filter((_, at) => !verdicts[at].startsWith('refused: '))).toEqual([])
  expect(judge((await seat(await newKeys(4))).committee, cases)).not.toContain('ok')
})

test("after a change of members, Go passes over the chain and accepts the present committee's keys", async () => {
  const first = await seat(await newKeys(4))
  const second = await handOver(first, await seat(await newKeys(4)), 3)
  const cases = [{ kind: 'entry', text: await signing(second, second.keys, [...'abc']).entry(1), value: 'b' }]
  expect(judge(second.committee, cases)).toEqual(['ok'])
  expect(judge(first.committee, cases)).toEqual([expect.stringMatching(/^refused/)])
})
