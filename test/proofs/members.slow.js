// Proofs from running members: the library, the stored formats, HTTP and the commands.
import { cp, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect, onTestFinished, test, vi } from 'vitest'
import { sha256 } from '#sha256'
import { Engine } from '../../src/engine/engine.ts'
import { rootOf } from '../../src/merkle/merkle.ts'
import { Requests } from '../../src/network/requests.ts'
import { levelStore } from '../../src/node/index.ts'
import { Proofs } from '../../src/proofs/proofs.ts'
import { verify, verifyHead } from '../../src/verify/index.ts'
import { MapStore, settled } from '../log/helpers.js'
import { testnet } from '../node/helpers.js'
import { expectError, start } from '../node/member.js'
import { bytes, eventually, startHost, TestCommittee } from '../support/committee.js'
import { ocior, scratch } from '../support/processes.js'
import { handOver, newKeys, seat } from './helpers.js'

const appendAll = (service, texts) => Promise.all(texts.map((text) => service.append(bytes(text))))

test('members with keys of every type prove decisions, entries and heads, down to t + 1 of them', async () => {
  const odd = await Promise.all([generateKeyPair('secp256k1'), generateKeyPair('RSA', 2048)])
  const members = Object.assign(new TestCommittee(), await seat([...odd, ...(await newKeys(2))]))
  const { committee, keys } = members
  for (const member of keys.keys()) await members.start(member)
  const [decided] = await members.agree('block 7')
  const [one, other] = members.services
  const empty = await one.head()
  const texts = Array.from({ length: 600 }, (_, number) => `entry ${number}`)
  const indices = await appendAll(one, texts)
  const proofs = await Promise.all(indices.slice(-40).map((index) => other.prove({ index })))
  for (const [at, proof] of proofs.entries()) {
    await verify(committee, proof, bytes(texts.at(at - 40)), { index: indices.at(at - 40) })
  }
  await expect(one.prove({ index: 600 })).rejects.toThrow(
    new RangeError("There is no entry 600: the log's length is 600."),
  )
  await settled(members)

  await members.leaveOnly(odd.map((key) => keys.indexOf(key)))
  for (const service of members.services) {
    await verify(committee, await service.prove({ id: 'block 7' }), bytes(decided), { id: 'block 7' })
    await verify(committee, await service.prove({ index: indices[300] }), bytes(texts[300]))
    const middle = await service.head({ length: 257, since: 0 })
    expect(await verifyHead(committee, middle, empty)).toMatchObject({ length: 257 })
    expect(await verifyHead(committee, await service.head({ since: 257 }), middle)).toMatchObject({
      length: 600,
    })
  }
  expect(members.faults).toEqual([])
})

test('bad calls are refused, and calls that wait are bounded, can be aborted and end with the service', async () => {
  const members = await TestCommittee.start(4, { down: [1, 2, 3] })
  const [service] = members.services
  for (const subject of [undefined, {}, { id: 'x', index: 0 }, { index: -1 }, { index: '0' }]) {
    await expect(service.prove(subject)).rejects.toThrow(TypeError)
  }
  for (const options of [{ length: 0.5 }, { since: -1 }, { length: 1, since: 2 }]) {
    await expect(service.head(options)).rejects.toThrow(TypeError)
  }
  await expect(service.prove({ id: '' })).rejects.toMatchObject({ name: 'InvalidIdError' })
  await expect(service.head({ signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
    name: 'TimeoutError',
  })

  const calls = [
    service.prove({ id: 'open' }),
    ...Array.from({ length: 1023 }, () => service.prove({ index: 0 })),
  ]
  const ends = Promise.all(calls.map((call) => call.catch(({ name }) => name)))
  await expect(service.head()).rejects.toMatchObject({ name: 'LimitError' })
  await members.nodes[0].stop()
  expect(new Set(await ends)).toEqual(new Set(['NotRunningError']))
})

test('one other member is enough although it lags and cannot catch up, and a faulty one is reported', async () => {
  const stores = Array.from({ length: 4 }, () => new MapStore())
  const members = await TestCommittee.start(4, { service: (member) => ({ store: stores[member] }) })
  const { committee, nodes } = members
  const [service] = members.services
  await service.append(bytes('old'))
  await settled(members)
  await nodes[1].stop()
  await service.append(bytes('new'))
  for (const member of [2, 3]) await nodes[member].stop()
  await members.start(1, { store: stores[1] })

  const liar = await startHost(members.keys[2])
  const init = {
    name: 'proof',
    maxQuestion: 1024,
    maxAnswer: 100,
    allowed: () => true,
    answer: () => new Uint8Array(65),
  }
  const requests = new Requests(liar.components, init)
  await requests.start()
  await liar.dial(nodes[0].getMultiaddrs())
  await expect(requests.ask(nodes[0].peerId.toString(), bytes('sign this\n'))).rejects.toThrow('refused')

  const { signers } = await verify(committee, await service.prove({ index: 0 }), bytes('old'))
  expect(signers).toEqual(committee.members.slice(0, 2).map(({ peerId }) => peerId))
  const faults = members.faults.map(({ peerId, kind, protocol }) => [peerId.toString(), kind, protocol])
  expect(faults).toEqual(['malformed', 'invalid'].map((kind) => [liar.peerId.toString(), kind, 'proof']))
  await requests.stop()
})

test('an outsider gets no signature', async () => {
  const { nodes, services } = await TestCommittee.start(1)
  const [text] = /^.*?\n(?=\n)/s.exec(await services[0].head())
  const outsider = await startHost()
  await outsider.dial(nodes[0].getMultiaddrs())
  const requests = new Requests(outsider.components, { name: 'proof', maxAnswer: 100 })
  await expect(requests.ask(nodes[0].peerId.toString(), bytes(text))).rejects.toThrow()
})

test('after a change of members the new ones sign, under the first origin, and no old head is used again', async () => {
  const first = await seat(await newKeys(4))
  const second = await handOver(first, await seat([first.keys[0], ...(await newKeys(3))]), 3)
  const newcomer = second.keys.find((key) => key !== first.keys[0])
  const hosts = await Promise.all([first.keys[0], first.keys[1], newcomer].map((key) => startHost(key)))
  const tree = { root: () => rootOf(sha256(bytes('\0entry'))), runPath: () => [] }
  let { chain } = first
  const all = hosts.map(
    ({ components }) => new Proofs(components, { chain: () => chain, length: () => 1, tree: () => tree }),
  )
  await Promise.all(all.map((proofs) => proofs.start()))
  for (const host of hosts.slice(1)) await hosts[0].dial(host.getMultiaddrs())

  const check = async ({ committee }) =>
    (await verify(committee, await all[0].entry(0), bytes('entry'))).committee
  expect(await check(first)).toBe(first.committee.fingerprint)
  chain = second.chain
  for (const seated of [first, second]) expect(await check(seated)).toBe(second.committee.fingerprint)
})

// A fixture has one member's key only, so its stored decisions and log go to the members of a new committee.
test.each([
  ['members', 1],
  ['members-2', 2],
])('what fixtures/%s stored can be proved', async (folder, version) => {
  const dir = await scratch()
  await cp(fileURLToPath(new URL(`../fixtures/${folder}/hash/store`, import.meta.url)), dir, {
    recursive: true,
  })
  const old = levelStore(dir)
  await old.open()
  const stored = []
  for await (const entry of old.entries(''))
    if (/^(decided|decision|log)\//.test(entry[0])) stored.push(entry)
  await old.close()

  const members = await TestCommittee.deal(4)
  const { committee } = members
  for (const member of [0, 1]) {
    const format = { version, committee: committee.fingerprint, peerId: committee.members[member].peerId }
    await members.start(member, {
      store: new MapStore([['format', bytes(JSON.stringify(format))], ...stored]),
    })
  }
  const [service] = members.services
  await verify(committee, await service.prove({ id: 'done' }), bytes('the decision'), { id: 'done' })
  await verify(committee, await service.prove({ index: 0 }), bytes('an entry'), { index: 0 })
})

test('a decision that every member has pruned can be proved', async () => {
  const started = vi.spyOn(Engine.prototype, 'start')
  onTestFinished(() => started.mockRestore())
  const { dirs, committee } = await testnet(4)
  const members = await Promise.all(dirs.map((dir) => start(dir)))
  await Promise.all(members.map((member) => member.propose('x', 'the value')))
  for (const engine of started.mock.contexts) {
    await eventually(() => {
      engine.prune('ax')
      expect(engine.journal.isPruned('ax')).toBe(true)
    })
  }
  // The next write takes the deletions to the disk.
  await Promise.all(members.map((member) => member.propose('y', 'another')))
  expect(started.mock.contexts.map(({ journal }) => journal.decision('ax'))).toEqual(Array(4).fill(undefined))
  await verify(
    committee,
    await members[0].client.bytes('/v1/proof', { query: { id: 'x' } }),
    bytes('the value'),
  )
})

test('the routes and commands give proofs that the commands verify', async () => {
  const { dir, dirs } = await testnet(1)
  const member = await start(dirs[0])
  const append = (body) => member.call('/v1/append', { method: 'POST', body })
  await Promise.all([member.propose('block 7', 'the block'), append('the entry')])
  const save = async (name, contents) => writeFile(join(dir, name), contents).then(() => join(dir, name))
  const get = async (name, ...args) => save(name, (await ocior([...args, '--dir', member.dir])).bytes)
  const check = (command, ...args) =>
    ocior([command, '--committee', join(member.dir, 'committee.json'), ...args])

  const [decision, entry, head] = await Promise.all([
    get('decision', 'prove', '--id', 'block 7'),
    get('entry', 'prove', '--index', 0),
    get('head', 'head'),
  ])
  await append('another')
  const [later, block] = [await get('later', 'head', '--since', 1), await save('block', 'the block')]
  const windows = await save('windows', `\ufeff${(await readFile(entry, 'utf8')).replaceAll('\n', '\r\n')}`)
  const says = (code, stream, pattern) => ({ code, [stream]: expect.stringMatching(pattern) })
  expect(
    await Promise.all([
      check('verify', decision, block),
      check('verify', '--json', windows, await save('value', 'the entry')),
      check('verify-head', '--earlier', head, later),
      check('verify', entry, block),
      check('verify', '--id', 'block 8', decision, block),
      check('verify', block, decision),
      ocior(['prove', '--dir', member.dir]),
    ]),
  ).toMatchObject([
    says(0, 'stdout', /the decision of "block 7"/),
    says(0, 'stdout', /^{"index":0,"committee"/),
    says(0, 'stdout', /extends the earlier one.*length 2/),
    says(1, 'stderr', /for other bytes/),
    says(1, 'stderr', /not for the decision "block 8"/),
    says(1, 'stderr', /order of the arguments/),
    says(2, 'stderr', /--id/),
  ])

  expect((await member.call('/v1/head')).headers.get('content-type')).toBe('text/plain; charset=utf-8')
  await expectError(member.call('/v1/proof?id=mistyped'), 404, 'UndecidedError')
  await expectError(member.call('/v1/proof?id='), 400, 'InvalidIdError')
  for (const path of ['proof?index=2', 'head?length=3', 'head?since=3']) {
    await expectError(member.call(`/v1/${path}`), 404, 'NotLoggedError')
  }
  for (const path of ['proof', 'proof?id=x&index=0', 'proof?index=-1', 'head?length=1&since=2']) {
    await expectError(member.call(`/v1/${path}`), 400, 'BadRequestError')
  }
})
