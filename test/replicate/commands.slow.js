// Pruning through the commands and routes, and the key-value store as its users run it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { expect, onTestFinished, test } from 'vitest'
import { editJson, testnet } from '../node/helpers.js'
import { alone, expectError, start } from '../node/member.js'
import { eventually } from '../support/committee.js'
import { ocior } from '../support/processes.js'

const post = ({ call }, path, body) => call(path, { method: 'POST', body })
const failure = (code, pattern) => ({ code, stdout: '', stderr: expect.stringMatching(pattern) })

test('ocior prune drops entries, and a read of them names the first that is kept', async () => {
  const member = await alone()
  const command = (name, ...flags) => ocior([name, '--dir', member.dir, ...flags])
  for (const entry of 'abc') await post(member, '/v1/append', entry)
  expect(await command('prune', '--before', 2)).toMatchObject({ stdout: 'The log is kept from index 2.\n' })
  const gone = await member.call('/v1/log?from=1&follow=true')
  expect([gone.status, await gone.json()]).toMatchObject([410, { error: 'PrunedError', first: 2 }])
  expect(await command('log')).toMatchObject(failure(1, /--from 2/))
  expect(await command('log', '--from', 2)).toMatchObject({ code: 0, stdout: '2 "c"\n' })
  expect((await command('status')).stdout).toMatch(/length 3, kept from index 2/)
  expect(await (await post(member, '/v1/append', 'a')).json()).toEqual({ index: 0 })

  for (const query of ['', 'before=4', 'before=-1', 'before=1e3', 'keep=1']) {
    await expectError(post(member, `/v1/prune?${query}`), 400, 'BadRequestError')
  }
  expect(await command('prune')).toMatchObject(failure(2, /Say what to prune/))
  expect(await command('prune', '--before', 3, '--id', 'x')).toMatchObject(failure(2, /cannot be used with/))
  expect(await (await post(member, '/v1/prune?before=1')).json()).toEqual({ first: 2 })
})

test('ocior prune drops decided values, which stay listed and give 410', async () => {
  const member = await alone()
  const command = (name, ...flags) => ocior([name, '--dir', member.dir, ...flags])
  for (const id of 'wxyz') await member.propose(id, id)
  expect(await command('prune', '--keep-decisions', 2)).toMatchObject({
    stdout: 'Pruned 2 decided values.\n',
  })
  expect(await command('prune', '--id', 'z', '--json')).toMatchObject({ stdout: '{"pruned":1}\n' })
  await expectError(member.propose('w', 'again'), 410, 'PrunedError')
  for (const wait of ['', '&wait=0', '&wait=forever']) {
    await expectError(member.call(`/v1/decision?id=x${wait}`), 410, 'PrunedError')
  }
  expect(await command('get', 'z')).toMatchObject(failure(1, /"z" is decided, but its value has been pruned/))
  expect((await command('list')).stdout.trim().split('\n')).toHaveLength(4)
  for (const query of ['', 'id=y&keep=0', 'keep=all', 'id=mistyped']) {
    await expectError(post(member, `/v1/prune-decisions?${query}`), 400, 'BadRequestError')
  }
  expect(await (await member.call('/v1/decision?id=y')).text()).toBe('y')
})

test('retain in settings.json prunes both kinds, and a misspelt one is refused', async () => {
  const [dir] = (await testnet(1)).dirs
  await editJson(join(dir, 'settings.json'), { retain: { entires: 1 } })
  await expect(start(dir)).rejects.toThrow(/entires/)
  await editJson(join(dir, 'settings.json'), { retain: { entries: 1, decisions: 0 } })
  const member = await start(dir)
  for (const entry of 'abc') await post(member, '/v1/append', entry)
  await member.propose('x', 'value')
  await eventually(async () => {
    expect((await member.client.json('/v1/status')).log.first).toBe(2)
    await expectError(member.call('/v1/decision?id=x'), 410, 'PrunedError')
  })
})

/** `ask` types a command and gives the answer, and `end` closes the input and gives the exit code. */
function keyValue(dir) {
  const child = spawn(process.execPath, ['examples/key-value.js', dir], {
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  const closed = once(child, 'close').then(([code]) => code)
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  const kill = () => child.kill('SIGKILL') && closed
  onTestFinished(kill)
  const ask = async (line) => {
    child.stdin.write(`${line}\n`)
    return (await lines.next()).value
  }
  return { ask, kill, end: () => child.stdin.end() && closed }
}

test('of rival compare-and-sets in the key-value store one wins, and the data outlasts a kill of all', async () => {
  const { dirs } = await testnet(4)
  const before = dirs.map(keyValue)
  for (const value of ['red', 'blue', 'red']) expect(await before[0].ask(`set colour ${value}`)).toBe('true')
  // So large an entry makes a snapshot due, from which the members then start.
  expect(await before[0].ask(`set large ${'x'.repeat(2 ** 21 + 1)}`)).toBe('true')
  const rivals = await Promise.all(before.map(({ ask }, at) => ask(`cas colour red ${at}`)))
  expect(rivals.toSorted()).toEqual(['false', 'false', 'false', 'true'])
  await Promise.all(before.map(({ kill }) => kill()))

  const after = dirs.map(keyValue)
  const winner = `${rivals.indexOf('true')}`
  expect(await Promise.all(after.map(({ ask }) => ask('get colour')))).toEqual(Array(4).fill(winner))
  expect([await after[1].ask('get size'), await after[1].ask('set')]).toEqual([
    '(none)',
    expect.stringMatching(/^Type/),
  ])
  expect(await Promise.all(after.map(({ end }) => end()))).toEqual([0, 0, 0, 0])
})
