import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey, peerIdFromString } from '@libp2p/peer-id'
import { ed25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'
import fc from 'fast-check'
import { concat } from 'uint8arrays/concat'
import { describe, expect, test } from 'vitest'
import { sha256, sha256Leaf } from '#sha256'
import { Identity } from '../../src/committee/identity.ts'
import { decodeList, encodeList, leafOf, makeBatch, readBatch } from '../../src/log/batch.ts'
import { certify, decodeCut, encodeCut, MAX_SIGNATURE_SIZE, statementOf } from '../../src/log/cut.ts'
import { NO_HASH } from '../../src/log/fields.ts'
import { decodeOldBatch } from '../../src/log/format-1.ts'
import { Lasting } from '../../src/log/lasting.ts'
import { Leaves } from '../../src/log/leaves.ts'
import { BOUNDS, FETCH_WINDOW, LEAST_ROOM, MAX_BATCH_ENTRIES } from '../../src/log/limits.ts'
import { termsOf } from '../../src/log/ports.ts'
import { Replica } from '../../src/log/replica.ts'
import { isSlotName } from '../../src/log/slots.ts'
import { Tips } from '../../src/log/tips.ts'
import { sha256Leaf as portableLeaf } from '../../src/platform/sha256.ts'
import { range } from '../../src/simulator/collections.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { bytes } from '../support/committee.js'
import { hex } from '../support/hex.js'

const HASHES = { hash: sha256, hashLeaf: sha256Leaf }
const check = (property) => fc.assert(property, { seed: 5, numRuns: 100 })
const values = fc.array(fc.uint8Array({ maxLength: 12 }), { maxLength: 8 })
const entryOf = (value) => ({ value, leaf: leafOf(HASHES, value) })
const termsFor = (n) =>
  termsOf(
    { protocol: 'hash', n, self: 0, fingerprint: NO_HASH, maxValueSize: 100, hash: sha256 },
    { ...HASHES, bounds: BOUNDS, salt: 1, firstRound: 0 },
  )

/** Good bytes with some changed, and perhaps cut short: random ones seldom get past the first length. */
const damaged = (good) =>
  fc
    .tuple(good, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }), fc.nat(3))
    .map(([whole, edits, cut]) => {
      for (const [at, byte] of edits) whole[at % whole.length] = byte
      return whole.subarray(0, whole.length - cut)
    })

describe('a batch', () => {
  const header = { lane: 1, height: 1, parent: NO_HASH }

  test("hashes its entries as RFC 6962's leaves", () => {
    expect(hex(leafOf(HASHES, bytes('')))).toBe(
      '6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d',
    )
  })

  test.each([0, 1, 2048, 2049])('hashes an entry of %i bytes alike in Node and elsewhere', (size) => {
    const value = new Uint8Array(size).fill(7)
    expect(leafOf(HASHES, value)).toEqual(leafOf({ hashLeaf: portableLeaf }, value))
  })

  test('is read as it was made', () => {
    check(
      fc.property(values, (all) => {
        const batch = makeBatch(sha256, header, all.map(entryOf))
        expect(readBatch(termsFor(4), batch.bytes)).toEqual(batch)
      }),
    )
  })

  test('has one encoding of its entries, and other bytes are refused without a throw', () => {
    check(
      fc.property(fc.oneof(fc.uint8Array(), damaged(values.map((all) => encodeList(all)))), (list) => {
        const items = decodeList(list, 8)
        if (items !== undefined) expect(encodeList(items)).toEqual(list)
      }),
    )
  })

  test('holds a bounded number of entries', () => {
    const withEmpty = (count) => readBatch(termsFor(4), new Uint8Array(39 + 4 * count))
    expect(withEmpty(MAX_BATCH_ENTRIES).outline.count).toBe(MAX_BATCH_ENTRIES)
    expect(withEmpty(MAX_BATCH_ENTRIES + 1)).toBeUndefined()
  })
})

describe('a cut', () => {
  const certificate = (lane, quorum, size) =>
    certify(
      { lane, height: 1, hash: NO_HASH },
      range(quorum).map((member) => [member, new Uint8Array(size)]),
    )
  const cuts = fc.subarray(range(4)).map((lanes) => encodeCut(lanes.map((lane) => certificate(lane, 2, 3))))

  test('has one encoding, which is no list of format 1', () => {
    check(
      fc.property(fc.oneof(cuts, damaged(cuts)), (cut) => {
        const certificates = decodeCut(cut, termsFor(4))
        if (certificates === undefined) return
        expect(encodeCut(certificates.map((read) => certify(read, read.signatures)))).toEqual(cut)
        expect(decodeOldBatch(cut)).toBeUndefined()
      }),
    )
  })

  test.each([64, MAX_SIGNATURE_SIZE])(
    'fits with 255 members and signatures of %i bytes, and each lane gets its turn',
    (size) => {
      const terms = termsFor(255)
      const history = { heights: new Array(255).fill(0), applied: { slots: 0 } }
      const tips = new Tips(terms, {}, history)
      for (const lane of range(255)) tips.add(certificate(lane, terms.quorum, size))
      expect(encodeCut(tips.choose()).length).toBeLessThanOrEqual(LEAST_ROOM)
      for (const slots of range(255)) {
        history.applied = { slots }
        expect(tips.choose()[0].lane).toBe(slots)
      }
    },
  )
})

describe('a signature', () => {
  const place = { lane: 1, height: 2, hash: NO_HASH }
  const statement = statementOf(NO_HASH, place)

  async function identityOf(...keys) {
    const identity = new Identity(
      keys[0],
      keys.map((key) => peerIdFromString(`${peerIdFromPrivateKey(key)}`)),
    )
    await identity.load()
    return identity
  }

  test.each(['Ed25519', 'secp256k1', 'RSA'])(
    'by a key of type %s holds for its signer and statement only',
    async (type) => {
      const identity = await identityOf(await generateKeyPair(type, 1024), await generateKeyPair(type, 1024))
      const signature = await identity.sign(statement)
      expect(await identity.verify(statement, [[0, signature]])).toBe(true)
      for (const wrong of [
        [1, signature],
        [0, signature.subarray(1)],
        [0, new Uint8Array(0)],
      ]) {
        expect(await identity.verify(statement, [[0, signature], wrong])).toBe(false)
      }
      for (const other of [
        statementOf(sha256(NO_HASH), place),
        statementOf(NO_HASH, { ...place, height: 3 }),
      ]) {
        expect(await identity.verify(other, [[0, signature]])).toBe(false)
      }
    },
  )

  test('that only some implementations of Ed25519 accept is refused', async () => {
    const key = await generateKeyPair('Ed25519')
    const { Point } = ed25519
    const { scalar, pointBytes } = ed25519.utils.getExtendedPublicKey(key.raw.subarray(0, 32))
    const orderTwo = Point.fromHex(`ec${'ff'.repeat(30)}7f`)
    const commitment = Point.BASE.multiply(5n).add(orderTwo).toBytes()
    const challenge = bytesToNumberLE(sha512(concat([commitment, pointBytes, statement])))
    const signature = concat([commitment, numberToBytesLE((5n + challenge * scalar) % Point.Fn.ORDER, 32)])
    expect(ed25519.verify(signature, statement, pointBytes)).toBe(true)
    expect(await (await identityOf(key)).verify(statement, [[0, signature]])).toBe(false)
  })
})

test('leaves are found across pages, chunks and a restart, and new ones seldom cost a read', () => {
  const ledger = new Ledger()
  let reads = 0
  const disk = {
    get: (key) => ++reads && ledger.get(key),
    put: (key, value) => ledger.put(key, [value]),
    afterWrite: (then) => then(),
  }
  const all = range(20_000).map((number) => sha256(bytes(`${number}`)))
  const before = new Leaves(disk, 1)
  for (const leaf of all.slice(0, 1000)) before.add(leaf, 0)
  before.save()
  const leaves = new Leaves(disk, 2 ** 47)
  leaves.load(1000, () => {})
  reads = 0
  for (const [index, leaf] of all.slice(1000).entries()) {
    if (leaves.find(leaf) === undefined) leaves.add(leaf, 0)
    if (index % 777 === 0) leaves.save()
  }
  // Two of this many prints are equal in one run of twenty.
  expect(reads).toBeLessThan(3)
  expect(all.map((leaf) => leaves.find(leaf))).toEqual(range(all.length))
})

describe('slots', () => {
  const slotsOf = (disk) => {
    const lasting = new Lasting(termsFor(4), { disk })
    const replica = new Replica(termsFor(4), { disk }, lasting)
    lasting.load()
    replica.load()
    return replica.slots
  }

  test('have one name each', () => {
    expect(['0', '10', '', '01', '-1', '1e3', '1'.repeat(16)].filter(isSlotName)).toEqual(['0', '10'])
  })

  test('open beyond the window one at a time, and only if they may be undecided', () => {
    const slots = slotsOf(new Ledger())
    const far = 10 * FETCH_WINDOW
    expect([far, far + 1, 3].map((slot) => slots.admit(slot))).toEqual([true, false, true])
    slots.decided(far)
    expect([far - 1, far + 1].map((slot) => slots.admit(slot))).toEqual([false, true])
  })

  test('are remembered as opened after a restart', () => {
    const disk = new Ledger()
    slotsOf(disk).admit(7)
    expect(slotsOf(disk).reached).toBe(8)
  })
})
