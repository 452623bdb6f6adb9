// A member at a DNS name listens on every address, so this needs a namespace too.
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { writeTestnet } from '../../src/node/folder/testnet.ts'
import { createNetwork } from '../support/namespaces.js'
import { launch } from '../support/processes.js'

test.each(['localhost', '::1'])('two members that know each other only at %s decide', async (host) => {
  const network = createNetwork(1, onTestFinished)
  const [{ prefix }] = network.hosts
  const dir = join(network.dir, 'net')
  const { members } = await writeTestnet(dir, { nodes: 2, protocol: 'hash', hosts: [host], basePort: 7400 })
  await launch(['run', '--dir', dir], { prefix }).says(/all 2 members are ready/)
  const propose = ({ dir }) => launch(['propose', '--dir', dir, 'id', '-'], { prefix, input: 'value' }).done
  expect(await Promise.all(members.map(propose))).toMatchObject(Array(2).fill({ code: 0, stdout: 'value' }))
})
