import { execFile } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { afterAll, expect } from 'vitest'

const MAIN = resolve('dist/src/cli/main.js')
export const cwd = mkdtempSync(join(tmpdir(), 'ocior-demo-'))
afterAll(() => rmSync(cwd, { recursive: true }))

export const FILES = {
  a: readFileSync('package-lock.json'),
  b: readFileSync('LICENSE'),
  empty: Buffer.alloc(0),
  megabyte: randomBytes(1_000_000),
  huge: Buffer.alloc(4 * 2 ** 20 + 1),
}
for (const [name, bytes] of Object.entries(FILES)) writeFileSync(join(cwd, name), bytes)

export function demo(call, input = '') {
  rmSync(join(cwd, 'won'), { force: true })
  return new Promise((done) => {
    const settle = (error, stdout, stderr) =>
      done({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr })
    execFile(process.execPath, [MAIN, 'demo', ...call.split(' ')], { cwd }, settle).stdin.end(input)
  })
}

/** `files` are names in FILES, with spaces between them. */
export async function expectDecision(protocol, nodes, crashed, files) {
  const { code, stdout } = await demo(
    `--protocol ${protocol} --nodes ${nodes} --crashed ${crashed} --out won --json ${files}`,
  )
  expect(code).toBe(0)
  const report = JSON.parse(stdout)
  const won = readFileSync(join(cwd, 'won'))
  expect(report.members.filter(({ down }) => down)).toHaveLength(crashed)
  expect(won.equals(FILES[report.members[report.winners[0]].proposal])).toBe(true)
  expect(report).toMatchObject({ size: won.length, sha256: createHash('sha256').update(won).digest('hex') })
}
