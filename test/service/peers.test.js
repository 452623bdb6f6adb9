import { expect, onTestFinished, test, vi } from 'vitest'
import { tidyAbout } from '../../src/network/probes.ts'
import { predicateProblems } from '../../src/network/reach.ts'
import { FaultBook } from '../../src/service/faults.ts'

test('a member without a predicate is told by t + 1 peers, and is unhealthy beside n − t', () => {
  const peer = (predicate) => ({
    link: { state: { remoteAddr: { getComponents: () => [] } }, about: { predicate } },
    inbox: { greeted: true },
  })
  const blocking = (judging) =>
    predicateProblems(
      [0, 1, 2].map((at) => peer(at < judging ? 'valid' : undefined)),
      1,
    ).map((problem) => problem.blocking)
  expect([0, 1, 2, 3].map(blocking)).toEqual([[], [], [false], [true]])
})

test('what a peer says of itself is short and printable', () => {
  expect(tidyAbout({ release: '1\u001b[2J\u202e', predicate: 'p'.repeat(1000) })).toEqual({
    release: '1?[2J?',
    predicate: 'p'.repeat(64),
  })
})

test("a peer's faults are all counted, and the last five are shown for an hour", () => {
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const book = new FaultBook()
  for (const id of 'abcdefg') {
    book.note('A', { kind: 'invalid', protocol: 'abba', id })
    vi.advanceTimersByTime(1000)
  }
  expect(book.of('A').recent.map(({ id, secondsAgo }) => id + secondsAgo)).toEqual([
    'g1',
    'f2',
    'e3',
    'd4',
    'c5',
  ])
  vi.advanceTimersByTime(3_600_000)
  expect([book.of('A'), book.of('B')]).toEqual([
    { count: 7, recent: [] },
    { count: 0, recent: [] },
  ])
})
