// The live page in Chromium, on a testnet of processes. With SCREENSHOTS=<folder> it leaves a picture of each state.
import { readFile, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { editJson } from '../node/helpers.js'
import { launchChromium } from '../support/chromium.js'
import { eventually } from '../support/committee.js'
import { freePorts, launch, ocior, scratch } from '../support/processes.js'
import { Testnet } from '../support/testnet.js'

const NAME = '<img src=x onerror=alert(1)>'
const ENTRY = '<script>alert(2)</script> & <b>bold</b>'
const ID = '<i>block</i>-7'

let browser, net, alice, bob, carol, dave

// Alice and Bob accept no connections, so their link is relayed. Erin never starts.
beforeAll(async () => {
  net = await Testnet.write('recursive', 5, { names: ['alice', NAME, 'carol', 'dave', 'erin'] })
  ;[alice, bob, carol, dave] = net.members
  for (const { dir } of [alice, bob]) await editJson(join(dir, 'settings.json'), { listen: [] })
  await Promise.all([alice, bob, carol, dave].map((member) => net.start(member)))
  browser = await launchChromium()
})
afterAll(() => Promise.all([browser?.close(), net?.remove()]))

const post = (member, path, body) => net.request(member, path, { method: 'POST', body })

async function linkTo({ dir }, program = 'none') {
  const { code, stdout } = await ocior(['status', '--dir', dir, '--web'], {
    prefix: ['env', `BROWSER=${program}`],
  })
  expect(code).toBe(0)
  return stdout.trim()
}

/** `complaints` has script errors, dialogs and breaches of the policy. */
async function open(link) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 900 } })
  onTestFinished(() => context.close())
  context.setDefaultTimeout(90_000)
  const page = await context.newPage()
  const [requests, complaints] = [[], []]
  page.on('request', (request) => requests.push(request.url()))
  page.on('pageerror', (error) => complaints.push(error.message))
  page.on('dialog', (dialog) => complaints.push(dialog.message()) && dialog.dismiss())
  page.on('console', (line) => /Content Security|Trusted/.test(line.text()) && complaints.push(line.text()))
  onTestFinished(() => expect(complaints).toEqual([]))
  await page.goto(link)
  const says = (selector, text) =>
    eventually(async () => expect(await page.locator(selector).innerText()).toMatch(text))
  return { page, requests, says }
}

/** Nothing sticks out sideways, at a phone's width or a desktop's. */
async function expectFit(page, state) {
  for (const [width, colorScheme] of [
    [360, 'dark'],
    [1280, 'light'],
  ]) {
    await page.setViewportSize({ width, height: 900 })
    await page.emulateMedia({ colorScheme })
    const excess = (boxes) => boxes.map((box) => box.scrollWidth - box.clientWidth)
    await eventually(async () =>
      expect(await page.locator('html, #members').evaluateAll(excess)).toEqual([0, 0]),
    )
    const { SCREENSHOTS } = process.env
    if (SCREENSHOTS)
      await page.screenshot({
        path: join(SCREENSHOTS, `${state}-${width}.png`),
        fullPage: true,
        caret: 'initial',
      })
  }
}

test('it shows a member that is down, a relayed link, the sets and what waits, with all markup as text', async () => {
  const link = await linkTo(alice)
  const { page, requests, says } = await open(link)
  for (const entry of ['plain', Uint8Array.of(0, 255), 'long'.repeat(500), ENTRY]) {
    expect((await post(carol, '/v1/append', entry)).status).toBe(200)
  }
  const proposal = post(alice, `/v1/propose?id=${encodeURIComponent(ID)}`, 'value')

  await says('#verdict', /Able to decide, but erin is out of reach.*\s+4 of 5 members are in reach/)
  await says('#members .relayed:has(th)', /^<img src=x onerror=alert\(1\)>\s+relayed through (carol|dave)/)
  await says('#members .missing:has(th)', /^erin\s+out of reach/)
  for (const [kind, count] of Object.entries({ direct: 2, relayed: 1, missing: 1 })) {
    expect(await page.locator(`#map .link.${kind}`).count()).toBe(count)
  }
  expect(await page.locator('#tree .set > p').allTextContents()).toEqual([
    'S1 4 of 5 in reach, needs 4',
    'S2 2 of 2 in reach, needs 2',
    'S3 2 of 3 in reach, needs 3',
  ])
  await says('#entries li >> nth=0', ENTRY)
  await says('#entries', '00 ff')
  await says('#instances', /<i>block<\/i>-7\s+.*missing: <img/)
  await says('#tiles', /Log entries\s+4\s.*Decision time\s+[\d.]+ m?s.*Disk used\s+[\d.]+ /s)
  expect(await page.locator('body :is(img, script), #entries b, #instances i').count()).toBe(0)
  expect(await page.locator('.chart canvas').count()).toBe(2)
  await expectFit(page, 'one-down')

  const { origin, hash } = new URL(link)
  expect(page.url()).toBe(`${origin}/`)
  expect(new Set(requests.map((url) => url.replace(hash, '')))).toEqual(
    new Set(['/', '/v1/page-pass', '/v1/overview'].map((path) => origin + path)),
  )
  const kept = await page.evaluate(() => JSON.stringify([sessionStorage, localStorage, document.cookie]))
  expect(link + kept).not.toContain(alice.token)
  await page.reload()
  await says('#name', 'alice')
  await post(alice, `/v1/abandon?id=${encodeURIComponent(ID)}`)
  expect((await proposal).status).toBe(409)
})

test('it shows nothing without the token, and a link works once', async () => {
  const link = await linkTo(alice)
  await (await open(link)).says('#name', 'alice')
  const { page, says } = await open(link)
  await says('#refusal', 'This link has been used')
  expect(await page.locator('body').textContent()).not.toContain('alice')
  await expectFit(page, 'gate')
  for (const token of [carol.token, ` ${alice.token} `]) {
    await page.getByLabel('api-token').fill(token)
    await page.getByRole('button', { name: 'Open' }).click()
    if (token === carol.token) await says('#refusal', "not this member's token")
  }
  await says('#name', 'alice')
  expect(await page.locator('#gate').isVisible()).toBe(false)
})

test('the browser is started with a private file, and no secret among its arguments', async () => {
  const program = join(await scratch(), 'browser')
  await writeFile(program, '#!/bin/sh\necho "$@" > "$0.arguments"\n', { mode: 0o755 })
  await linkTo(alice, program)
  const file = join(alice.dir, 'open-page.html')
  await eventually(async () =>
    expect(await readFile(`${program}.arguments`, 'utf8')).toBe(`file://${file}\n`),
  )
  expect((await stat(file)).mode & 0o777).toBe(0o600)
  await (await open(`file://${file}`)).says('#name', 'alice')
})

test('it shows a pending change, and a newcomer claims nothing about the committee', async () => {
  const dir = join(await scratch(), 'frank')
  const listen = `/ip4/127.0.0.1/tcp/${await freePorts(1)}`
  const enlisted = await ocior([
    'enlist',
    '--dir',
    dir,
    '--listen',
    listen,
    join(alice.dir, 'committee.json'),
  ])
  await launch(['run', '--dir', dir]).says(/ready/)
  const newcomer = await open(await linkTo({ dir }))
  await newcomer.says('#verdict', 'is waiting for a seat')
  expect(await newcomer.page.locator('#members .way').allTextContents()).toEqual(
    Array(5).fill('not known here'),
  )
  await expectFit(newcomer.page, 'newcomer')

  const add = [`frank=${enlisted.stdout.split('\n')[0]}`]
  const change = post(alice, '/v1/change', JSON.stringify({ add, remove: ['erin'] }))
  const { page, says } = await open(await linkTo(alice))
  await says('#change', /1 of the 4 approvals.*adds .*, removes erin/s)
  await says('#members', /to be removed.*to be added/s)
  await expectFit(page, 'change')
  await post(alice, '/v1/withdraw')
  expect((await change).status).toBe(409)
  await eventually(async () => expect(await page.locator('#change').isVisible()).toBe(false))
})

test('it draws a large committee with faults, problems and a relay that is no member', async () => {
  const { status, ...rest } = await (await net.request(alice, '/v1/overview')).json()
  const fault = { kind: 'malformed', protocol: 'abba', id: ID, secondsAgo: 5 }
  const links = Array.from({ length: 21 }, (_, place) => ({
    peerId: `peer${place}`,
    name: place === 0 ? 'W'.repeat(40) : `member ${place}`,
    faults: place === 1 ? { count: 9, recent: [fault] } : { count: 0, recent: [] },
    ...(place === 2
      ? { state: 'foreign', fingerprint: 'f'.repeat(64) }
      : { state: 'connected', release: status.release, logLength: 12_345_678, roundTripMs: 140 }),
    ...(place === 3 && { relay: 'outsider' }),
  }))
  Object.assign(status, {
    links,
    members: [status.members[0], ...links],
    quorum: { members: 22, tolerated: 7, needed: 15, reached: 21 },
    problems: [{ kind: 'store', message: `The disk under ${ENTRY} hangs.`, blocking: true }],
  })
  const { page, says } = await open('about:blank')
  await page.route('**/v1/overview', (route) => route.fulfill({ json: { status, ...rest } }))
  await page.goto(await linkTo(alice))
  await says('#verdict', 'alice is blocked')
  await says('#problems', ENTRY)
  await says('#faults', `member 1 malformed abba message in ${ID}`)
  expect([await page.locator('#map .seat').count(), await page.locator('#map .relay').count()]).toEqual([
    22, 1,
  ])
  await expectFit(page, 'large')
})

test('it says when too few are left and when its member is gone, and goes on after a restart', async () => {
  const { page, says } = await open(await linkTo(alice))
  await says('#verdict', 'Able to decide')
  await net.kill(dave.child)
  await says('#verdict', /Too few members to decide\s+3 of 5 members/)
  await net.kill(alice.child)
  await says('#verdict', /alice does not answer\s+What you see below is \d+ s old/)
  await expectFit(page, 'silent')
  await Promise.all([alice, dave].map((member) => net.start(member)))
  await says('#verdict', 'Able to decide')
  await says('#entries', ENTRY)

  await net.kill(alice.child)
  await writeFile(join(alice.dir, 'api-token'), `ocior1_${'0'.repeat(64)}\n`)
  await net.start(alice)
  await says('#refusal', 'The token has been replaced')
  expect(await page.locator('#board').isVisible()).toBe(false)
})
