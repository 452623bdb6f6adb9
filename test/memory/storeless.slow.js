import { expect, test } from 'vitest'
import { readTexts } from '../log/helpers.js'
import { bytes, eventually, text } from '../support/committee.js'
import { losses, Members, recovered, says } from './helpers.js'

const storeless = true

/** Marks are sent before any word, but on another stream. Two decisions later they have come. */
async function withHistory(n, options) {
  const members = await Members.start(n, { storeless, ...options })
  const [old] = await members.committee.agree('old')
  await members.service(0).append(bytes('entry'))
  for (const service of members.committee.services) await readTexts(service, 1)
  return { members, committee: members.committee, old }
}

test.each([
  [4, 'hash'],
  [2, 'hash'],
  [3, 'recursive'],
])('%i %s members restart one at a time, and keep their decisions and their log', async (n, protocol) => {
  const { members, committee, old } = await withHistory(n, { protocol })
  for (let member = 0; member < n; member++) {
    const restarted = await members.start(member)
    expect(text((await restarted.propose('old', bytes('another'))).value)).toBe(old)
    await recovered(restarted)
  }
  expect(new Set(await committee.agree('new')).size).toBe(1)
  expect(await members.service(0).append(bytes('next'))).toBe(1)
  expect(committee.faults).toEqual([])
})

test('members that all restart at once begin again', async () => {
  const { members, committee } = await withHistory(4)
  await members.stop(0, 1, 2, 3)
  for (const member of [0, 1, 2, 3]) await members.start(member)
  expect(new Set(await committee.agree('new')).size).toBe(1)
  expect(committee.services.flatMap(losses)).toEqual([])
})

test('a member restarts while another is down, and the three decide', async () => {
  const { members, committee } = await withHistory(4)
  await members.stop(3)
  await members.start(0)
  expect(new Set(await committee.agree('new')).size).toBe(1)
})

test('three of four restart together: they decide new IDs, and start no second log', async () => {
  const { members, committee } = await withHistory(4)
  await members.stop(0, 1, 2)
  for (const member of [0, 1, 2]) (await members.start(member)).append(bytes('second')).catch(() => {})
  expect(new Set(await committee.agree('new')).size).toBe(1)
  for (const member of [0, 1, 2]) {
    await says(members.service(member), /has no store.*t \+ 1 members attest/)
    expect(members.service(member).status().log.length).toBe(0)
  }
})

test('a service that is stopped and started again has lost nothing', async () => {
  const { members, committee } = await withHistory(4)
  await committee.nodes[0].stop()
  await committee.nodes[0].start()
  await members.stop(3)
  expect(new Set(await committee.agree('new')).size).toBe(1)
  await eventually(() => expect(committee.services.flatMap(losses)).toEqual([]))
})
