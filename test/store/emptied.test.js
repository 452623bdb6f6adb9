// A write-ahead log that is emptied or lost around the moment when LevelDB turns the one before into a table.
import { randomBytes } from 'node:crypto'
import { cp, readdir, readFile, rm, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { levelStore } from '../../src/node/index.ts'
import { eventually } from '../support/committee.js'
import { scratch } from '../support/processes.js'

const logs = async (dir) => (await readdir(dir)).filter((name) => name.endsWith('.log')).sort()
const cleanUps = []
/** The store just before its first log was full, and once three more writes and the flush had ended. */
let full
let flushed

beforeAll(async () => {
  ;[full, flushed] = [
    await scratch((step) => cleanUps.push(step)),
    await scratch((step) => cleanUps.push(step)),
  ]
  const store = levelStore(flushed)
  await store.open()
  const large = randomBytes(4 * 2 ** 20)
  for (let count = 0; count < 8; count++) await store.write(new Map([[`large ${count}`, large]]))
  await eventually(async () => expect(await readFile(join(flushed, 'WRITTEN'), 'utf8')).toMatch(/ 8}/))
  await cp(flushed, full, { recursive: true })
  const [first] = await logs(full)
  for (let count = 0; count < 3; count++) await store.write(new Map([[`small ${count}`, randomBytes(9)]]))
  await eventually(async () => expect(await logs(flushed)).not.toContain(first))
  await store.close()
})
afterAll(() => Promise.all(cleanUps.map((step) => step())))

async function copyOf(dir) {
  const copy = await scratch()
  await cp(dir, copy, { recursive: true })
  return copy
}

async function countKeys(dir) {
  const store = levelStore(dir)
  await store.open()
  let count = 0
  for await (const _ of store.entries('')) count++
  await store.close()
  return count
}

test('an emptied log is seen although the manifest counts its writes', async () => {
  const dir = await copyOf(flushed)
  const log = join(dir, (await logs(dir))[0])
  const sound = await readFile(log)
  await truncate(log)
  await expect(countKeys(dir)).rejects.toThrow(/damaged: writes that were finished are missing/)
  await writeFile(log, sound)
  expect(await countKeys(dir)).toBe(11)
  expect(await countKeys(dir)).toBe(11)
})

test('a log that is empty because a crash came before its first write is no damage', async () => {
  const dir = await copyOf(flushed)
  await truncate(join(dir, (await logs(dir))[0]))
  await cp(join(full, 'WRITTEN'), join(dir, 'WRITTEN'))
  expect(await countKeys(dir)).toBe(8)
})

test('while the flush has not ended, either log is missed if it is emptied or deleted', async () => {
  const dir = await copyOf(full)
  for (const name of ['WRITTEN', ...(await logs(flushed))]) await cp(join(flushed, name), join(dir, name))
  expect(await logs(dir)).toHaveLength(2)
  for (const name of await logs(dir)) {
    const sound = await readFile(join(dir, name))
    for (const lose of [truncate, rm]) {
      await lose(join(dir, name))
      await expect(countKeys(dir), name).rejects.toThrow('is damaged')
    }
    await writeFile(join(dir, name), sound)
  }
  expect(await countKeys(dir)).toBe(11)
})
