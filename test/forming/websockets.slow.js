import { join } from 'node:path'
import { expect, test } from 'vitest'
import { launch, scratch } from '../support/processes.js'
import { expectDecision, expectFolders, readJson } from './commands.js'

const [TCP, WEBSOCKET] = ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws']

test('members listen on WebSockets, beside TCP or alone, and keep their ports when they resume', async () => {
  const root = await scratch()
  const members = ['creator', 'joiner'].map((name) => ({ dir: join(root, name) }))
  const create = () => launch(['create', '--dir', members[0].dir, '--nodes', 2, '--listen', WEBSOCKET])
  const first = create()
  const invite = await first.firstLine()
  await first.stop()
  const joiner = launch(['join', '--dir', members[1].dir, '--listen', WEBSOCKET, '--listen', TCP, invite])
  const committee = await expectFolders(members, [create(), joiner])

  const kinds = []
  for (const { dir } of members) {
    const [{ peerId }, { listen }] = [
      await readJson(dir, 'key-share.json'),
      await readJson(dir, 'settings.json'),
    ]
    const { multiaddrs } = committee.members.find((member) => member.peerId === peerId)
    expect(multiaddrs.toSorted()).toEqual(listen.toSorted())
    kinds.push(listen.map((address) => address.replace(/\/tcp\/[1-9]\d+/, '/tcp/0')))
  }
  expect(kinds).toEqual([[WEBSOCKET], [WEBSOCKET, TCP]])
  await expectDecision(members)
})
