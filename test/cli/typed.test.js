/** What people type and paste. */
import { existsSync, mkdtempSync, rmSync, statSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { encodeInvite, parseInvite } from '../../src/forming/invite.ts'
import { parseJson } from '../../src/node/folder/files.ts'
import { parseSettings } from '../../src/node/folder/settings.ts'
import { expandHome } from '../../src/node/home.ts'
import { makeFolder } from '../../src/platform/files.node.ts'
import { describeSize, parseSize } from '../../src/platform/size.ts'

test.each([
  ['4096', 4096],
  [' 8 MiB ', 2 ** 23],
  ['8\u00a0mib', 2 ** 23],
  ['8M', 2 ** 23],
  ['8Mi', 2 ** 23],
  ['250kb', 250_000],
  ['1.5 GB', 1.5e9],
  ['1,5 GiB', 1.5 * 2 ** 30],
  ['0.125MiB', 2 ** 17],
  ['1,048,576 bytes', 2 ** 20],
  ['1_000B', 1000],
  ...['', 'MiB', '-1', '1.5', '1.000', '1,00', '1,500 MB', '1.500MB', '8 Mbit', '1e99', '99999T'].map(
    (text) => [text, undefined],
  ),
])('the size %j is %s', (text, bytes) => expect(parseSize(text)).toBe(bytes))

test('the settings take a size, and sizes are shown in such units', () => {
  const settings = (maxOpenBytes) => parseSettings({ version: 1, listen: [], maxOpenBytes })
  expect(settings('1 GiB').maxOpenBytes).toBe(2 ** 30)
  expect(() => settings('much')).toThrow(/maxOpenBytes must be a size/)
  expect([0, 1023, 1536, 2 ** 30].map(describeSize)).toEqual(['0 bytes', '1023 bytes', '1.5 KiB', '1 GiB'])
})

const creator = {
  peerId: '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA',
  multiaddrs: ['/ip4/127.0.0.1/tcp/1'],
}
const invite = encodeInvite({
  size: 4,
  protocol: 'hash',
  maxValueSize: 9,
  secret: new Uint8Array(16),
  creator,
})

test.each([
  ['in quotes', `"${invite}"`],
  ['in backticks', `\`\`\`text\n${invite}\n\`\`\``],
  ['with a full stop', `“${invite}”.`],
  ['split by spaces', invite.replace(/.{3}/g, '$& ')],
  ['in a sentence', `Run ocior join with <${invite}>, and tell me when`],
  ['in a quoted mail', invite.replace(/.{1,40}/g, '> $&\r\n')],
  ['from a word processor', invite.replace('ocior1-', 'Ocior1–').replace(/.{30}/g, '$&\u00ad\u200b')],
  ['as JSON', JSON.stringify({ invite })],
])('an invite is found %s', (_, text) => expect(encodeInvite(parseInvite(text))).toBe(invite))

test('a part of an invite, or two, are refused', () => {
  expect(() => parseInvite(`"${invite.slice(0, -1)}".`)).toThrow(/cut short/)
  expect(() => parseInvite(`${invite} or ${invite}`)).toThrow(/more than one/)
})

test('~ is the home folder at the start of a path only', () => {
  expect(['~', '~/x', '~x', 'a/~/x'].map(expandHome)).toEqual([homedir(), `${homedir()}/x`, '~x', 'a/~/x'])
})

test('a folder is made with its parents, also by two at once', async () => {
  const root = mkdtempSync(join(tmpdir(), 'ocior-'))
  onTestFinished(() => rmSync(root, { recursive: true }))
  const path = join(root, 'a/b/c')
  await Promise.all([makeFolder(path), makeFolder(path)])
  expect(statSync(path).isDirectory()).toBe(true)
})

test.runIf(existsSync('/proc/self'))('a folder that cannot be made is an error', async () => {
  await expect(makeFolder('/proc/x/y')).rejects.toMatchObject({ code: expect.any(String) })
})

test.each([
  ['{"name": "Bob\'s // host"\n"log": true}', /check the commas/],
  ['{\n"predicate": "C:\\ocior\\valid.mjs"}', /line 2 has a single backslash/],
  ['{"name": "\x95\\"}', /line 1 is not UTF-8/],
])('the mistake in %j is named', (text, mistake) => {
  expect(() => parseJson(Buffer.from(text, 'latin1'), 'file')).toThrow(mistake)
})
