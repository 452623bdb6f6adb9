// examples/browser, started by its own command, and pages among ordinary members, driven in headless Chromium.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { build } from 'esbuild'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { readJson } from '../forming/commands.js'
import { launchChromium } from '../support/chromium.js'
import { eventually } from '../support/committee.js'
import { freePorts, launch, ocior, scratch } from '../support/processes.js'

const MARKUP = '<img src=x onerror="window.injected = true"> & <b>bold</b>'

/** Members that have all they need decide within a fraction of this. */
const SILENCE_MS = 3000

let browser
beforeAll(async () => {
  browser = await launchChromium()
})
afterAll(() => browser?.close())

/** Starts the example. `decided(id)` gives what each Node member has printed for an instance. */
async function serve(protocol) {
  const child = spawn(process.execPath, ['examples/browser/serve.js', '--protocol', protocol])
  onTestFinished(() => child.kill())
  const lines = []
  const problems = []
  createInterface(child.stdout).on('line', (line) => lines.push(line))
  createInterface(child.stderr).on('line', (line) => problems.push(line))
  await eventually(() => expect(lines.length > 0 || child.exitCode !== null).toBe(true))
  expect(problems).toEqual([])

  const decisions = () =>
    lines
      .map((line) => /^member \d+ decided (".*?"): (".*")$/.exec(line))
      .filter(Boolean)
      .map(([, id, value]) => ({ id: JSON.parse(id), value: JSON.parse(value) }))
  const decided = (id) => decisions().flatMap((decision) => (decision.id === id ? [decision.value] : []))
  return { url: /http\S+/.exec(lines[0])[0], problems, decisions, decided }
}

/** Runs in the page before its scripts. `sweep` is the one export of simd.wat. */
function countSweeps() {
  window.sweeps = 0
  WebAssembly.Instance = new Proxy(WebAssembly.Instance, {
    construct(Instance, parameters) {
      const instance = new Instance(...parameters)
      if (instance.exports.sweep === undefined) return instance
      const sweep = (...numbers) => {
        window.sweeps++
        return instance.exports.sweep(...numbers)
      }
      return { exports: { sweep } }
    },
  })
}

async function openTab(context, { url, problems }) {
  const page = await context.newPage()
  page.on('pageerror', (error) => problems.push(error.message))
  await page.goto(url)
  return page
}

async function newContext() {
  const context = await browser.newContext()
  onTestFinished(() => context.close())
  context.setDefaultTimeout(90_000)
  await context.addInitScript(countSweeps)
  return context
}

const shown = (page) =>
  page
    .locator('#decisions li')
    .evaluateAll((rows) =>
      rows.map(({ children: [id, value] }) => ({ id: id.textContent, value: value.textContent })),
    )

const linked = (page, count) =>
  eventually(async () =>
    expect(await page.locator('#members .state').allTextContents()).toEqual([
      'this page',
      ...Array(count).fill('linked'),
      'not linked',
    ]),
  )

/** Waits until the page shows a decision that `matches`, and all `count` Node members have decided the same. */
const agreed = (page, server, count, matches) =>
  eventually(async () => {
    const decision = (await shown(page)).find(matches)
    expect(decision).toBeDefined()
    expect(server.decided(decision.id)).toEqual(Array(count).fill(decision.value))
  })

async function propose(page, server, count, text) {
  await page.getByLabel('Your value').fill(text)
  await page.getByRole('button', { name: 'Propose' }).click()
  await agreed(page, server, count, ({ value }) => value === text)
}

test.each([
  ['hash', 2],
  ['recursive', 2],
  ['relaxed', 4],
])(
  'under %s, %i Node members decide nothing alone, and then the same as the page',
  async (protocol, count) => {
    const server = await serve(protocol)
    const context = await newContext()
    await sleep(SILENCE_MS)
    expect(server.decisions()).toEqual([])

    const page = await openTab(context, server)
    await linked(page, count)
    await agreed(page, server, count, ({ id }) => id === 'clock-1')

    await propose(page, server, count, MARKUP)
    expect(await page.locator('#decisions .value *').count()).toBe(0)
    expect(await page.evaluate(() => window.injected)).toBeUndefined()
    // Among four members every code of `recursive` has k = 1, which only repeats the value and needs no kernel.
    expect(await page.evaluate(() => window.sweeps > 0)).toBe(protocol !== 'recursive')
    expect(server.problems).toEqual([])
  },
)

test('the page decides while its timers stand still, as they nearly do in a hidden tab', async () => {
  const server = await serve('hash')
  const page = await openTab(await newContext(), server)
  await agreed(page, server, 2, ({ id }) => id === 'clock-1')
  await page.evaluate(() => {
    window.setTimeout = () => 0
  })
  await propose(page, server, 2, 'without a timer')
})

test('a second tab waits for the first to close, and goes on from its store', async () => {
  const server = await serve('hash')
  const context = await newContext()
  const first = await openTab(context, server)
  await agreed(first, server, 2, ({ id }) => id === 'clock-1')
  const second = await openTab(context, server)
  await propose(first, server, 2, 'from the first tab')
  expect(await second.getByRole('alert').textContent()).toMatch(/another tab/)

  // The tab goes silent in the middle of a round: its first frames of that round are on disk, and never arrive.
  await first.evaluate(
    () =>
      new Promise((resolve) => {
        const { put } = IDBObjectStore.prototype
        IDBObjectStore.prototype.put = function (value, key) {
          if (/^journal\/.*clock-/.test(key)) {
            WebSocket.prototype.send = () => {}
            this.transaction.addEventListener('complete', resolve)
          }
          return put.call(this, value, key)
        }
      }),
  )
  await first.close()
  await linked(second, 2)
  await agreed(second, server, 2, ({ id }) => id.startsWith('clock-'))
  await propose(second, server, 2, 'from the second tab')
  expect(server.problems).toEqual([])
})

test('a page with no network verifies proofs', async () => {
  const { outputFiles } = await build({
    stdin: {
      contents: "import * as proofs from 'ocior-mvba/verify'; window.proofs = proofs",
      resolveDir: '.',
    },
    bundle: true,
    format: 'esm',
    write: false,
  })
  const context = await newContext()
  await context.setOffline(true)
  const page = await context.newPage()
  await page.addScriptTag({ type: 'module', content: outputFiles[0].text })
  await page.waitForFunction(() => window.proofs)
  const files = ['committee.json', 'entry.tlog-proof', 'earlier.head', 'later.head']
  const outcomes = await page.evaluate(
    ([file, entry, earlier, later]) => {
      const [committee, { verify, verifyHead }] = [JSON.parse(file), window.proofs]
      const check = (value) => verify(committee, entry, new TextEncoder().encode(value))
      return Promise.all([
        check('c'),
        check('d').catch(({ reason }) => reason),
        verifyHead(committee, later, earlier),
      ])
    },
    files.map((name) => readFileSync(`test/fixtures/proofs/${name}`, 'utf8')),
  )
  expect(outcomes).toMatchObject([{ index: 2 }, 'value', { length: 7 }])
})

test('two pages sit in a committee with `ocior run`, and reach each other through either of its members', async () => {
  const dir = await scratch()
  const written = await ocior([
    'testnet',
    '--dir',
    dir,
    '--nodes',
    4,
    '--websockets',
    '--base-port',
    await freePorts(12),
    '--json',
  ])
  const { members } = JSON.parse(written.stdout)
  const running = members.slice(0, 2).map((member) => launch(['run', '--dir', member.dir]))
  const bundle = await build({
    entryPoints: ['test/release/browser-member.js'],
    bundle: true,
    format: 'esm',
    write: false,
  })
  // Served on loopback, since only a secure origin has the browser's cryptography.
  const server = createServer((_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const site = { url: `http://127.0.0.1:${server.address().port}/`, problems: [] }
  const pages = []
  for (const member of members.slice(2)) {
    const page = await openTab(await newContext(), site)
    await page.addScriptTag({ content: bundle.outputFiles[0].text, type: 'module' })
    await page.waitForFunction(() => window.join)
    const [committee, keyShare, identity] = await Promise.all(
      ['committee', 'key-share', 'identity'].map((name) => readJson(member.dir, `${name}.json`)),
    )
    await page.evaluate((seat) => window.join(seat), { committee, keyShare, identity })
    pages.push(page)
  }

  const links = () => pages[0].evaluate(() => window.service.status().links)
  await eventually(async () =>
    expect((await links()).map(({ state }) => state)).toEqual(Array(3).fill('connected')),
  )
  const [first, second, { relay }] = await links()
  for (const { address } of [first, second]) expect(address).toMatch(/\/ws\/p2p\/\w+$/)
  const lost = members.findIndex(({ peerId }) => peerId === relay)
  await running[lost].stop('SIGKILL')

  const inPage = (page, index) =>
    page.evaluate(async (text) => {
      const { value } = await window.service.propose('mixed', new TextEncoder().encode(text))
      return new TextDecoder().decode(value)
    }, `from page ${index}`)
  const byCommand = ocior(['propose', '--dir', members[1 - lost].dir, 'mixed', '-'], {
    input: 'from a command',
  })
  const values = await Promise.all([...pages.map(inPage), byCommand.then(({ stdout }) => stdout)])
  expect(values).toEqual(Array(3).fill(expect.stringMatching(/^from /)))
  expect(new Set(values).size).toBe(1)
  expect((await links())[2].relay).toBe(members[1 - lost].peerId)
  expect(site.problems).toEqual([])
})
