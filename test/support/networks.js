// Moves the links' clock on by hand, so that a test of what takes many ticks need not wait for them.
import { onTestFinished, vi } from 'vitest'
import { Network } from '../../src/network/network.ts'

/** Call it before the members start. The result gives the network that a member started last. */
export function watchNetworks() {
  const spy = vi.spyOn(Network.prototype, 'connect')
  onTestFinished(() => spy.mockRestore())
  return (member) => spy.mock.contexts.findLast(({ init }) => init.self === member)
}

/** Ticks until `check` stops throwing, each time once the peers in `answering` have answered. Gives the count. */
export async function tickUntil(network, answering, check) {
  for (let ticks = 0; ; ticks++) {
    try {
      check()
      return ticks
    } catch (error) {
      if (ticks === 40) throw error
    }
    const answered = () => answering.every((peer) => network.link(peer).current?.line.answering)
    await vi.waitUntil(answered, { timeout: 90_000, interval: 5 })
    network.tick()
    await new Promise(setImmediate)
  }
}
