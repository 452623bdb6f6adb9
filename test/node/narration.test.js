import { expect, onTestFinished, test, vi } from 'vitest'
import { narrate } from '../../src/node/narration.ts'

function narrated(links = []) {
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const service = Object.assign(new EventTarget(), { status: () => ({ links }) })
  const lines = []
  narrate(service, (line) => lines.push(line))
  return { lines, emit: (type, detail) => service.dispatchEvent(new CustomEvent(type, { detail })) }
}

test("a peer's flood of faults is summed up, and hides no other peer's", () => {
  const { lines, emit } = narrated()
  for (let count = 0; count < 10_000; count++)
    emit('fault', { peerId: 'A', kind: 'malformed', protocol: 'abba' })
  emit('fault', { peerId: 'B', kind: 'invalid', protocol: 'coin', id: 'x\ny' })
  vi.advanceTimersByTime(60_000)
  expect(lines).toEqual([
    ...Array(10).fill('fault by A: malformed abba message'),
    'fault by B: invalid coin message in "x\\ny"',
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
