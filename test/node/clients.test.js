// The API's limits, on a server whose service is a stand-in.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { PassThrough } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { readBody } from '../../src/node/api/bodies.ts'
import { Budget } from '../../src/node/api/budget.ts'
import { connectionLimit, downloadBytes, SPARE_CONNECTIONS } from '../../src/node/api/limits.ts'
import { createServer } from '../../src/node/api/server.ts'
import { eventually } from '../support/committee.js'

const MiB = 2 ** 20
const AUTH = { authorization: 'Bearer token' }
const FILES = 128
const LIMIT = connectionLimit(FILES, 1)

const never = (signal) => once(signal, 'abort').then(() => signal.throwIfAborted())

async function serve(service, maxValueSize = 4 * MiB) {
  const status = () => ({
    quorum: { members: 1, needed: 1, reached: 1 },
    links: [],
    problems: [],
    instances: [],
    log: { length: 1, first: 0, waiting: 0, behind: 0 },
  })
  const committee = { protocol: 'hash', members: [{}], maxValueSize }
  const context = { service: { status, ...service }, committee, failure: () => undefined }
  const server = createServer(context, 'token', FILES)
  await server.listen({ host: '127.0.0.1', port: 0 })
  onTestFinished(() => server.close())
  const address = { host: '127.0.0.1', port: server.server.address().port }
  /** Resolves with the answer, which nobody reads yet. */
  const open = (path, headers = AUTH) =>
    new Promise((resolve, reject) => {
      request({ ...address, path, headers, agent: false }, resolve)
        .on('error', reject)
        .end()
    })
  const json = async (path, headers) => {
    const answer = await open(path, headers)
    return [answer.statusCode, JSON.parse(await buffer(answer))]
  }
  const socket = async () => {
    const opened = connect(address).on('error', () => {})
    onTestFinished(() => opened.destroy())
    await once(opened, 'connect')
    return opened
  }
  const connections = () =>
    new Promise((resolve) => server.server.getConnections((_, count) => resolve(count)))
  return { open, json, socket, connections }
}

const silentLog = {
  log: ({ signal }) => ({ [Symbol.asyncIterator]: () => ({ next: () => never(signal) }) }),
}

test('the usual limit of 1,024 files leaves room for hundreds of callers, and for the store and links', () => {
  expect(connectionLimit(1024, 16) - SPARE_CONNECTIONS).toBeGreaterThan(2 * 256)
  expect(connectionLimit(1024, 16)).toBeLessThan(1024 - 1024 / 5 - 4 * 15)
  expect(connectionLimit(Number.POSITIVE_INFINITY, 4)).toBe(10_000)
})

test('a request past the limit is refused, while health and status answer, until a client leaves', async () => {
  const { open, json } = await serve(silentLog)
  const followers = []
  for (let count = 0; count < LIMIT - SPARE_CONNECTIONS; count++)
    followers.push(await open('/v1/log?follow=true'))
  expect(followers.every(({ statusCode }) => statusCode === 200)).toBe(true)
  expect(await json('/v1/log?follow=true')).toMatchObject([429, { error: 'LimitError' }])
  expect((await json('/health', {}))[0]).toBe(200)
  expect((await json('/v1/status'))[0]).toBe(200)
  followers[0].destroy()
  await eventually(async () => expect((await open('/v1/log?follow=true')).statusCode).toBe(200))
})

test('idle connections give way, the oldest first and with the reason, and a waiting request stays', async () => {
  const decided = Promise.withResolvers()
  const asked = Promise.withResolvers()
  const decision = () => {
    asked.resolve()
    return decided.promise
  }
  const { open, json, socket, connections } = await serve({ decision })
  const waiting = open('/v1/decision?id=x&wait=forever')
  await asked.promise
  const first = buffer(await socket())
  for (let count = 0; count < 2 * LIMIT; count++) await socket()
  expect(String(await first)).toMatch(/^HTTP\/1.1 429 .*"error":"LimitError".*longest idle/s)
  expect(await connections()).toBeLessThanOrEqual(LIMIT)
  expect((await json('/health', {}))[0]).toBe(200)
  decided.resolve({ value: Buffer.from('value') })
  expect(String(await buffer(await waiting))).toBe('value')
})

test('pipelined requests count, and all end with their connection', async () => {
  const waiting = new Set()
  const decision = (id, { signal }) => {
    waiting.add(id)
    return never(signal).finally(() => waiting.delete(id))
  }
  const { json, socket } = await serve({ decision })
  const client = await socket()
  const ask = (id) =>
    client.write(
      `GET /v1/decision?id=${id}&wait=forever HTTP/1.1\r\nhost: x\r\nauthorization: Bearer token\r\n\r\n`,
    )
  for (let id = 0; id < LIMIT - SPARE_CONNECTIONS; id++) ask(id)
  await eventually(() => expect(waiting.size).toBe(LIMIT - SPARE_CONNECTIONS))
  expect((await json('/v1/decision?id=x&wait=0'))[0]).toBe(429)
  ask('one too many')
  await eventually(() => expect(waiting.size).toBe(0))
  expect((await json('/v1/decision?id=x&wait=0'))[0]).toBe(404)
})

test('readers that stall are made to let go of their entry, and still get all of it', async () => {
  const value = randomBytes(6 * MiB + 1)
  let reading = 0
  async function* log() {
    reading++
    try {
      yield { index: 0, value }
    } finally {
      reading--
    }
  }
  const { open } = await serve({ log }, value.length)
  const readers = []
  for (let count = 0; count < 4; count++) readers.push(await open('/v1/log'))
  expect(reading * 2 * value.length).toBeLessThanOrEqual(downloadBytes(value.length))
  await eventually(() => expect(reading).toBe(0))
  const expected = Buffer.from(`{"index":0,"value":"${value.toString('base64')}"}\n`)
  for (const reader of readers) expect((await buffer(reader)).equals(expected)).toBe(true)
})

test('stalled readers of a decision past the budget have it read again, and get all of it', async () => {
  const value = randomBytes(8 * MiB + 1)
  let reads = 0
  const decision = async () => ({ value, reads: reads++ })
  const { open } = await serve({ decision }, value.length)
  const readers = []
  for (let count = 0; count < 6; count++) readers.push(await open('/v1/decision?id=x'))
  expect(reads).toBe(6)
  for (const reader of readers) expect((await buffer(reader)).equals(value)).toBe(true)
  expect(reads).toBeGreaterThan(6)
})

test('when too much is arriving, the body that has paused longest is refused', async () => {
  const budget = new Budget(25_000)
  const [early, stalled, late] = [0, 1, 2].map(() => {
    const stream = Object.assign(new PassThrough(), { headers: {} })
    const body = readBody(stream, { bytes: 20_000, refusal: 'too large' }, budget)
    return { stream, outcome: body.then(({ length }) => length).catch(({ name }) => name) }
  })
  const send = ({ stream }, size) => {
    const taken = once(stream, 'data')
    stream.write(Buffer.alloc(size))
    return taken
  }
  await send(early, 5000)
  await send(stalled, 10_000)
  await send(early, 5000)
  await send(late, 10_000)
  expect(await stalled.outcome).toBe('LimitError')
  early.stream.end()
  expect(await early.outcome).toBe(10_000)
  await send(late, 10_001)
  expect(await late.outcome).toBe('ValueTooLargeError')
})
