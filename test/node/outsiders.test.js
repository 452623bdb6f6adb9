import { generateKeyPair } from '@libp2p/crypto/keys'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { LINK } from '../../src/network/discovery.ts'
import { readMemberFolder } from '../../src/node/folder/folder.ts'
import { startMember } from '../../src/node/member.ts'
import { eventually, startHost } from '../support/committee.js'
import { testnet } from './helpers.js'

test('a member run from its folder keeps connections with members only', async () => {
  const { members } = await testnet(2)
  onTestFinished((await startMember(members[0].dir, { say: () => {} })).stop)
  const address = multiaddr(`/ip4/127.0.0.1/tcp/${members[0].port}`)

  const outsider = await startHost(await generateKeyPair('Ed25519'))
  await expect(outsider.dialProtocol(address, LINK.id)).rejects.toThrow()
  await eventually(() => expect(outsider.getConnections()).toEqual([]))

  const insider = await startHost((await readMemberFolder(members[1].dir)).privateKey)
  expect((await insider.dialProtocol(address, LINK.id)).status).toBe('open')
})
