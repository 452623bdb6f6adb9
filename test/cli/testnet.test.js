// What the commands of a member do before any member runs.
import { existsSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createProgram } from '../../src/cli/program.ts'
import { describeStatus } from '../../src/cli/status-text.ts'
import { readMemberFolder } from '../../src/node/folder/folder.ts'
import { snapshot, testnet } from '../node/helpers.js'
import { ocior, scratch } from '../support/processes.js'

/** A prefix that runs a command with a shell's redirection. */
const redirected = (redirection) => ['sh', '-c', `exec "$@" ${redirection}`, 'sh']

/** Runs a command in this process, and resolves with what it prints. */
async function inProcess(...args) {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  const program = createProgram()
  for (const command of program.commands) command.configureOutput({ outputError: () => {} })
  await program.parseAsync(args.map(String), { from: 'user' })
  return log.mock.calls.join('\n')
}

test('without hosts a testnet is on loopback, uses 2N ports, and is never overwritten', async () => {
  const dir = join(await scratch(), 'net')
  const args = ['testnet', '--dir', dir, '--nodes', 2, '--base-port', 9000, '--protocol', 'relaxed']
  expect(await ocior(args)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`ocior run --dir ${dir}`),
  })
  for (const index of [0, 1]) {
    const { settings, committee } = await readMemberFolder(join(dir, `node${index}`))
    expect(committee.protocol).toBe('relaxed')
    expect(settings.listen).toEqual([`/ip4/127.0.0.1/tcp/${9000 + index}`])
    expect(settings.api).toEqual({ host: '127.0.0.1', port: 9002 + index })
  }
  const before = await snapshot(join(dir, 'node0'))
  expect(await ocior(args)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nothing is overwritten'),
  })
  expect(await snapshot(join(dir, 'node0'))).toEqual(before)
})

test('with --websockets each member has a second address, on N further ports', async () => {
  const args = ['--dir', await scratch(), '--nodes', 2, '--hosts', '192.0.2.1', '--websockets', '--json']
  const { members } = JSON.parse(await inProcess('testnet', ...args))
  const { committee, settings } = await readMemberFolder(members[1].dir)
  expect(members.map(({ webSocketPort }) => webSocketPort)).toEqual([7404, 7405])
  expect(settings.listen).toEqual(['/ip4/0.0.0.0/tcp/7401', '/ip4/0.0.0.0/tcp/7405/ws'])
  expect(committee.members[1].multiaddrs).toEqual(['/ip4/192.0.2.1/tcp/7401', '/ip4/192.0.2.1/tcp/7405/ws'])
})

test('hosts are used in a cycle, and a member listens without owning its public address', async () => {
  const hosts = '192.0.2.1, [2001:DB8:0::2],C.example.org'
  const printed = await inProcess(
    'testnet',
    '--dir',
    await scratch(),
    '--nodes',
    4,
    '--hosts',
    hosts,
    '--json',
  )
  const folders = await Promise.all(JSON.parse(printed).members.map(({ dir }) => readMemberFolder(dir)))
  const addresses = folders.map(({ committee, keyShare, settings }) => [
    ...committee.members.find(({ peerId }) => peerId === keyShare.peerId).multiaddrs,
    ...settings.listen,
  ])
  expect(addresses).toEqual([
    ['/ip4/192.0.2.1/tcp/7400', '/ip4/0.0.0.0/tcp/7400'],
    ['/ip6/2001:db8::2/tcp/7401', '/ip6/::/tcp/7401'],
    ['/dns/c.example.org/tcp/7402', '/ip4/0.0.0.0/tcp/7402', '/ip6/::/tcp/7402'],
    ['/ip4/192.0.2.1/tcp/7403', '/ip4/0.0.0.0/tcp/7403'],
  ])
})

test.each([
  ['--hosts', 'a.example.org:7400', '--base-port sets the ports'],
  ['--hosts', '192.0.2', 'no IP address or DNS name'],
  ['--hosts', '192.0.2.300', 'no IP address or DNS name'],
  ['--hosts', '0.0.0.0', 'Nobody can dial'],
  ['--hosts', ',', 'at least one host'],
  ['--hosts', 'a,b,c', '3 hosts for 2 members'],
  ['--base-port', '65533', 'at most 65532'],
])('testnet refuses %s %s and writes nothing', async (flag, value, advice) => {
  const dir = join(await scratch(), 'net')
  await expect(inProcess('testnet', '--dir', dir, '--nodes', 2, flag, value)).rejects.toThrow(advice)
  expect(existsSync(dir)).toBe(false)
})

test('a wrong call exits with 2 and one line that names the cure', async () => {
  const { dir, dirs } = await testnet(1)
  const empty = join(dir, 'empty.mjs')
  await writeFile(empty, '')
  for (const [args, advice, prefix] of [
    [['status', '--dir', dir], `such as --dir ${dirs[0]}`],
    [['run', '--dir', join(dir, 'nowhere')], 'does not exist'],
    [['run', '--dir', dirs[0], '--predicate', empty], 'exports no predicate'],
    [['get', '--dir', dirs[0], 'x'.repeat(257)], '1 to 256 UTF-8 bytes'],
    [['propose', '--dir', dirs[0], 'x', join(dir, 'no\nthing')], 'no such file'],
    [['propose', '--dir', dirs[0], 'x', '-'], 'standard input: it is a folder', redirected('< .')],
  ]) {
    const { code, stdout, stderr } = await ocior(args, { prefix })
    expect([code, stdout, stderr.split('\n')]).toEqual([2, '', [expect.stringContaining(advice), '']])
  }
})

test('output that cannot be written exits with 1 and one line', async () => {
  const { code, stderr } = await ocior(['--version'], { prefix: redirected('1</dev/null') })
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^error: Cannot write the output: .*\n$/)])
})

test('a call that does not parse points to the help of its command', async () => {
  for (const [args, line] of [
    [['bogus'], "error: unknown command 'bogus'. See: ocior --help\n"],
    [['status'], "error: required option '--dir <folder>' not specified. See: ocior status --help\n"],
  ]) {
    const program = createProgram()
    const writeErr = vi.fn()
    for (const command of [program, ...program.commands]) command.configureOutput({ writeErr })
    await expect(program.parseAsync(args, { from: 'user' })).rejects.toThrow()
    expect(writeErr.mock.calls).toEqual([[line]])
  }
})

test.each([
  ['status --dir=', 'Name a folder'],
  ['status --dir LICENSE', 'It is a file. Name a folder'],
  ['create --dir LICENSE/x --nodes 1 --listen /ip4/127.0.0.1/tcp/7400 --api-port 7400', 'another port'],
  ['create --dir LICENSE/x --nodes 1 --listen /ip4/127.0.0.1/tcp/7400/tls/ws', 'for WebSockets'],
  ['create --dir LICENSE/x --nodes 1 --listen /ip4/127.0.0.1/tcp/0 --listen /ip6/::1/tcp/0', 'other than 0'],
  [
    'create --dir LICENSE/x --nodes 1 --listen /ip4/127.0.0.1/tcp/0 --announce /dns/a/tcp/0/ws',
    'Nobody can dial',
  ],
  ['testnet --dir LICENSE/x --nodes 4 --base-port 65526 --websockets', 'need 12 ports'],
  ['demo --out -', 'Name a file'],
  ['demo --out=', 'Name a file'],
  ['demo --out nowhere/', 'Name a file'],
  ['demo --out LICENSE/won', 'its folder is missing'],
])('%s is a wrong call', async (call, advice) => {
  await expect(inProcess(...call.split(' '))).rejects.toMatchObject({
    name: expect.toBeOneOf(['CommanderError', 'UsageError']),
    message: expect.stringContaining(advice),
  })
})

test('status names a peer with another fingerprint, and keeps an ID on one line', () => {
  const described = describeStatus({
    peerId: 'A',
    fingerprint: 'aa',
    protocol: 'hash',
    links: [{ peerId: 'B', state: 'foreign', fingerprint: 'bb' }],
    log: { length: 0, waiting: 0 },
    instances: [{ id: 'x\ny', seconds: 4.2, waitingFor: '1 of 2 proposals' }],
  })
  expect(described).toContain(
    '0 of 1 connected; 1 of 2 members are in reach with this one, and deciding takes 2',
  )
  expect(described).toMatch(/B +foreign +it has another fingerprint, bb/)
  expect(described).toContain('"x\\ny"  waiting for 4 s: 1 of 2 proposals')
})
