import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

const run = (file) => promisify(execFile)(process.execPath, [`examples/${file}`])

// That a process ends by itself also shows that stop() leaves no timer or socket behind.
test('embed.js decides one valid quote at all four nodes, and ends by itself', async () => {
  const lines = (await run('embed.js')).stdout.trim().split('\n')
  expect(lines).toEqual(Array(4).fill(lines[0]))
  expect(JSON.parse(lines[0])).toEqual({
    day: '2030-01-01',
    cents: expect.toBeOneOf([4200, 4201, 4202, 4203]),
  })
})

test('the replicated bank pays a signed transfer once, and refuses a forged one', async () => {
  const { stdout } = await run('replicated-bank.js')
  expect(stdout.trim().split('\n')).toEqual([
    'a transfer: alice has 70 left',
    'an overdraft: carol has less than 500',
    'a forged transfer: The predicate refuses the entry.',
    'a repeated transfer: alice has 70 left, as before',
    ...[0, 1, 2, 3].map((member) => `member ${member}: alice 80, bob 110, carol 110`),
  ])
})

test('no program in examples/ is left untested', () => {
  expect(readdirSync('examples').filter((file) => file.endsWith('.js'))).toEqual([
    'embed.js',
    'key-value.js', // in replicate/commands.slow.js
    'replicated-bank.js',
  ])
})
