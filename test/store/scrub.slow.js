// Damage in a store that is too large to be checked before it opens.
import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import * as fs from 'node:fs/promises'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { ClassicLevel } from 'classic-level'
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest'
import '../../src/platform/with-resolvers.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { levelStore } from '../../src/store/level/store.ts'
import { eventually } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { MIB, opened } from './helpers.js'

vi.mock('node:fs/promises', { spy: true })
vi.mock('node:timers/promises', { spy: true })
afterEach(() => vi.resetAllMocks())

const OWNER = { committee: 'c', peerId: 'p' }
const COUNT = 3000
const keyOf = (at) => `k/${String(at).padStart(4, '0')}/${at % 7}-name`
const VICTIM = keyOf(2500)
const cleanUps = []
let sound

/** 24 MiB, in a dozen tables. */
beforeAll(async () => {
  sound = await scratch((step) => cleanUps.push(step))
  const ledger = new Ledger(levelStore(sound), () => {})
  await ledger.open(OWNER)
  for (let at = 0; at < COUNT; at++) ledger.put(keyOf(at), randomBytes(8192))
  await ledger.accept()
  await ledger.close()
  await compact(sound)
})
afterAll(() => Promise.all(cleanUps.map((step) => step())))

/** As LevelDB may at any time. */
async function compact(dir) {
  const db = new ClassicLevel(dir, { compression: false })
  await db.compactRange('', '~')
  await db.close()
}

/** A copy in which one letter of one key is another. */
async function damagedCopy() {
  const dir = await scratch()
  await fs.cp(sound, dir, { recursive: true })
  for (const name of await fs.readdir(dir)) {
    const [path, bytes] = [join(dir, name), await fs.readFile(join(dir, name))]
    const at = name.endsWith('.ldb') ? bytes.indexOf(VICTIM) : -1
    if (at < 0) continue
    await fs.writeFile(path, bytes.with(at + VICTIM.length - 1, 0x41))
    const error = { name: 'StoreError', message: expect.stringMatching(`is damaged: .*${name} is corrupt`) }
    return { dir, path, bytes, error }
  }
}

/** Lets only the pauses end that `passes` chooses. */
function holdPauses(passes = () => false) {
  sleep.mockImplementation(
    (ms, _, { signal }) =>
      new Promise((resolve, reject) => {
        if (passes(ms)) setImmediate(resolve)
        if (signal.aborted) reject(signal.reason)
        signal.onabort = () => reject(signal.reason)
      }),
  )
}

const thrown = (read) =>
  Promise.resolve()
    .then(read)
    .then(
      () => undefined,
      (error) => error,
    )

async function keys(store, prefix) {
  const found = []
  for await (const [key] of store.entries(prefix)) found.push(key)
  return found
}

test('a start reads few tables, and a stop leaves no second names', async () => {
  holdPauses()
  fs.readFile.mockClear()
  const store = await opened(sound)
  const read = fs.readFile.mock.calls.map(([path]) => path).filter((path) => path.endsWith('.ldb'))
  const sizes = await Promise.all(read.map(async (path) => (await fs.stat(path)).size))
  // Those that are checked at once, and the newest, which has the last change.
  expect(sizes.reduce((sum, size) => sum + size, 0)).toBeLessThan(7 * MIB)
  expect(await keys(store, 'k/')).toHaveLength(COUNT)
  await store.close()
  expect(existsSync(join(sound, 'unchecked'))).toBe(false)
})

test.each(
  Object.entries({
    'asked for': (store) => store.get(VICTIM),
    listed: (store) => keys(store, VICTIM),
    'listed with all others': (store) => keys(store, ''),
  }),
)('a damaged key that is %s is damage, and not missing', async (_, read) => {
  const { dir, error, path, bytes } = await damagedCopy()
  holdPauses()
  const failures = []
  const store = await opened(dir, (failure) => failures.push(failure))
  expect(store.get(keyOf(1500))).toHaveLength(4 + 8192)
  expect(await thrown(() => read(store))).toMatchObject(error)
  expect(failures).toMatchObject([error])
  await expect(store.write(new Map([['later', undefined]]))).rejects.toMatchObject(error)

  await store.close()
  await expect(store.open()).rejects.toMatchObject(error)
  await fs.writeFile(path, bytes)
  await store.open()
  expect(store.get(VICTIM)).toBeDefined()
})

test('damage that nobody reads stops an idle member, and is named', async () => {
  const { dir, error } = await damagedCopy()
  const failures = []
  const ledger = new Ledger(levelStore(dir), (failure) => failures.push(failure))
  await ledger.open(OWNER)
  await eventually(() => expect(failures).toMatchObject([error]))
  expect(ledger.problems()).toEqual([{ kind: 'store', blocking: true, message: error.message }])
  await ledger.close()
})

test('a compaction hides no damage from a read, nor from the start after a kill', async () => {
  const { dir, path, error } = await damagedCopy()
  holdPauses()
  const store = await opened(dir)
  await store.write(
    new Map([
      [keyOf(0), randomBytes(9)],
      [keyOf(COUNT), randomBytes(9)],
    ]),
  )
  await store.opened.compact('', '~')
  expect(await fs.readdir(dir)).not.toContain(basename(path))

  const killed = await scratch()
  await fs.cp(dir, killed, { recursive: true })
  await expect(opened(killed)).rejects.toMatchObject(error)
  expect(await thrown(() => store.get(keyOf(1)))).toMatchObject(error)
})

test('the copy of a sound store that was killed opens, and is checked to its end', async () => {
  holdPauses()
  const [store, killed] = [await opened(sound), await scratch()]
  await fs.cp(sound, killed, { recursive: true })
  await store.close()
  holdPauses((ms) => ms < 1000)
  const copy = await opened(killed)
  await eventually(async () => expect(await fs.readdir(join(killed, 'unchecked'))).toEqual([]))
  expect(copy.problems()).toEqual([])
})

test('damage that comes while the store is open is found by a later pass', async () => {
  const { dir, path, bytes, error } = await damagedCopy()
  const broken = await fs.readFile(path)
  await fs.writeFile(path, bytes)
  const day = Promise.withResolvers()
  sleep.mockImplementation((ms) => (ms > 3600_000 ? day.promise : Promise.resolve()))
  const failures = []
  await opened(dir, (failure) => failures.push(failure))
  await eventually(async () => expect(await fs.readdir(join(dir, 'unchecked'))).toEqual([]))
  await fs.writeFile(path, broken, { flag: 'r+' })
  day.resolve()
  await eventually(() => expect(failures).toMatchObject([error]))
})
