// Members as separate processes, driven through the commands.
import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { testnet } from '../node/helpers.js'
import { launch, occupy, ocior, scratch } from '../support/processes.js'

const propose = (dir, id, input) => ocior(['propose', '--dir', dir, id, '-'], { input })
const oneError = (pattern) => expect.stringMatching(new RegExp(`^error: .*${pattern}.*\n$`))

test.each([
  ['recursive', 4, 'SIGINT'],
  ['relaxed', 6, 'SIGKILL'],
])(
  'a testnet running %s with %i members decides, and none outlives a %s',
  async (protocol, nodes, signal) => {
    const { dir, dirs } = await testnet(nodes, { protocol })
    const all = launch(['run', '--dir', dir, '--streams', 'shared'])
    await all.says(/all \d members are ready/)
    const values = dirs.map(() => randomBytes(100_000))
    const results = await Promise.all(dirs.map((dir, index) => propose(dir, '../x', values[index])))
    expect(results.map(({ code }) => code)).toEqual(dirs.map(() => 0))
    expect(results.every(({ bytes }) => bytes.equals(results[0].bytes))).toBe(true)
    expect(values.some((value) => value.equals(results[0].bytes))).toBe(true)

    // The members share its standard output, so this also waits for them.
    const { code, stderr } = await all.stop(signal)
    expect(code).toBe(signal === 'SIGKILL' ? null : 0)
    expect(stderr).toContain('node0 decided "../x", 100000 bytes')
    expect(dirs.filter((dir) => existsSync(join(dir, 'running.json')))).toEqual([])
  },
)

test('members running hash decide through a kill, and one that was away catches up', async () => {
  const { dirs, committee } = await testnet(4)
  const predicate = join(await scratch(), 'valid.mjs')
  await writeFile(predicate, 'setInterval(() => {}, 1000); export default (value) => value.length > 2')
  const run = (dir) => launch(['run', '--dir', dir, '--predicate', predicate])
  const running = dirs.slice(0, 3).map(run)
  await Promise.all(running.map((member) => member.says(/ready/)))

  const interrupted = launch(['propose', '--dir', dirs[0], 'a/b', '-'], { input: 'from 0' })
  await interrupted.says(/"a\/b" is waiting: 1 of 3 proposals/)
  const [human, json, refused, twice, none, absent] = await Promise.all([
    ocior(['status', '--dir', dirs[0]]),
    ocior(['status', '--dir', dirs[0], '--json']),
    propose(dirs[1], 'a/b', 'no'),
    run(dirs[0]).done,
    ocior(['get', '--dir', dirs[0], 'a/b']),
    ocior(['status', '--dir', dirs[3]]),
  ])
  expect(human.stdout).toMatch(/node3 +missing.*"a\/b"[^\n]*1 of 3 proposals; missing: .*node3/s)
  expect(JSON.parse(json.stdout).fingerprint).toBe(committee.fingerprint)
  expect(refused).toMatchObject({ code: 1, stdout: '', stderr: oneError('The predicate refuses') })
  expect(twice).toMatchObject({ code: 1, stderr: oneError('is in use') })
  expect(none).toMatchObject({ code: 1, stdout: '', stderr: oneError('no decision for "a/b" yet.*--wait') })
  expect(absent).toMatchObject({ code: 1, stderr: oneError('is not running.*ocior run') })

  await running[0].stop('SIGKILL')
  expect(await interrupted.done).toMatchObject({ code: 1, stderr: expect.stringContaining('stopped before') })
  running[0] = run(dirs[0])
  await running[0].says(/ready/)
  const results = await Promise.all([
    ocior(['get', '--dir', dirs[0], 'a/b', '--wait']),
    propose(dirs[1], 'a/b', 'from 1'),
    propose(dirs[2], 'a/b', 'from 2'),
  ])
  const decided = results[0].stdout
  expect(decided).toMatch(/^from [012]$/)
  expect(results).toMatchObject(Array(3).fill({ code: 0, stdout: decided }))

  // The command comes while the member is still starting.
  running.push(run(dirs[3]))
  expect(await ocior(['get', '--dir', dirs[3], 'a/b', '--wait'])).toMatchObject({ code: 0, stdout: decided })
  const stopped = await Promise.all(running.map((member) => member.stop('SIGTERM')))
  expect(stopped).toMatchObject(Array(4).fill({ code: 0, stderr: expect.stringMatching(/stopped\n$/) }))

  const store = join(dirs[0], 'store')
  const log = join(
    store,
    (await readdir(store)).find((name) => name.endsWith('.log')),
  )
  const sound = await readFile(log)
  await writeFile(log, sound.with(-1, sound.at(-1) ^ 1))
  expect(await run(dirs[0]).done).toMatchObject({ code: 1, stderr: oneError('The store is damaged') })
})

test('a testnet stops with the reason if one member cannot start', async () => {
  const { dir, members } = await testnet(2)
  onTestFinished((await occupy(members[1].apiPort)).close)
  const { code, stderr } = await ocior(['run', '--dir', dir])
  expect(code).toBe(1)
  expect(stderr).toMatch(/error: node1 cannot start: .*the port is in use.*\n$/)
})

test('a member that cannot write to its store reports no decision, and exits with the reason', async () => {
  const [dir] = (await testnet(1)).dirs
  const member = launch(['run', '--dir', dir], { fileBlocks: 200 })
  await member.says(/ready/)
  const failed = expect.stringMatching(/error: Cannot write to the store: .*File too large.*\n$/)
  expect(await propose(dir, 'x', randomBytes(1_000_000))).toMatchObject({
    code: 1,
    stdout: '',
    stderr: failed,
  })
  expect(await member.done).toMatchObject({ code: 1, stderr: failed })

  await launch(['run', '--dir', dir]).says(/ready/)
  expect(await propose(dir, 'x', 'smaller')).toMatchObject({ code: 0, stdout: 'smaller' })
})
