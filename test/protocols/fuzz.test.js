/** Seeded random and mutated bytes, for every decoder that a peer can reach. */
import { describe, expect, it, vi } from 'vitest'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { fromBitmap, inBitmap, toBitmap } from '../../protocols/core/bitmap.ts'
import { readFrame } from '../../protocols/core/frame.ts'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import vectors from '../fixtures/vectors/wire.json' with { type: 'json' }
import { frameBytes, instances, SUB_PROTOCOLS } from '../support/machines/driver.js'
import { silent } from '../support/machines/faulty.js'
import { between, MAX_VALUE_SIZE, Random } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'

/** Far above any buffer that the frames here can explain, and far below the lengths that they claim. */
const ALLOCATION_LIMIT = 64 * 1024

/** Varints of 2^32 − 1, 2^31, 2^24 and 2^64 − 1. */
const HUGE = ['ffffffff0f', '8080808008', '80808008', 'ffffffffffffffffff01'].map((hex) => [
  ...Buffer.from(hex, 'hex'),
])

function mutated(bytes, random) {
  const result = [...bytes]
  // Tags and lengths come first, so half of all changes go there.
  const at = random.below(random.bit() ? Math.min(result.length, 8) : result.length)
  random.pick([
    () => result.splice(at, 1, result[at] ^ (1 << random.below(8))),
    () => result.splice(at, 1, random.below(256)),
    () => result.splice(at, 1, ...random.pick(HUGE)),
    () => result.splice(at, 0, ...random.bytes(1 + random.below(6))),
    () => result.splice(at, 1 + random.below(6)),
    () => result.splice(at),
    () => result.push(...result),
  ])()
  return Uint8Array.from(result)
}

/** A few low fields with short contents. Unlike plain noise, these often decode. */
function randomBody(random, depth = 0) {
  const field = () => {
    const tag = (1 + random.below(5)) << 3
    if (random.bit()) return [tag, ...random.pick([[0], [1], [2], [3], [17], ...HUGE])]
    const content =
      depth === 0 && random.bit() ? randomBody(random, 1) : random.bytes(random.pick([0, 1, 5, 32, 96]))
    return [tag | 2, content.length & 127, ...content]
  }
  return Uint8Array.from(between(0, 1 + random.below(2)).flatMap(field))
}

/** Runs `action`, and gives the most bytes that it asked for at once. */
function largestAllocation(action) {
  let largest = 0
  const note = (size) => {
    if (typeof size === 'number') largest = Math.max(largest, size)
  }
  const construct = (Class, parameters) => {
    note(parameters[0])
    return new Class(...parameters)
  }
  const { alloc, allocUnsafe } = Buffer
  Buffer.alloc = (size, ...rest) => note(size) ?? alloc(size, ...rest)
  Buffer.allocUnsafe = (size) => note(size) ?? allocUnsafe(size)
  vi.stubGlobal('Uint8Array', new Proxy(Uint8Array, { construct }))
  try {
    action()
  } finally {
    vi.unstubAllGlobals()
    Object.assign(Buffer, { alloc, allocUnsafe })
  }
  return largest
}

describe('fuzzing', () => {
  it('would notice an allocation by a claimed length', () => {
    expect(largestAllocation(() => new Uint8Array(2 ** 24))).toBe(2 ** 24)
    expect(largestAllocation(() => Buffer.allocUnsafe(2 ** 24))).toBe(2 ** 24)
  })

  it.each(SUB_PROTOCOLS)('gets a frame or a fault from any bytes in $name', (protocol) => {
    const random = new Random(protocol.name)
    const frame = (body) => frameBytes('id', { p: 1, theta: 0, number: protocol.numbered ? 1 : 0, body })
    const inputs = between(0, 200).flatMap(() => [
      random.bytes(random.below(40)),
      frame(randomBody(random)),
      mutated(frame(randomBody(random)), random),
    ])
    // Groups nested deeper than the stack, which a decoder skips by recursion.
    inputs.push(frame(new Uint8Array(30_000).fill((9 << 3) | 3)))

    const outcomes = new Set()
    const largest = largestAllocation(() => {
      for (const bytes of inputs) {
        const result = readFrame(protocol, bytes, MAX_VALUE_SIZE)
        outcomes.add(typeof result === 'string' ? result : 'frame')
      }
    })
    expect(outcomes).toEqual(new Set(['frame', 'malformed']))
    expect(largest).toBeLessThan(ALLOCATION_LIMIT)
  })

  it.each(PROTOCOLS)(
    "cannot stop %s, or get an honest member blamed, with one member's frames",
    (protocol) => {
      const n = protocol === 'relaxed' ? 6 : 4
      const { subProtocols } = CATALOGUE[protocol]
      const takenIn = new Set()

      for (const seed of between(0, 8)) {
        const random = new Random(`${protocol} ${seed}`)
        const { history } = new Network(instances(), { n, protocol, seed }).propose().finish()
        // The first to send in `recursive` leads a leaf.
        const from = seed % 2 === 0 ? history[0].from : random.below(n)
        const own = history.filter((packet) => packet.from === from)
        const network = new Network(instances(), { n, protocol, seed, faulty: { [from]: silent } }).propose()

        const offer = (number) => {
          const packet = random.pick(own)
          const sub = random.bit() ? packet.protocol : random.pick(subProtocols)
          // A message of this very run, or under its tuple one of any other kind from the vectors.
          const samples = vectors.messages.filter((vector) => vector.protocol === sub.id)
          const real =
            sub === packet.protocol
              ? sub.codec.encode(packet.message)
              : Buffer.from(random.pick(samples).body, 'hex')
          const body = random.pick([() => real, () => mutated(real, random), () => randomBody(random)])()
          const bytes = frameBytes(network.id, { ...packet, number: sub.numbered ? number : 0, body })
          const frame = readFrame(sub, random.below(4) === 0 ? mutated(bytes, random) : bytes, MAX_VALUE_SIZE)
          if (typeof frame === 'string') return
          const journal = network.journals[packet.to]
          const before = journal.length
          network.step(packet.to, [{ type: 'frame', from, frame }])
          if (journal.length > before) takenIn.add(sub.name)
        }
        const largest = largestAllocation(() => {
          for (const number of between(1, 600)) {
            offer(number)
            network.deliverSome(random.below(2))
          }
        })
        const decisions = network.finish().outputs()
        expect([seed, new Set(decisions).size, typeof decisions[0]]).toEqual([seed, 1, 'string'])
        expect(largest).toBeLessThan(ALLOCATION_LIMIT)
      }
      expect(takenIn).toEqual(new Set(subProtocols.map(({ name }) => name)))
    },
  )

  it('reads a bitmap as the numbers in it, or refuses it', () => {
    const random = new Random('bitmap')
    for (const _ of between(0, 1000)) {
      const limit = 1 + random.below(40)
      const bitmap = random.bytes(random.below(7)).map((byte) => (random.bit() ? byte : 0))
      const numbers = between(0, 64).filter((number) => inBitmap(bitmap, number))
      const valid = numbers.length > 0 && numbers.at(-1) < limit && bitmap.length <= Math.ceil(limit / 8)
      expect(fromBitmap(bitmap, limit)).toEqual(valid ? numbers : undefined)
      if (valid) expect(fromBitmap(toBitmap(numbers), limit)).toEqual(numbers)
    }
  })

  it('takes any bytes as the bitmap of what a member has received', () => {
    const random = new Random('received')
    const instance = new Network(instances(), { n: 4, protocol: 'hash' }).propose().finish().at(0)
    const all = instance.missingAt(1, new Uint8Array(0))
    for (const _ of between(0, 100)) {
      const bitmap = random.bytes(random.pick([1, 3, 500]))
      const missing = instance.missingAt(1, bitmap).map(({ number }) => number)
      expect(missing).toEqual(all.map(({ number }) => number).filter((number) => !inBitmap(bitmap, number)))
    }
  })
})
