// A testnet whose members carry the probe, and its API as functions.
import { once } from 'node:events'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { Testnet } from '../support/testnet.js'

/** The smallest committees that tolerate a fault. */
export const COMMITTEES = [
  ['hash', 4],
  ['recursive', 4],
  ['relaxed', 6],
]

export const MiB = 2 ** 20
export const report = (line) => process.stdout.write(`${line}\n`)

/** With `transcribe`, the members write what they say to the file `transcript`. */
export async function probedTestnet(protocol, n, { transcribe = false, ...init } = {}) {
  const testnet = await Testnet.write(protocol, n, init)
  onTestFinished(() => testnet.remove())
  const transcript = join(testnet.dir, 'transcript')
  const probe = new URL('probe.js', import.meta.url)
  if (transcribe) probe.searchParams.set('transcript', transcript)

  const call = async (member, path, init) => {
    const response = await testnet.request(member, `/v1/${path}`, init)
    const body = await response.text()
    expect(response.status, body).toBe(200)
    return body
  }
  return Object.assign(testnet, {
    nodeFlags: ['--expose-gc', `--import=${probe}`],
    transcript,
    propose: (member, id, body) => call(member, `propose?id=${id}`, { method: 'POST', body }),
    decision: (member, id, wait) => call(member, `decision?id=${id}&wait=${wait}`),
    status: async (member) => JSON.parse(await call(member, 'status')),
  })
}

/** Each of `members` proposes, and all get the same value. */
export async function agree(testnet, members, id) {
  const propose = (member) => testnet.propose(member, id, `${id} by ${member.port}`.padEnd(250, '.'))
  expect(new Set(await Promise.all(members.map(propose))).size).toBe(1)
}

/** Calls `work` with each number from `from` to before `to`, `width` of them at a time. */
export function inParallel(from, to, width, work) {
  let next = from
  const worker = async () => {
    while (next < to) await work(next++)
  }
  return Promise.all(Array.from({ length: width }, worker))
}

/** `held` is the bytes of heap and buffers that outlast a garbage collection. */
export async function measure({ child }) {
  child.send('measure')
  return (await once(child, 'message'))[0]
}
