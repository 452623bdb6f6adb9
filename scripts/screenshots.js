// Takes the two screenshots in docs/images/ from committees on loopback. Run on an idle machine: npm run screenshots
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { launchChromium } from '../test/support/chromium.js'
import { Testnet } from '../test/support/testnet.js'

const NAMES = ['alice', 'bob', 'carol', 'dave', 'erin']
const PATIENCE_MS = 120_000
const LOAD_SECONDS = 75

/** Alice and Bob accept no connections, so their link is relayed. */
async function livePage(page) {
  const net = await Testnet.write('hash', NAMES.length, { names: NAMES })
  const [alice, bob, carol] = net.members
  const post = (member, path, body) => net.request(member, path, { method: 'POST', body })
  try {
    for (const { dir } of [alice, bob]) {
      const file = join(dir, 'settings.json')
      await writeFile(file, JSON.stringify({ ...JSON.parse(await readFile(file, 'utf8')), listen: [] }))
    }
    await Promise.all(net.members.map((member) => net.start(member)))
    const { ticket } = await (await post(alice, '/v1/page-ticket')).json()
    await page.setViewportSize({ width: 1200, height: 700 })
    await page.goto(`http://127.0.0.1:${alice.apiPort}/#ticket=${ticket}`)
    await page.getByText('All is well').waitFor()

    let order = 1000
    const payment = () =>
      btoa(JSON.stringify({ order: ++order, to: NAMES[(order * 3) % 5], amount: 5 + ((order * 37) % 190) }))
    for (let second = 0; second < LOAD_SECONDS; second++) {
      const entries = Array.from({ length: Math.round(40 + 20 * Math.sin(second / 7)) }, payment)
      await Promise.all([post(carol, '/v1/append-many', JSON.stringify({ entries })), sleep(1000)])
    }
    // With two of the four proposals that it needs, it stays open until the members are stopped.
    for (const member of [alice, carol]) post(member, '/v1/propose?id=closing-price', '101.5').catch(() => {})
    await page.getByText('2 of 4 proposals').waitFor()
    await sleep(2000)
    await page.screenshot({ path: 'docs/images/page.png', fullPage: true })
  } finally {
    await net.remove()
  }
}

async function example(page) {
  const server = spawn(process.execPath, ['examples/browser/serve.js'], {
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  try {
    const [greeting] = await once(server.stdout, 'data')
    await page.setViewportSize({ width: 760, height: 400 })
    await page.goto(/http\S+/.exec(greeting)[0])
    const decisions = page.locator('#decisions li')
    for (const [place, text] of ['Lunch is at noon', 'Ship version 2 on Monday'].entries()) {
      await decisions.nth(2 * place).waitFor()
      await page.getByLabel('Your value').fill(text)
      await page.getByRole('button', { name: 'Propose' }).click()
      await decisions.filter({ hasText: text }).waitFor()
    }
    await page.screenshot({ path: 'docs/images/browser.png', fullPage: true })
  } finally {
    server.kill()
  }
}

const browser = await launchChromium()
try {
  for (const take of [example, livePage]) {
    const page = await browser.newPage()
    page.setDefaultTimeout(PATIENCE_MS)
    await take(page)
    await page.close()
  }
} finally {
  await browser.close()
}
