import { expect, onTestFinished, vi } from 'vitest'
import { Network } from '../../src/network/network.ts'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, TestCommittee } from '../support/committee.js'

export const named = (name) => expect.objectContaining({ name })
export const openAt = (service) => service.status().instances.map(({ id }) => id)
export const keysOf = (store, prefix) => [...store.map.keys()].filter((key) => key.startsWith(prefix))

/** Members that have decided one instance together, so that each knows that it may speak. */
export async function warm(n, { stores = true, service = {}, ...rest } = {}) {
  const kept = Array.from({ length: n }, () => (stores ? new MapStore() : undefined))
  const init = (member) => ({
    streams: 'shared',
    store: kept[member],
    ...(typeof service === 'function' ? service(member) : service),
  })
  const committee = await TestCommittee.start(n, { ...rest, service: init })
  await committee.agree('warm')
  await eventually(() => expect(committee.services.flatMap(openAt)).toEqual([]))
  return Object.assign(committee, { stores: kept, init })
}

/** Drops what `loses(sender, id, outgoing)` is true of, until the test ends. */
export function lose(loses) {
  const { send } = Network.prototype
  const spy = vi.spyOn(Network.prototype, 'send').mockImplementation(function (id, outgoing, resent) {
    if (!loses(this.init.self, id, outgoing)) send.call(this, id, outgoing, resent)
  })
  onTestFinished(() => spy.mockRestore())
}

/** Proposes again after each `LimitError`, as an app would. */
export async function insist(service, id, value = bytes(id)) {
  for (;;) {
    try {
      return await service.propose(id, value)
    } catch (error) {
      if (error.name !== 'LimitError') throw error
    }
    await new Promise((resolve) => setTimeout(resolve, 20))
  }
}

export async function collect(iterable) {
  const all = []
  for await (const item of iterable) all.push(item)
  return all
}
