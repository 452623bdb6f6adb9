import { rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { bytes, eventually, text } from '../support/committee.js'
import { occupy, scratch } from '../support/processes.js'
import { editJson, testnet } from './helpers.js'
import { alone, expectError, LIMIT, start } from './member.js'

test('every route but the health check refuses a request without the token', async () => {
  const { url, token, call, propose, lines } = await alone()
  for (const path of ['/v1/status', '/v1/decision?id=x', '/metrics', '/elsewhere']) {
    await expectError(fetch(url + path), 401, 'UnauthorizedError')
  }
  for (const authorization of [
    '',
    'Bearer',
    `Bearer ${token}0`,
    `Bearer ${token.slice(0, -1)}`,
    `Basic ${token}`,
  ]) {
    await expectError(propose('x', 'value', { headers: { authorization } }), 401, 'UnauthorizedError')
  }
  await expectError(call('/v1/decision?id=x&wait=0'), 404, 'UndecidedError')
  expect(await (await fetch(`${url}/health`)).json()).toEqual({ reached: 1, needed: 1, members: 1 })
  expect(lines.join()).not.toContain(token)
})

test('a body is raw bytes whatever its content type, from none up to the limit', async () => {
  const { propose } = await alone()
  const body = Uint8Array.of(0xff, 0, 0x7b, 0x80)
  for (const type of ['application/json', 'text/plain', 'application/x-www-form-urlencoded', 'no type;;']) {
    expect(await (await propose(type, body, { headers: { 'content-type': type } })).bytes()).toEqual(body)
  }
  for (const size of [0, LIMIT]) {
    const response = await propose(`size ${size}`, new Uint8Array(size))
    expect([response.status, (await response.bytes()).length]).toEqual([200, size])
  }
})

test('each mistake has its status and name', async () => {
  const { call, propose, client } = await alone({ predicate: (value) => value.length !== 1 })
  await expectError(propose('x', new Uint8Array(LIMIT + 1)), 413, 'ValueTooLargeError')
  await expectError(propose('x', 'a'), 422, 'InvalidValueError')
  for (const id of ['', 'é'.repeat(129)]) await expectError(propose(id, 'ab'), 400, 'InvalidIdError')
  for (const query of ['', 'id=%ff', 'id=100%', 'id=a&id=b', 'id=a&wiat=1', 'id=a&wait=soon']) {
    await expectError(call(`/v1/decision?${query}`), 400, 'BadRequestError')
  }
  await expectError(call('/v1/status?id=x'), 400, 'BadRequestError')
  await expectError(call('/v1/%zz'), 400, 'BadRequestError')
  await expectError(call('/v2/status'), 404, 'NoRouteError')
  const huge = client.bytes('/v1/propose', { query: { id: 'x' }, body: new Uint8Array(16 * LIMIT) })
  await expect(huge).rejects.toThrow(`limit of ${LIMIT} bytes`)
})

test('IDs stay plain text in URLs, keys, logs and metrics', async () => {
  const first = await alone()
  const ids = [
    '../x',
    'a/b',
    '.',
    '..',
    '%2F',
    '/',
    'a+b',
    'a b',
    'a&id=b#c',
    'x\ny',
    '\0',
    '\u202e\x9b',
    'é'.repeat(128),
  ]
  for (const id of ids) expect(await (await first.propose(id, `for ${id}`)).text()).toBe(`for ${id}`)
  expect(first.lines).toContain('decided "x\\ny", 7 bytes')
  expect(first.lines.join('')).not.toMatch(/[\p{Cc}\p{Cf}]/u)
  expect(await (await first.call('/metrics')).text()).not.toContain('../x')

  await first.stop()
  const { client } = await start(first.dir)
  for (const id of ids) expect(text(await client.bytes('/v1/decision', { query: { id } }))).toBe(`for ${id}`)
})

test('a client that hangs up stops only its wait, and the metrics count what follows', async () => {
  const { dirs } = await testnet(2)
  await editJson(join(dirs[0], 'settings.json'), { maxOpenInstances: 1 })
  const first = await start(dirs[0])
  const controller = new AbortController()
  const abandoned = first.propose('x', 'same', { signal: controller.signal }).catch(({ name }) => name)
  await eventually(async () => expect((await first.client.json('/v1/status')).instances).toHaveLength(1))
  controller.abort()
  expect(await abandoned).toBe('AbortError')
  await expectError(first.call('/health'), 503, 'NoQuorumError')
  await expectError(first.propose('y', 'value'), 429, 'LimitError')
  const undecided = async () => (await (await first.call('/v1/decision?id=x&wait=0.01')).json()).message
  expect(await undecided()).toContain("this member's store is whole")

  const second = await start(dirs[1])
  await eventually(async () => expect(await undecided()).toContain('1 of 2 proposals'))
  expect(await (await second.propose('x', 'same')).text()).toBe('same')
  expect(await (await first.call('/v1/decision?id=x&wait=forever')).text()).toBe('same')
  await eventually(async () => expect((await second.client.json('/v1/status')).instances).toEqual([]))

  const { bytesSent } = (await second.client.json('/v1/status')).traffic.abba
  await second.call('/metrics')
  expect((await (await second.call('/metrics')).text()).split('\n')).toEqual(
    expect.arrayContaining([
      'ocior_decision_seconds_count 1',
      'ocior_open_instances 0',
      'ocior_problems{kind="store"} 0',
      'ocior_log_behind 0',
      'ocior_links{state="connected"} 1',
      'ocior_faults_total{kind="malformed"} 0',
      'ocior_refused_requests_total 0',
      `ocior_sent_bytes_total{protocol="abba"} ${bytesSent}`,
    ]),
  )
})

test('a member that stops tells those who wait', async () => {
  const { client, stop } = await start((await testnet(2)).dirs[0])
  const waiting = client
    .bytes('/v1/propose', { query: { id: 'x' }, body: bytes('value') })
    .catch((error) => error)
  await eventually(async () => expect((await client.json('/v1/status')).instances).toHaveLength(1))
  await stop()
  expect((await waiting).message).toMatch(/stopped/)
})

test('members whose API has no chosen port share a host', async () => {
  const { dirs } = await testnet(2)
  for (const dir of dirs) await editJson(join(dir, 'settings.json'), { api: undefined })
  const members = [await start(dirs[0]), await start(dirs[1])]
  const decide = ({ client }) => client.bytes('/v1/propose', { query: { id: 'x' }, body: bytes('same') })
  expect((await Promise.all(members.map(decide))).map(text)).toEqual(['same', 'same'])
})

test('the client names a token that has changed or is gone', async () => {
  const { dir, client } = await alone()
  await writeFile(join(dir, 'api-token'), `ocior1_${'0'.repeat(64)}`)
  await expect(client.json('/v1/status')).rejects.toThrow(/api-token is refused.*restart/)
  await rm(join(dir, 'api-token'))
  await expect(client.json('/v1/status')).rejects.toThrow('api-token is missing')
})

test('the client gives a command that can be pasted, whatever the folder is called', async () => {
  const dir = join(await scratch(), "Ann's member")
  await rename((await testnet(1)).dirs[0], dir)
  const { client } = await start(dir)
  await writeFile(join(dir, 'api-token'), `ocior1_${'0'.repeat(64)}`)
  await expect(client.json('/v1/status')).rejects.toThrow(/ocior run --dir '.*Ann'\\''s member'$/)
})

test.each(['port', 'apiPort'])('a %s in use refuses to start, and leaves the folder free', async (which) => {
  const [member] = (await testnet(1)).members
  const squatter = await occupy(member[which])
  const { message } = await start(member.dir).catch((error) => error)
  await squatter.close()
  expect(message).toMatch(
    new RegExp(`^Cannot listen on 127.0.0.1:${member[which]}: the port is in use.*settings.json.$`),
  )
  expect((await start(member.dir)).lines.at(-1)).toContain('ready')
})
