import { concat } from 'uint8arrays/concat'
import { expect, test } from 'vitest'
import { frameHead, note, readFrame } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { Lobby } from '../../src/engine/lobby.ts'

function frameOf(id, size) {
  const outgoing = note(FETCH, 0, { value: new Uint8Array(size) })
  return readFrame(FETCH, concat([frameHead(id, outgoing, false), outgoing.body]), 10_000)
}

test('a member past its budget loses its own oldest frames, and nobody else loses any', () => {
  const drops = []
  const lobby = new Lobby(4, 20_000, 10_000, (member) => drops.push(member))
  lobby.add(1, 'oldest', frameOf('oldest', 10))
  lobby.add(2, 'oldest', frameOf('oldest', 10))
  for (let index = 0; index < 1000; index++) lobby.add(2, `${index}`, frameOf(`${index}`, 5000))

  expect(new Set(drops)).toEqual(new Set([2]))
  expect(lobby.take('oldest').map(({ from }) => from)).toEqual([1])
  const kept = Array.from({ length: 1000 }, (_, index) => index).filter(
    (index) => lobby.sendersOf(`${index}`) > 0,
  )
  expect(kept).toEqual([997, 998, 999])
})

test('each member counts once for an instance, with frames or without', () => {
  const lobby = new Lobby(4, 20_000, 10_000, () => {})
  lobby.add(1, 'id', frameOf('id', 1))
  lobby.add(1, 'id', frameOf('id', 2))
  lobby.add(3, 'id')
  expect(lobby.sendersOf('id')).toBe(2)
  expect(lobby.take('id').map(({ frame }) => frame.message.value.length)).toEqual([1, 2])
  expect(lobby.sendersOf('id')).toBe(0)
})
