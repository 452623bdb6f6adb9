import { multiaddr } from '@multiformats/multiaddr'
import { concat } from 'uint8arrays/concat'
import { expect, onTestFinished, test, vi } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { Network } from '../../src/network/network.ts'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { prefixed, startImpostor } from '../support/impostor.js'

const shared = { streams: 'shared' }

test('a proposal made while the journal is being read does not replace the one in it', async () => {
  const store = new MapStore()
  const inits = [store, new MapStore()].map((own) => ({ ...shared, store: own }))
  const committee = await TestCommittee.start(2, { service: (member) => inits[member] })
  await committee.leaveOnly([0])
  const [service] = committee.services
  service.propose('id', bytes('first')).catch(() => {})
  const firstRecord = () => store.get('journal/00000000/aid')
  await eventually(() => expect(firstRecord()).toBeDefined())
  const recorded = firstRecord()
  await committee.nodes[0].stop()

  let again
  const entries = store.entries.bind(store)
  store.entries = async function* (prefix) {
    again = service.propose('id', bytes('second'))
    for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate)
    yield* entries(prefix)
  }
  await committee.nodes[0].start()
  expect(firstRecord()).toBe(recorded)

  await (await committee.start(1, inits[1])).propose('id', bytes('first'))
  expect(text((await again).value)).toBe('first')
})

test("a member that lacks a faulty one's DECIDED halts once another returns", async () => {
  const { send } = Network.prototype
  const spy = vi.spyOn(Network.prototype, 'send').mockImplementation(function (id, outgoing, resent) {
    const withheld = this.init.self === 3 && [HALTING, FETCH].includes(outgoing.protocol)
    if (!withheld) send.call(this, id, outgoing, resent)
    else if (outgoing.to.first === 0) send.call(this, id, { ...outgoing, to: { first: 0, n: 1 } }, resent)
  })
  onTestFinished(() => spy.mockRestore())
  const committee = await TestCommittee.start(4, { down: [2], service: shared })
  await committee.agree('id')
  const [halted, left] = committee.services
  await eventually(() => expect(halted.status().instances).toEqual([]))
  await eventually(() =>
    expect(left.status().instances).toMatchObject([{ waitingFor: '2 of 3 members to decide' }]),
  )

  await committee.nodes[3].stop()
  await committee.start(2, shared)
  await eventually(() => expect(left.status().instances).toEqual([]))
})

test('a discovered address whose text does not parse is passed over', async () => {
  const committee = await TestCommittee.start(2, { down: [1] })
  await committee.start(1, {}, { connectionGater: { denyDialPeer: () => true }, addresses: { listen: [] } })
  const [node, other] = committee.nodes
  const name = bytes('localhost/x')
  const odd = multiaddr(Uint8Array.of(54, name.length, ...name, 6, 0, 1))
  await node.peerStore.patch(other.peerId, { multiaddrs: [odd, multiaddr('/memory/no-transport')] })
  await eventually(() =>
    expect(node.services.mvba.status().links[0].error).toMatch(/no transport for \/memory\/no-transport/),
  )
})

test('a member that floods with bad frames has its streams reset, and the others decide', async () => {
  const committee = await TestCommittee.start(4, { down: [3], service: shared })
  const stream = await (await startImpostor(committee, 3)).open(0, ABBA)
  stream.send(concat(Array(50_000).fill(prefixed(Uint8Array.of(255)))))
  await eventually(() => expect(stream.status).toBe('reset'))
  expect(committee.faults.length).toBeLessThan(10_000)
  expect(new Set(await committee.agree('id')).size).toBe(1)
})
