import { randomBytes } from 'node:crypto'
import { cp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { levelStore } from '../../src/node/index.ts'
import { snapshot } from '../node/helpers.js'
import { scratch } from '../support/processes.js'

/** All but LevelDB's lock and its notes for debugging. */
const DATA = /\.log$|\.ldb$|^MANIFEST|^CURRENT$|^WRITTEN$/

/** Opens the store, writes each of the values in a batch of its own, and returns all the keys. */
async function visit(dir, values = {}) {
  const store = levelStore(dir)
  await store.open()
  for (const entry of Object.entries(values)) await store.write(new Map([entry]))
  const keys = []
  for await (const [key] of store.entries('')) keys.push(key)
  await store.close()
  return keys
}

/** A store with a table and a log, since opening turns the last log into a table. */
async function usedStore() {
  const dir = await scratch()
  await visit(dir, { a: randomBytes(9), b: randomBytes(9) })
  await visit(dir, { c: randomBytes(9), d: randomBytes(9) })
  return dir
}

const find = async (dir, pattern) =>
  join(
    dir,
    (await readdir(dir)).find((name) => pattern.test(name)),
  )

async function expectRefusal(dir, context) {
  const before = await snapshot(dir, DATA)
  await expect(visit(dir), context).rejects.toMatchObject({
    name: 'StoreError',
    message: expect.stringMatching(/is damaged: .*ocior-/),
  })
  expect(await snapshot(dir, DATA)).toEqual(before)
}

test('entries outlive a restart, whatever characters their keys have', async () => {
  const store = levelStore(join(await scratch(), 'new', 'store'))
  const keys = ['k/\0', 'k/\n', 'k/../x', 'k/\u{10ffff}']
  await store.open()
  await store.write(new Map([...keys, 'j', 'k/gone', 'l'].map((key) => [key, new Uint8Array(0)])))
  await store.write(new Map([['k/gone', undefined]]))
  await store.close()
  await store.open()
  const found = []
  for await (const [key] of store.entries('k/')) found.push(key)
  expect(found).toEqual(keys)
  expect(store.get('k/\n')).toHaveLength(0)
  expect(store.get('k/gone')).toBeUndefined()
  await store.close()
})

test('a store in use refuses to open again', async () => {
  const dir = await scratch()
  const store = levelStore(dir)
  await store.open()
  await expect(visit(dir)).rejects.toThrow('is in use')
  await store.close()
  expect(await visit(dir)).toEqual([])
})

test('a store that LevelDB has compacted passes its audit', async () => {
  const dir = await scratch()
  for (let round = 0; round < 6; round++) {
    const values = Array.from({ length: 6 }, (_, index) => [`key ${round + index}`, randomBytes(900_000)])
    expect(await visit(dir, Object.fromEntries(values))).toHaveLength(round + 6)
  }
  expect(await visit(dir)).toHaveLength(11)
})

describe('damage refuses to open, and leaves the files as they are', () => {
  test.each([/\.log$/, /\.ldb$/, /^MANIFEST/, /^CURRENT$/])('any flipped byte in %s', async (pattern) => {
    const dir = await usedStore()
    const path = await find(dir, pattern)
    const sound = await readFile(path)
    // A table's footer has padding that nothing reads.
    const padding = (at) => path.endsWith('.ldb') && at >= sound.length - 48 && sound[at] === 0
    for (const at of [...sound.keys()].filter((at) => !padding(at))) {
      await writeFile(path, sound.with(at, sound[at] ^ 0x10))
      await expectRefusal(dir, `byte ${at}`)
    }
    await writeFile(path, sound)
    expect(await visit(dir)).toEqual(['a', 'b', 'c', 'd'])
  })

  test.each([/\.log$/, /\.ldb$/, /^MANIFEST/, /^CURRENT$/, /^WRITTEN$/])(
    'a deleted or halved %s',
    async (pattern) => {
      const dir = await usedStore()
      const path = await find(dir, pattern)
      const sound = await readFile(path)
      await writeFile(path, sound.subarray(0, sound.length / 2))
      await expectRefusal(dir)
      await rm(path)
      await expectRefusal(dir)
    },
  )

  test('a hole in the log, even if a power cut has set the count of writes back', async () => {
    const dir = await scratch()
    await visit(dir)
    const count = await readFile(join(dir, 'WRITTEN'))
    await visit(dir, { a: randomBytes(9), b: randomBytes(9) })
    await writeFile(join(dir, 'WRITTEN'), count)
    const log = await find(dir, /\.log$/)
    const sound = await readFile(log)
    await writeFile(log, sound.with(25, sound[25] ^ 1))
    await expectRefusal(dir)
  })
})

test.each(
  Object.entries({
    'in its header': (bytes) => bytes.subarray(0, 3),
    'in a later block': (bytes) => bytes.subarray(0, 40_000),
    'with zeros for its end': (bytes) => bytes.fill(0, 4096),
    'with zeros for its start': (bytes) => bytes.fill(0, 0, 4096),
  }),
)('a last write that a crash tore %s is dropped, and the rest kept', async (_, tear) => {
  const [dir, crashed] = [await scratch(), await scratch()]
  const store = levelStore(dir)
  await store.open()
  await store.write(new Map([['kept', randomBytes(9)]]))
  await cp(dir, crashed, { recursive: true })
  await store.write(new Map([['torn', randomBytes(70_000)]]))
  await store.close()

  const log = await find(crashed, /\.log$/)
  const before = await readFile(log)
  const last = (await readFile(await find(dir, /\.log$/))).subarray(before.length)
  await writeFile(log, Buffer.concat([before, tear(last)]))
  expect(await visit(crashed, { later: randomBytes(9) })).toEqual(['kept', 'later'])
  expect(await visit(crashed)).toEqual(['kept', 'later'])
})

test('a newer format asks for an upgrade', async () => {
  const dir = await usedStore()
  await writeFile(join(dir, 'WRITTEN'), '{"version":2}')
  await expect(visit(dir)).rejects.toThrow(/format version 2.*Upgrade/)
})
