import { execFile } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { afterAll, expect, test } from 'vitest'

const MAIN = resolve('dist/src/cli/main.js')
const cwd = mkdtempSync(join(tmpdir(), 'ocior-demo-'))
afterAll(() => rmSync(cwd, { recursive: true }))

const FILES = {
  a: readFileSync('package-lock.json'),
  b: readFileSync('LICENSE'),
  empty: Buffer.alloc(0),
  megabyte: randomBytes(1_000_000),
  huge: Buffer.alloc(4 * 2 ** 20 + 1),
}
for (const [name, bytes] of Object.entries(FILES)) writeFileSync(join(cwd, name), bytes)

function demo(call, input = '') {
  rmSync(join(cwd, 'won'), { force: true })
  return new Promise((done) => {
    const settle = (error, stdout, stderr) => done({ code: error?.code ?? 0, stdout, stderr })
    execFile(process.execPath, [MAIN, 'demo', ...call.split(' ')], { cwd }, settle).stdin.end(input)
  })
}

test.each([
  ['recursive', 1, 0, 'a b'],
  ['recursive', 2, 0, 'a b'],
  ['recursive', 3, 0, 'empty'],
  ['recursive', 4, 0, 'megabyte'],
  ['recursive', 5, 1, 'a b'],
  ['recursive', 10, 3, 'a b'],
  ['recursive', 16, 5, 'a b'],
  ['hash', 7, 2, 'a b'],
  ['hash', 4, 0, 'a'],
  ['relaxed', 6, 1, 'a b'],
  ['relaxed', 6, 0, 'a'],
])('%s with %i members, %i crashed, decides one of: %s', async (protocol, nodes, crashed, files) => {
  const { code, stdout } = await demo(
    `--protocol ${protocol} --nodes ${nodes} --crashed ${crashed} --out won --json ${files}`,
  )
  expect(code).toBe(0)
  const report = JSON.parse(stdout)
  const won = readFileSync(join(cwd, 'won'))
  expect(report.members.filter(({ down }) => down)).toHaveLength(crashed)
  expect(won.equals(FILES[report.members[report.winners[0]].proposal])).toBe(true)
  expect(report).toMatchObject({ size: won.length, sha256: createHash('sha256').update(won).digest('hex') })
})

test('a person sees the partition, who was down, whose value won and what it cost', async () => {
  const { stdout } = await demo('--protocol recursive --nodes 7 --crashed 2 --out won b -', 'typed')
  expect([FILES.b.toString(), 'typed']).toContain(readFileSync(join(cwd, 'won'), 'utf8'))
  for (const set of ['S_1: 7 members, tolerates 2, 2 down', '├─ S_2: 3 members', '└─ S_7: 2 members']) {
    expect(stdout).toContain(set)
  }
  expect(stdout).toMatch(/^down +members \d, \d\nwinner +(b|standard input), from members? \d/m)
  expect(stdout).toMatch(
    /^size +[\d,]+ bytes\nsha-256 +[0-9a-f]{64}\ntime +[\d,]+ ms\nmessages +[\d,]+\nsent +[\d,]+ bytes/m,
  )
})

test.each([
  ['--out won missing', /Cannot read missing: there is no such file/],
  ['--out won huge', /huge has 4194305 bytes.*allows 4194304/],
  ['--out won --nodes 6 --crashed 2', /tolerates 1 crashed, not 2/],
  ['--out won --protocol relaxed --crashed 1', /tolerates 0 crashed/],
  ['--out won --nodes 256', /from 1 to 255/],
  ['--out nowhere/won', /Cannot write nowhere\/won/],
])('demo %s is a wrong call, told in one line', async (call, message) => {
  const { code, stdout, stderr } = await demo(call)
  expect([code, stdout, stderr.trim().split('\n').length]).toEqual([2, '', 1])
  expect(stderr).toMatch(message)
  expect(existsSync(join(cwd, 'won'))).toBe(false)
})
