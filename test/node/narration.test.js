import { expect, onTestFinished, test, vi } from 'vitest'
import { narrate } from '../../src/node/narration.ts'

function narrated(links = [], problems = []) {
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const service = Object.assign(new EventTarget(), { status: () => ({ links, problems, names: {} }) })
  const lines = []
  narrate(service, (line) => lines.push(line))
  return { lines, emit: (type, detail) => service.dispatchEvent(new CustomEvent(type, { detail })) }
}

test("a peer's flood of faults is summed up, and hides no other peer's", () => {
  const { lines, emit } = narrated()
  for (let count = 0; count < 10_000; count++)
    emit('fault', { peerId: 'A', name: 'A', kind: 'malformed', protocol: 'abba' })
  emit('fault', { peerId: 'B', name: 'bob', kind: 'invalid', protocol: 'coin', id: 'x\ny' })
  vi.advanceTimersByTime(60_000)
  expect(lines).toEqual([
    ...Array(10).fill('fault by A: malformed abba message'),
    'fault by bob: invalid coin message in "x\\ny"',
    'left out 9990 lines about faults of A',
  ])
})

test('each change of a link is told once, and so is a link that never comes up', () => {
  const links = [
    { peerId: 'A', state: 'connected', address: '/ip4/127.0.0.1/tcp/1/p2p/A' },
    { peerId: 'B', state: 'missing', error: 'refused' },
  ]
  const { lines } = narrated(links)
  vi.advanceTimersByTime(2000)
  links[0] = { peerId: 'A', state: 'foreign', fingerprint: 'ff' }
  vi.advanceTimersByTime(30_000)
  expect(lines).toEqual([
    'link up to A at /ip4/127.0.0.1/tcp/1',
    'link refused to A: it runs another committee, with the fingerprint ff',
    'link down to B: refused',
  ])
})

test('a link is told again when its relay changes', () => {
  const links = [{}]
  const { lines } = narrated(links)
  for (const relay of ['B', 'B', 'C', undefined]) {
    links[0] = { peerId: 'A', state: 'connected', address: '/ip4/127.0.0.1/tcp/1/p2p/A', relay }
    vi.advanceTimersByTime(1000)
  }
  expect(lines).toEqual([
    'link up to A, relayed through B',
    'link up to A, relayed through C',
    'link up to A at /ip4/127.0.0.1/tcp/1',
  ])
})

test('a problem is told when it comes, when it begins to block and when it goes', () => {
  const problems = []
  const { lines } = narrated([], problems)
  const slow = { kind: 'store', message: 'The disk\nis slow.' }
  for (const now of [[{ ...slow, blocking: false }], [{ ...slow, blocking: true }], []]) {
    problems.splice(0, 1, ...now)
    vi.advanceTimersByTime(5000)
  }
  expect(lines).toEqual(['problem', 'blocked', 'over'].map((word) => `${word}: The disk\\u000ais slow.`))
})

test('a problem that keeps changing is summed up, and hides none of another kind', () => {
  const problems = []
  const { lines } = narrated([], problems)
  for (let count = 0; count < 100; count++) {
    problems[0] = { kind: 'predicate', message: `It threw ${count}.`, blocking: false }
    vi.advanceTimersByTime(500)
  }
  problems.push({ kind: 'store', message: 'The disk hangs.', blocking: true })
  vi.advanceTimersByTime(10_000)
  expect(lines.length).toBeLessThan(30)
  expect(lines).toContain('blocked: The disk hangs.')
  expect(lines.at(-1)).toMatch(/^left out \d+ lines about problems of kind predicate$/)
})
