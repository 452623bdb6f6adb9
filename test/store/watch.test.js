// What can happen to the folder of a store while it is open.
import * as fs from 'node:fs/promises'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import '../../src/platform/with-resolvers.ts'
import { levelStore } from '../../src/node/index.ts'
import { scratch } from '../support/processes.js'

vi.mock('node:fs/promises', { spy: true })

const put = (store, key, size = 9) => store.write(new Map([[key, new Uint8Array(size)]]))

/** An open store with a table and a log. `until` lets it look again and again until its problems match. */
async function watched(alsoFake = []) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', ...alsoFake] })
  const dir = join(await scratch(), 'store')
  const store = levelStore(dir)
  onTestFinished(async () => {
    await store.close()
    vi.useRealTimers()
    vi.resetAllMocks()
  })
  await store.open()
  await put(store, 'in a table')
  await store.close()
  await store.open()
  await put(store, 'in the log')
  const look = async () => {
    vi.advanceTimersByTime(2000)
    await sleep(5)
  }
  const until = async (blocking, pattern) => {
    const expected = pattern ? [{ kind: 'store', blocking, message: expect.stringMatching(pattern) }] : []
    await vi.waitFor(() => look().then(() => expect(store.problems()).toEqual(expected)), { timeout: 60_000 })
  }
  const file = async (pattern) =>
    join(
      dir,
      (await fs.readdir(dir)).find((name) => pattern.test(name)),
    )
  // A look that finds no loss ends by asking for the free space.
  const lookAnew = async () => {
    fs.statfs.mockClear()
    while (fs.statfs.mock.calls.length < 2 && store.problems().length === 0) await look()
  }
  await lookAnew()
  return { store, dir, look, lookAnew, until, file }
}

async function replace(path) {
  await fs.rename(path, `${path}.aside`)
  await fs.cp(`${path}.aside`, path, { recursive: true })
}

test('a folder that is deleted is named, and takes no more writes', async () => {
  const { store, dir, until } = await watched()
  await fs.rm(dir, { recursive: true })
  await until(true, /has been deleted, moved or unmounted/)
  await expect(put(store, 'later')).rejects.toThrow('has been deleted')
})

test('a folder that is replaced by a copy, as when another volume is mounted there, is named', async () => {
  const { store, dir, until } = await watched()
  await replace(dir)
  await until(true, /its folder has been (replaced|deleted)/)
  await expect(put(store, 'later')).rejects.toThrow('its folder')
})

const DAMAGE = {
  deleted: (path) => fs.rm(path),
  replaced: (path) => fs.cp(path, `${path}.new`).then(() => fs.rename(`${path}.new`, path)),
  'cut short': (path) => fs.truncate(path, 3),
}

test.each([
  ...[/\.log$/, /^MANIFEST/, /^WRITTEN$/].flatMap((file) => Object.keys(DAMAGE).map((what) => [file, what])),
  ...[/\.ldb$/, /^CURRENT$/].flatMap((file) => ['deleted', 'cut short'].map((what) => [file, what])),
])('%s is named when it is %s', async (pattern, what) => {
  const { store, until, file } = await watched()
  const path = await file(pattern)
  await DAMAGE[what](path)
  await until(true, new RegExp(`its file ${basename(path)} has been (${what}|overwritten)`))
  await expect(put(store, 'later')).rejects.toThrow('its file')
})

test('a log that is emptied and then written to is named', async () => {
  const { store, until, file } = await watched()
  await fs.truncate(await file(/\.log$/))
  await put(store, 'later').catch(() => {})
  await until(true, /\.log has been cut short/)
})

test('a disk that is nearly full, read-only or silent is named for as long as it is so', async () => {
  const { store, until } = await watched(['performance'])
  fs.statfs.mockResolvedValue({ blocks: 10 ** 6, bavail: 100, bsize: 4096 })
  await until(false, /less than 128 MiB free/)
  fs.statfs.mockReset()
  await until()

  fs.access.mockRejectedValue(new Error('EROFS: read-only file system'))
  await until(true, /read-only file system/)
  const answer = Promise.withResolvers()
  fs.access.mockReturnValue(answer.promise)
  await until(true, /does not answer/)
  answer.resolve()
  await until()
  await put(store, 'later')
})

test("LevelDB's own deleting and compacting of files is no loss", async () => {
  const { store, dir, look, lookAnew, file } = await watched()
  const log = basename(await file(/\.log$/))
  for (let count = 0; count < 12; count++)
    await Promise.all([put(store, `${count % 3}`, 4 * 2 ** 20), look()])
  while ((await fs.readdir(dir)).includes(log)) await look()
  await lookAnew()
  expect(store.problems()).toEqual([])
})
