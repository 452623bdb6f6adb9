// Limbs at their limits, which points that are drawn at random all but never reach.
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import loadWabt from 'wabt'
import field from '../../scripts/field.js'

const P = 2n ** 255n - 19n
const OFFSETS = [0, 26, 51, 77, 102, 128, 153, 179, 204, 230, 255]
const [OUT, A, B] = [0, 40, 80]

const exported = ['mul', 'square', 'pack', 'unpack'].map((name) => `(export "${name}" (func $${name}))`)
const text = `(module (memory (export "memory") 1) ${field} ${exported.join(' ')})`
const { instance } = await WebAssembly.instantiate(
  (await loadWabt()).parseWat('field', text).toBinary({}).buffer,
)
const wasm = instance.exports
const limbsAt = (address) => new Int32Array(wasm.memory.buffer, address, 10)
const bytesAt = (address) => new Uint8Array(wasm.memory.buffer, address, 32)

const bound = (limb) => 2 ** (OFFSETS[limb + 1] - OFFSETS[limb])
const integerOf = (limbs) =>
  [...limbs].reduce((sum, limb, i) => sum + (BigInt(limb) << BigInt(OFFSETS[i])), 0n)
const residue = (integer) => ((integer % P) + P) % P

function elements(magnitude) {
  const all = (sign) => Array.from({ length: 10 }, (_, i) => sign * magnitude * bound(i))
  const limbs = all(1).map((most, i) =>
    fc.oneof(fc.constantFrom(-most, -1, 0, bound(i) - 1, most), fc.integer({ min: -most, max: most })),
  )
  return fc.oneof({ arbitrary: fc.tuple(...limbs), weight: 8 }, fc.constantFrom(all(1), all(-1)))
}

function packed(limbs) {
  limbsAt(A).set(limbs)
  wasm.pack(OUT, A)
  return bytesToNumberLE(bytesAt(OUT))
}

describe('the field of the curve', () => {
  it('multiplies and squares elements of magnitude 4, and gives magnitude 1', () => {
    const expectResult = (integer) => {
      expect(residue(integerOf(limbsAt(OUT)))).toBe(residue(integer))
      expect(limbsAt(OUT).every((limb, i) => Math.abs(limb) < 1.01 * bound(i))).toBe(true)
    }
    const property = fc.property(elements(4), elements(4), (a, b) => {
      limbsAt(A).set(a)
      limbsAt(B).set(b)
      wasm.mul(OUT, A, B)
      expectResult(integerOf(a) * integerOf(b))
      wasm.square(OUT, A)
      expectResult(integerOf(a) ** 2n)
    })
    fc.assert(property, { seed: 1, numRuns: 1000 })
  })

  it('packs any limbs into the one encoding below p', () => {
    const property = fc.property(elements(4), (limbs) => packed(limbs) === residue(integerOf(limbs)))
    fc.assert(property, { seed: 1, numRuns: 1000 })
  })

  it('packs every integer that is close to a multiple of p', () => {
    bytesAt(A).set(numberToBytesLE(P, 32))
    wasm.unpack(OUT, A)
    const limbsOfP = [...limbsAt(OUT)]
    expect(integerOf(limbsOfP)).toBe(P)
    for (let times = -4; times <= 4; times++) {
      for (let distance = -100; distance <= 100; distance++) {
        const limbs = limbsOfP.map((limb, i) => times * limb + (i === 0 ? distance : 0))
        expect(packed(limbs)).toBe(residue(BigInt(distance)))
      }
    }
  })
})
