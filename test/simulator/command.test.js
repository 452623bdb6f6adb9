import { spawnSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Command } from 'commander'
import { afterAll, afterEach, describe, expect, it, vi } from 'vitest'
import { Verdicts } from '../../protocols/core/verdicts.ts'
import { addSimulate } from '../../src/cli/simulate.ts'
import { campaignRun } from '../../src/simulator/campaign.ts'
import { replayCommand } from '../../src/simulator/settings.ts'
import { runAll } from '../../src/simulator/simulate.ts'

const folder = mkdtempSync(join(tmpdir(), 'ocior-simulate-'))
afterAll(() => rmSync(folder, { recursive: true }))
afterEach(() => vi.restoreAllMocks())

function spawn(line) {
  return spawnSync(process.execPath, ['dist/src/cli/main.js', 'simulate', ...line.split(' ')], {
    encoding: 'utf8',
  })
}

/** In this process, so that a test can break the protocol under it. */
async function call(line, ...more) {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  const program = new Command().exitOverride()
  addSimulate(program)
  const words = [...line.split(' ').slice(1), ...more]
  const error = await program.parseAsync(words, { from: 'user' }).then(
    () => undefined,
    (error) => error,
  )
  return { output: log.mock.lastCall?.[0], error }
}

describe('ocior simulate', () => {
  it('prints runs, violations and the four means as JSON', () => {
    const { status, stdout } = spawn('--nodes 6 --protocol relaxed --schedule lockstep --runs 2 --json')
    expect(status).toBe(0)
    const [messages, bytes] = [expect.any(Number), expect.any(Number)]
    expect(JSON.parse(stdout)).toEqual({
      runs: 2,
      violations: [],
      wins: { honest: 2, faulty: 0, byMember: expect.any(Array) },
      messages,
      bytes,
      delays: 10,
      coins: 1,
    })
  })

  it('takes more faulty members than t as a wrong call', () => {
    expect(spawn('--nodes 7 --faulty 3')).toMatchObject({
      status: 2,
      stdout: '',
      stderr:
        'error: hash with 7 nodes tolerates 2 faulty, not 3. Lower that number, or use at least 10 nodes.\n',
    })
  })

  it('tells a person what was sent, who was faulty and whose value won', async () => {
    const { output } = await call('ocior simulate --nodes 7 --adversary silent')
    expect(output).toMatch(/^hash, 7 members, 2 faulty \(silent\), random schedule\n/)
    expect(output).toMatch(/hash-dispersal +[\d,]+ +[\d,]+\n/)
    expect(output).toMatch(
      /Faulty members: \d, \d\nAll honest members decided member \d’s value. No violations.$/,
    )
  })

  it('fails on a violation, with a command that replays it', async () => {
    vi.spyOn(Verdicts.prototype, 'of').mockReturnValue(true)
    const { output, error } = await call('ocior simulate --adversary invalid-value --runs 20 --json')
    const [first] = JSON.parse(output).violations
    expect(first.kind).toBe('invalid')
    expect(error).toMatchObject({ name: 'Error', message: expect.stringContaining(first.replay) })
    expect(JSON.parse((await call(first.replay, '--json')).output).violations).toEqual([first])
  })

  it("replays the campaign's runs exactly", async () => {
    for (let seed = 7; seed < 400; seed += 19) {
      const settings = campaignRun(seed)
      const { output } = await call(replayCommand(settings), '--json')
      expect(JSON.parse(output)).toEqual(await runAll(settings))
    }
  })

  it('draws a row for each member, its phases, and a mark for each honest decision', async () => {
    const file = join(folder, 'run.svg')
    await call('ocior simulate --nodes 7 --adversary silent --timeline', file)
    const drawing = readFileSync(file, 'utf8')
    expect(drawing.match(/>member \d</g)).toHaveLength(7)
    expect(drawing.match(/<title>dispersal</g)).toHaveLength(5)
    // One more is in the legend.
    expect(drawing.match(/class="decision"/g)).toHaveLength(5 + 1)
    expect(drawing).not.toMatch(/NaN|undefined/)
  })

  it.each(['hash', 'relaxed'])(
    'marks the leader of %s, which wins a run without faults',
    async (protocol) => {
      const file = join(folder, 'leader.svg')
      for (const seed of [1, 2, 3]) {
        const flags = `--protocol ${protocol} --nodes 6 --schedule lockstep --seed ${seed} --json --timeline`
        const { wins } = JSON.parse((await call(`ocior simulate ${flags}`, file)).output)
        const badges = readFileSync(file, 'utf8').matchAll(
          />member (\d)<.*\n.*\n.*"badge".*\n.*>(.*)<\/text>/g,
        )
        expect([...badges].map(([, member, label]) => [Number(member), label])).toEqual([
          [wins.byMember.indexOf(1), '1st leader'],
        ])
      }
    },
  )

  it('tallies whose value won', async () => {
    const silent = await call('ocior simulate --adversary silent --runs 8')
    expect(silent.output).toMatch(/any honest member +8 +100.0%\n +any faulty member +0 +0.0%\n +member 0 /)
    const { wins } = JSON.parse(
      (await call('ocior simulate --adversary flip --schedule lockstep --runs 20 --json')).output,
    )
    expect(wins.faulty).toBeGreaterThan(0)
    expect(wins.honest + wins.faulty).toBe(20)
  })

  it.each([
    ['--runs 2 --timeline', 'two.svg', /draws one run/],
    ['--timeline', 'no/such/folder.svg', /Cannot write/],
  ])('refuses %s %s', async (flags, file, message) => {
    const { error } = await call(`ocior simulate ${flags}`, join(folder, file))
    expect(error).toMatchObject({ name: 'UsageError', message: expect.stringMatching(message) })
  })
})
