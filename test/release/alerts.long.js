// The alert rules, as Prometheus's own promtool judges them.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'

const [RULES, CASES] = ['prometheus/alerts.yml', 'test/release/alerts.test.yml']

const promtool = (...args) => execFileSync('promtool', args, { encoding: 'utf8' })
const names = (file, pattern) => new Set(readFileSync(file, 'utf8').match(pattern))

test('promtool accepts the rules', () => {
  expect(promtool('check', 'rules', '--lint-fatal', RULES)).toMatch(/SUCCESS/)
})

test('each alert fires for its cause, and none for a healthy member', () => {
  expect(promtool('test', 'rules', CASES)).toMatch(/SUCCESS/)
  expect(names(CASES, /(?<=alertname="?)Ocior\w+/g)).toEqual(names(RULES, /(?<=alert: )\w+/g))
})
