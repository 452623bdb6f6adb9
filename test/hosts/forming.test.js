// Forming a committee across hosts. Multicast and wildcard addresses are tested here alone.
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { parseInvite } from '../../src/forming/invite.ts'
import { expectDecision, expectFolders, readJson } from '../forming/commands.js'
import { createNetwork, moveHost } from '../support/namespaces.js'
import { launch, scratch } from '../support/processes.js'

async function hostsWithFolders(count) {
  const root = await scratch()
  const { hosts } = createNetwork(count, onTestFinished)
  return hosts.map((host) => ({ ...host, dir: join(root, host.name) }))
}

const start = ({ dir, prefix }, command, ...rest) =>
  launch([command, '--dir', dir, '--listen', '/ip4/0.0.0.0/tcp/0', ...rest], { prefix })

test('members that listen on any address and port are listed where they can be reached', async () => {
  const hosts = await hostsWithFolders(4)
  const creator = start(hosts[0], 'create', '--nodes', 4)
  const invite = await creator.firstLine()
  const joiners = hosts.slice(1).map((host) => start(host, 'join', invite))
  const committee = await expectFolders(hosts, [creator, ...joiners])

  for (const { dir, address } of hosts) {
    const [{ peerId }, { listen }] = [
      await readJson(dir, 'key-share.json'),
      await readJson(dir, 'settings.json'),
    ]
    expect(listen).toEqual([expect.stringMatching(/^\/ip4\/0\.0\.0\.0\/tcp\/[1-9]/)])
    expect(committee.members).toContainEqual({ peerId, multiaddrs: [listen[0].replace('0.0.0.0', address)] })
  }
  await expectDecision(hosts)
})

test('with --mdns, and only then, members find each other at addresses that nobody told them', async () => {
  const hosts = await hostsWithFolders(4)
  const create = () => start(hosts[0], 'create', '--nodes', 4, '--mdns')
  const first = create()
  const invite = await first.firstLine()
  await first.stop()
  moveHost(hosts[0], '10.77.0.50')
  expect(parseInvite(invite).creator.multiaddrs).toEqual([expect.stringContaining('/10.77.0.1/')])

  const creator = create()
  const deaf = start(hosts[1], 'join', invite)
  const joiners = hosts.slice(2).map((host) => start(host, 'join', '--mdns', invite))
  await creator.says(/3 of 4/)
  await deaf.says(/Waiting for the creator/)
  const sockets = (host) => host.run('ss', '--udp', '--all', '--numeric')
  expect(sockets(hosts[2])).toContain(':5353')
  expect(sockets(hosts[1])).not.toContain(':5353')
  expect((await deaf.stop()).stderr).not.toContain('has arrived')
  await expectFolders(hosts, [creator, start(hosts[1], 'join', '--mdns', invite), ...joiners])

  for (const [index, host] of hosts.entries()) moveHost(host, `10.77.0.${100 + index}`)
  await expectDecision(hosts, '--mdns')
})
