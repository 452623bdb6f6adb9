import { concat } from 'uint8arrays/concat'
import { expect, test } from 'vitest'
import { MARK_CODEC, MEMORY, toWire } from '../../src/memory/wire.ts'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually } from '../support/committee.js'
import { greeting, memoryFrame, startImpostor, stopReading } from '../support/impostor.js'
import { losses, Members } from './helpers.js'

test("a peer's forged, borrowed or replayed mark does not make a member think its store lost", async () => {
  const members = await Members.start(4, { down: [3] })
  await members.marked()
  const markOf = (member) =>
    MARK_CODEC.decode(members.stores[2].get(`memory/mark/${members.peerId(member)}`).subarray(4))
  const [own, borrowed] = [markOf(0), markOf(1)]
  await members.start(0)
  const impostor = await startImpostor(members.committee, 3)
  await stopReading(impostor.node)
  const stream = await impostor.open(0, MEMORY)
  const bad = [{ ...own, count: own.count + 1000 }, borrowed, { ...own, signature: new Uint8Array(3) }]
  stream.send(concat([own, ...bad].map(greeting)))
  stream.send(
    memoryFrame({ ...toWire('intact', { type: 'query', ids: [] }), ids: Uint8Array.of(200, 1, 97) }),
  )

  const kinds = () => members.committee.faults.map(({ kind }) => kind).sort()
  await eventually(() => expect(kinds()).toEqual(['invalid', 'invalid', 'invalid', 'malformed']))
  await members.committee.agree('id')
  expect(losses(members.service(0))).toEqual([])
})

test("a second process with a member's key does not make the first take its store for lost", async () => {
  const members = await Members.start(4, { down: [0] })
  const { committee } = members
  let cut = false
  const connectionGater = {
    denyInboundUpgradedConnection: () => cut,
    denyOutboundUpgradedConnection: () => cut,
  }
  await committee.start(0, { streams: 'shared', store: members.stores[0] }, { connectionGater })
  await members.marked()
  const [original, store] = [committee.nodes[0], members.stores[0]]
  cut = true
  for (const connection of original.getConnections()) connection.abort(new Error('cut'))

  committee.nodes[0] = undefined
  await (await members.start(0, { store: new MapStore() })).append(bytes('through the copy'))
  await eventually(() => expect(losses(members.service(0))[0].message).toMatch(/has recovered/))
  await members.marked()
  await members.stop(0)

  cut = false
  committee.nodes[0] = original
  members.stores[0] = store
  await members.marked()
  expect(losses(members.service(0))).toEqual([])
  await members.start(0)
  await members.marked()
  expect(losses(members.service(0))).toEqual([])
})
