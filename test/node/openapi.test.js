// The API's description, held against the server and against a client that is generated from it.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { expect, test } from 'vitest'
import * as z from 'zod'
import { alone, expectError } from './member.js'

test('the description has every route that the server has, and no other', async () => {
  const served = []
  const watch = ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url }) => served.push(`${method} ${url}`))
  subscribe('fastify.initialization', watch)
  const { client, url } = await alone().finally(() => unsubscribe('fastify.initialization', watch))
  const { paths } = await client.json('/v1/openapi.json')
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      method: method.toUpperCase(),
      path,
      ...operation,
    })),
  )
  expect(operations.map(({ method, path }) => `${method} ${path}`).sort()).toEqual(
    served.filter((route) => !route.startsWith('HEAD')).sort(),
  )
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(operations.length)

  const open = operations.filter(({ responses }) => !(401 in responses))
  expect(open.map(({ path }) => path).sort()).toEqual(['/', '/health'])
  for (const { method, path } of operations.filter((operation) => !open.includes(operation))) {
    await expectError(fetch(url + path, { method }), 401, 'UnauthorizedError')
  }
  expect(paths['/v1/log'].get.parameters).toMatchObject([
    { name: 'from', required: false, schema: { type: 'integer', minimum: 0 } },
    { name: 'limit', required: false, schema: { type: 'integer' } },
    { name: 'follow', required: false, schema: { type: 'boolean', default: false } },
  ])
  expect(paths['/v1/prune'].post.parameters).toMatchObject([{ name: 'before', required: true }])
})

test('answers have the fields that the description gives them, and no other', async () => {
  const { client, call } = await alone()
  const { paths, components } = await client.json('/v1/openapi.json')
  const strict = (_, value) => {
    if (value?.$ref) return strict(_, components.schemas[value.$ref.split('/').at(-1)])
    return value?.properties ? { ...value, additionalProperties: false } : value
  }
  for (const [route, body] of [
    ['/v1/append', 'one'],
    ['/v1/append-many', '{"entries":["dHdv"]}'],
    ['/v1/abandon?id=x', ''],
    ['/v1/prune-decisions?keep=1', ''],
    ['/v1/decision?id=x&wait=0'],
    ['/v1/sync'],
    ['/v1/entries'],
    ['/v1/committee'],
    ['/v1/overview'],
    ['/health'],
  ]) {
    const method = body === undefined ? 'get' : 'post'
    const response = await call(route, { method, body })
    const { schema } =
      paths[route.split('?')[0]][method].responses[response.status].content['application/json']
    const described = z.fromJSONSchema(JSON.parse(JSON.stringify(schema, strict)), {
      defaultTarget: 'openapi-3.0',
    })
    expect(described.safeParse(await response.json()).error, route).toBeUndefined()
  }
})

test('a flag may be written in any case, and a wrong parameter is named', async () => {
  const { call } = await alone()
  await call('/v1/append', { method: 'POST', body: 'one' })
  const following = await call('/v1/log?follow=True&from=1&limit=1')
  await call('/v1/append', { method: 'POST', body: 'two' })
  expect(await following.json()).toEqual({ index: 1, value: btoa('two') })
  expect(await (await call('/v1/log?follow=FALSE&from=2')).text()).toBe('')
  for (const [method, route, message] of [
    ['GET', '/v1/log?follow=maybe', 'follow must be true or false.'],
    ['GET', '/v1/log?from=1e3', 'from must be a whole number of at least 0.'],
    ['GET', '/v1/log?from=9007199254740993', 'from must be a whole number of at least 0.'],
    ['GET', '/v1/decision', 'id is missing. Name the instance, as in ?id=block-7.'],
    ['GET', '/v1/decision?id=x&wait=86401', 'wait must be 0 to 86400 seconds, or forever.'],
    ['POST', '/v1/prune', 'before is missing. Name the first entry to keep, as in ?before=1000.'],
  ]) {
    expect((await (await call(route, { method })).json()).message).toBe(`The parameter ${message}`)
  }
})

test('a page of entries is one JSON document, whether it has none, few or long ones', async () => {
  const { client } = await alone()
  const values = ['one', 'x'.repeat(200_000), '', 'four']
  for (const value of values) await client.json('/v1/append', { body: Buffer.from(value) })
  const all = values.map((value, index) => ({ index, value: btoa(value) }))
  const page = async (query) => (await client.json('/v1/entries', { query })).entries
  expect(await page()).toEqual(all)
  expect(await page({ from: '1', limit: '1' })).toEqual([all[1]])
  expect([await page({ from: '9' }), await page({ limit: '0' })]).toEqual([[], []])
})
