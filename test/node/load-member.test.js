import { existsSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { createLibp2p } from 'libp2p'
import { expect, onTestFinished, test } from 'vitest'
import { mvba } from '../../src/index.ts'
import { loadMember } from '../../src/node/index.ts'
import { bytes, text } from '../support/committee.js'
import { editJson, testnet } from './helpers.js'

/** With no more of the member than an app must pass on. */
async function embed(dir) {
  const { libp2p, committee, keyShare, store } = await loadMember(dir)
  const node = await createLibp2p({ ...libp2p, services: { mvba: mvba({ committee, keyShare, store }) } })
  onTestFinished(() => node.stop())
  return node
}

test('an embedded member keeps its decisions in its folder, which no second one can use', async () => {
  const [dir] = (await testnet(1)).dirs
  const node = await embed(dir)
  await node.services.mvba.propose('x', bytes('first'))
  await expect(embed(dir)).rejects.toThrow('is in use')
  await node.stop()
  const { value } = await (await embed(dir)).services.mvba.propose('x', bytes('second'))
  expect(text(value)).toBe('first')
})

test('an embedded member notices that its store is gone', async () => {
  const [dir] = (await testnet(4)).dirs
  const kinds = (node) => node.services.mvba.status().problems.map(({ kind }) => kind)
  await loadMember(dir)
  expect(existsSync(join(dir, 'ran.json'))).toBe(false)
  const first = await embed(dir)
  expect(kinds(first)).not.toContain('lost-store')
  await first.stop()
  await rm(join(dir, 'store'), { recursive: true })
  expect(kinds(await embed(dir))).toContain('lost-store')
})

test("the folder's settings become options, and a wrong folder is named", async () => {
  const { dir, dirs } = await testnet(1)
  await editJson(join(dirs[0], 'settings.json'), { log: false, maxOpenInstances: 7 })
  expect(await loadMember(dirs[0])).toMatchObject({ log: false, maxOpenInstances: 7 })
  await expect(loadMember(dir)).rejects.toThrow("is a testnet's folder")
  await expect(loadMember(join(dir, 'absent'))).rejects.toThrow('does not exist')
  await expect(loadMember()).rejects.toThrow(TypeError)
})
