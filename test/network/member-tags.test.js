import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect, onTestFinished, test, vi } from 'vitest'
import { MemberTags } from '../../src/network/member-tags.ts'
import '../../src/platform/with-resolvers.ts'
import { startHost } from '../support/committee.js'

test("a member's tag outlasts the peer store's expiry, until the service stops", async () => {
  const { peerStore } = await startHost(await generateKeyPair('Ed25519'))
  const member = peerIdFromPrivateKey(await generateKeyPair('Ed25519'))
  const tags = new MemberTags(peerStore, [member])
  const DAY = 24 * 3_600_000
  vi.useFakeTimers({ toFake: ['Date', 'setInterval', 'clearInterval'] })
  onTestFinished(() => vi.useRealTimers())

  await tags.write()
  tags.keepRenewing()
  await vi.advanceTimersByTimeAsync(DAY)
  expect((await peerStore.get(member)).tags.get('ocior-member')).toMatchObject({ value: 100 })
  tags.stop()
  await vi.advanceTimersByTimeAsync(DAY)
  expect(await peerStore.has(member)).toBe(false)
})
