// What the page is given and what it concludes. test/release/browser-page.long.js has it in a browser.
import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { trendOf } from '../../page/trend.ts'
import { verdictOf } from '../../page/verdict.ts'
import { preview } from '../../page/words.ts'
import { Passes } from '../../src/node/api/passes.ts'
import { alone, expectError, LIMIT } from './member.js'

const as = (secret, method) => ({ method, headers: { authorization: `Bearer ${secret}` } })

test('a ticket buys the pass once, and the pass opens only the overview', async () => {
  const { call, url, token } = await alone()
  const refused = (path, init) => expectError(call(path, init), 401, 'UnauthorizedError')
  const page = await fetch(url)
  expect(page.headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'sha256-\S+';/)
  expect(await page.text()).not.toContain(token)

  const { ticket } = await (await call('/v1/page-ticket', { method: 'POST' })).json()
  await refused('/v1/overview', as(ticket))
  const { pass } = await (await call('/v1/page-pass', as(ticket, 'POST'))).json()
  await refused('/v1/page-pass', as(ticket, 'POST'))
  expect((await call('/v1/overview', as(pass))).status).toBe(200)
  for (const path of ['/v1/status', '/v1/log', '/v1/backup']) await refused(path, as(pass))
  for (const path of ['/v1/append', '/v1/change', '/v1/page-ticket', '/v1/page-pass'])
    await refused(path, as(pass, 'POST'))
  expect(new Passes(token).pass).toBe(pass)
  expect(new Passes(`${token}0`).pass).not.toBe(pass)
})

test('a ticket expires, and gives way to a hundred newer ones', () => {
  const now = vi.spyOn(performance, 'now').mockReturnValue(0)
  onTestFinished(() => now.mockRestore())
  const passes = new Passes('token')
  const tickets = Array.from({ length: 101 }, () => passes.newTicket())
  const admits = (ticket) => passes.admit(as(ticket), 'ticket')
  now.mockReturnValue(599_999)
  expect(['', ...tickets.slice(0, 2)].map(admits)).toEqual([false, false, true])
  now.mockReturnValue(600_000)
  expect(admits(tickets[2])).toBe(false)
})

test('the overview has the beginnings of the last entries, and none that is pruned', async () => {
  const { client } = await alone()
  const append = (text) => client.json('/v1/append', { body: Buffer.from(text) })
  const entries = async () => (await client.json('/v1/overview')).entries
  expect(await entries()).toEqual([])
  await append('first')
  expect(await entries()).toEqual([{ index: 0, size: 5, start: btoa('first') }])
  await Promise.all([...'abcdefgh'].map(append))
  await append('x'.repeat(LIMIT / 2))
  expect((await entries()).map(({ index }) => index)).toEqual([2, 3, 4, 5, 6, 7, 8, 9])
  await client.json('/v1/prune', { query: { before: '9' }, body: Buffer.alloc(0) })
  expect(await entries()).toEqual([{ index: 9, size: LIMIT / 2, start: btoa('x'.repeat(240)) }])
})

test('every metric and label that an alert rule names is served', async () => {
  const served = (await (await (await alone()).call('/metrics')).text()).split('\n')
  const named = [...readFileSync('prometheus/alerts.yml', 'utf8').matchAll(/\b(ocior_\w+)(\{.*?\})?/g)]
  expect(named.length).toBeGreaterThan(10)
  for (const [, name, labels] of named) {
    const series = labels ? `${name}${labels.replace('!=', '=')} ` : name
    expect(
      served.some((line) => line.startsWith(series) && line.split(/[ {]/)[0] === name),
      series,
    ).toBe(true)
  }
  expect(served).toEqual(expect.arrayContaining(['ocior_seat{state="member"} 1', 'ocior_members_needed 1']))
})

test('the verdict is never better than the worst that the member knows', () => {
  const link = (name, state = 'connected', recent = []) => ({ name, state, faults: { recent } })
  const judge = (links, more) => {
    const reached = 1 + links.filter(({ state }) => state === 'connected').length
    const quorum = { members: 4, needed: 3, reached }
    const calm = { peerId: 'A', name: 'a', seat: 'member', problems: [], instances: [] }
    const { tone, headline } = verdictOf({ ...calm, quorum, links, ...more })
    return `${tone}: ${headline}`
  }
  const all = [link('b'), link('c'), link('d')]
  const oneAway = all.with(0, link('b', 'missing'))
  expect(judge(all)).toBe('good: All is well')
  expect(judge(oneAway)).toBe('warn: Able to decide, but b is out of reach')
  expect(judge(oneAway.with(1, link('c', 'foreign')))).toBe('bad: Too few members to decide')
  expect(judge(all.with(2, link('d', 'connected', [{}])))).toBe(
    'warn: Able to decide, but d sent faulty messages',
  )
  expect(judge(all, { problems: [{ blocking: false }] })).toBe('warn: Able to decide, but there is 1 problem')
  expect(judge(all, { problems: [{ blocking: true }] })).toBe('bad: a is blocked')
  expect(judge(all, { failure: 'full' })).toBe('bad: a has stopped taking part')
  expect(judge(all, { instances: [{ seconds: 601 }, { seconds: 5 }] })).toBe(
    'warn: Able to decide, but 1 instance has waited over 10 min',
  )
  expect(judge([], { seat: 'newcomer', members: [{ peerId: 'A' }] })).toBe('bad: a has no key share')
  expect(judge([], { seat: 'leaving' })).toBe('note: a is leaving the committee')
})

test('a time in which nothing was decided has a rate of 0 and no decision time', () => {
  const samples = [0, 1, 1, 1, 1, 1, 1].map((busy, place) => ({
    secondsAgo: 12 - 2 * place,
    logLength: 100 + 30 * busy,
    decisions: 7 + 4 * busy,
    decisionSeconds: 1 + busy,
  }))
  const trend = trendOf(samples)
  expect(trend.map(({ entriesPerSecond }) => entriesPerSecond)).toEqual([15, 7.5, 5, 3.75, 3, 0])
  expect(trend.map(({ decisionMs }) => decisionMs)).toEqual([250, 250, 250, 250, 250, null])
})

test('an entry is shown as text only if it is text, even when it is cut within a character', () => {
  const of = (bytes, size = bytes.length) => preview(Buffer.from(bytes).toString('base64'), size).text
  expect(of(Buffer.from('café\nau lait'))).toBe('café↵au lait')
  expect(of(Buffer.from('café').subarray(0, 4), 5)).toBe('caf…')
  expect([of([0x63, 0xc3]), of([0, 1])]).toEqual(['63 c3', '00 01'])
})
