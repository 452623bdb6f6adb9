/** What a faulty member of a Network does with the messages that an honest one would send. */
import { committeeGroup } from '../../../protocols/core/group.ts'
import { between, Random } from './members.js'
import { matches, Network } from './network.js'

export const silent = () => undefined

/** Plays along, but withholds what matches a pattern. */
export function withholding(...patterns) {
  return (packet) => (patterns.some((pattern) => matches(packet, pattern)) ? undefined : packet.message)
}

/** For each receiver on its own: withholds the message, passes it, or changes its bits and bytes. */
export function lying(random) {
  const garble = (field) => {
    if (typeof field === 'boolean') return random.bit()
    if (typeof field !== 'object') return field
    if (!(field instanceof Uint8Array)) {
      return Object.fromEntries(Object.entries(field).map(([key, inner]) => [key, garble(inner)]))
    }
    return random.pick([field, field.subarray(1), field.map((byte, at) => (at === 0 ? byte ^ 1 : byte))])
  }
  return ({ message }) => random.pick([silent, garble, garble, (same) => same, (same) => same])(message)
}

/**
 * Calls `check(network, random)` for `runs` seeds at each size. t members placed at random are faulty:
 * silent in every third run, and lying in the others.
 */
export function forSeeds(kind, { protocol = 'recursive', sizes, runs }, check) {
  for (const n of sizes) {
    for (const seed of between(0, runs)) {
      const random = new Random(`${n} ${seed}`)
      const behaviour = seed % 3 === 0 ? silent : lying(random)
      const places = random.members(committeeGroup(protocol, n).t, n)
      const faulty = Object.fromEntries(places.map((member) => [member, behaviour]))
      try {
        check(new Network(kind, { n, protocol, faulty, seed }), random)
      } catch (error) {
        error.message = `n = ${n}, seed ${seed}: ${error.message}`
        throw error
      }
    }
  }
}

/** Gives the members their inputs in a random order, while messages are already moving. */
export function staggered(network, random, action) {
  for (const member of random.members(network.n, network.n)) {
    network.act(member, action).deliverSome(random.below(4 * network.n))
  }
  return network.deliver()
}
