import { expect, onTestFinished } from 'vitest'
import { Client } from '../../src/node/api/client.ts'
import { readToken } from '../../src/node/folder/files.ts'
import { apiUrl } from '../../src/node/folder/presence.ts'
import { startMember } from '../../src/node/member.ts'
import { testnet } from './helpers.js'

export const LIMIT = 2 ** 21

/** Members in this process. The metrics are those of the last to start. */
export async function start(dir, options) {
  const lines = []
  const member = await startMember(dir, { say: (line) => lines.push(line), ...options })
  onTestFinished(member.stop)
  const [url, token] = [await apiUrl(dir), await readToken(dir)]
  const call = (path, init = {}) =>
    fetch(url + path, { ...init, headers: { authorization: `Bearer ${token}`, ...init.headers } })
  const propose = (id, body, init) =>
    call(`/v1/propose?id=${encodeURIComponent(id)}`, { method: 'POST', body, ...init })
  return { ...member, dir, url, token, lines, call, propose, client: new Client(dir) }
}

/** A committee of one decides whatever it proposes. */
export const alone = async (options) => start((await testnet(1, { maxValueSize: LIMIT })).dirs[0], options)

export async function expectError(answer, status, error) {
  const response = await answer
  expect([response.status, await response.json()]).toEqual([status, { error, message: expect.any(String) }])
}
