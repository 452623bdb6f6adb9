import { expect, onTestFinished, test, vi } from 'vitest'
import { Door } from '../../src/node/door.ts'

/** The door of one member of four, which knows the peers in `known`. */
function doorOf(status) {
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const [known, inside] = [new Set(['member']), new Set()]
  const mvba = {
    knows: (peerId) => known.has(peerId),
    committee: () => ({ protocol: 'hash', members: { length: 4 } }),
    status: () => status,
  }
  const connection = (peerId) => ({
    remotePeer: { equals: (other) => other === peerId },
    abort: () => inside.delete(peerId),
  })
  const door = new Door({ services: { mvba }, getConnections: () => [...inside].map(connection) })
  onTestFinished(door.watch())
  const enters = (peerId) => door.knock(peerId) && Boolean(inside.add(peerId))
  return { known, inside, enters }
}

const linked = (count) => [0, 1, 2].map((at) => ({ state: at < count ? 'connected' : 'missing' }))

test('a member with a quorum lets no stranger in', () => {
  const { enters } = doorOf({ seat: 'member', links: linked(2) })
  vi.advanceTimersByTime(60_000)
  expect([enters('member'), enters('stranger')]).toEqual([true, false])
})

test('a member that has been cut off lets in a few strangers, and keeps those that turn out to be members', () => {
  const status = { seat: 'member', links: linked(1) }
  const { known, inside, enters } = doorOf(status)
  expect(enters('early')).toBe(false)
  vi.advanceTimersByTime(10_000)
  const strangers = Array.from({ length: 20 }, (_, at) => `stranger ${at}`)
  expect(strangers.filter(enters)).toHaveLength(16)
  expect([enters(strangers[0]), enters('member')]).toEqual([false, true])

  known.add(strangers[3])
  vi.advanceTimersByTime(15_000)
  expect([...inside]).toEqual([strangers[3], 'member'])
  expect(enters(strangers[19])).toBe(true)
  status.links = linked(3)
  vi.advanceTimersByTime(1000)
  expect(enters(strangers[18])).toBe(false)
})
