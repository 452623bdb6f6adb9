// The folders that scripts/fixture.js has made.
import { cp, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test, vi } from 'vitest'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import { Journal } from '../../src/engine/journal.ts'
import { levelStore } from '../../src/node/index.ts'
import { text } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { describeMessage } from '../support/speech.js'
import { start } from './member.js'

test.each(PROTOCOLS)(
  'a store of format 3 under %s opens, pruned and in its second epoch',
  async (protocol) => {
    const fixture = fileURLToPath(new URL(`../fixtures/members-3/${protocol}`, import.meta.url))
    const dir = await scratch()
    await cp(fixture, dir, { recursive: true })
    const store = levelStore(join(dir, 'store'))
    await store.open()
    expect(JSON.parse(text(store.get('format'))).version).toBe(3)
    await store.close()

    let replayed
    const { restore } = Journal.prototype
    const spy = vi.spyOn(Journal.prototype, 'restore').mockImplementation(async function (...given) {
      const instances = await restore.apply(this, given)
      replayed = [...instances].map(([id, { sent }]) => [id, sent.map(describeMessage)])
      return instances
    })
    onTestFinished(() => spy.mockRestore())
    const { client } = await start(dir)
    expect(replayed).toEqual([['ahalf done', JSON.parse(await readFile(`${fixture}.said.json`, 'utf8'))]])

    const decision = (id) => client.bytes('/v1/decision', { query: { id } })
    const log = (from) => client.json('/v1/log', { query: { from } })
    expect(text(await decision('done'))).toBe('the decision')
    expect(await log('1')).toEqual({ index: 1, value: btoa('an entry') })
    await expect(decision('pruned')).rejects.toMatchObject({ name: 'PrunedError' })
    await expect(log('0')).rejects.toMatchObject({ name: 'PrunedError' })
    expect((await client.json('/v1/status')).epoch).toBe(1)
  },
)
