import { readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { writeTestnet } from '../../src/node/folder/testnet.ts'
import { freePorts, scratch } from '../support/processes.js'

/** A testnet on free loopback ports, written without the cost of a process. */
export async function testnet(nodes, init = {}) {
  const dir = await scratch()
  const basePort = await freePorts(2 * nodes)
  const written = await writeTestnet(dir, {
    nodes,
    protocol: 'hash',
    hosts: ['127.0.0.1'],
    basePort,
    ...init,
  })
  return { dir, ...written, dirs: written.members.map((member) => member.dir) }
}

export async function editJson(path, change) {
  await writeFile(path, JSON.stringify({ ...JSON.parse(await readFile(path, 'utf8')), ...change }))
}

/** The contents of the files in a folder, by name. */
export async function snapshot(dir, pattern = /./) {
  const names = (await readdir(dir)).filter((name) => pattern.test(name))
  return Object.fromEntries(
    await Promise.all(names.map(async (name) => [name, await readFile(join(dir, name), 'hex')])),
  )
}
