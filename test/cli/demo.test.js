import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { cwd, demo, expectDecision, FILES } from './demo.js'

test.each([
  ['recursive', 3, 0, 'empty'],
  ['hash', 4, 1, 'megabyte a'],
  ['relaxed', 6, 1, 'a b'],
])('%s with %i members, %i crashed, decides one of: %s', expectDecision)

test('a person sees the partition, who was down, whose value won and what it cost', async () => {
  const { stdout } = await demo('--protocol recursive --nodes 7 --crashed 2 --out won b -', 'typed')
  expect([FILES.b.toString(), 'typed']).toContain(readFileSync(join(cwd, 'won'), 'utf8'))
  for (const set of ['S_1: 7 members, tolerates 2, 2 down', '├─ S_2: 3 members', '└─ S_7: 2 members']) {
    expect(stdout).toContain(set)
  }
  expect(stdout).toMatch(/^down +node\d, node\d\nwinner +(b|standard input), from node\d/m)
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
