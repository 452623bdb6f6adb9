import { expect, test } from 'vitest'
import { readLines, whyNotText } from '../../src/cli/lines.ts'

async function read(bytes, chunkSize) {
  const chunks = []
  for (let at = 0; at < bytes.length; at += chunkSize) chunks.push(bytes.subarray(at, at + chunkSize))
  const lines = []
  for await (const some of readLines(chunks)) lines.push(...some)
  return lines
}

const LINES = ['première', '', ' two 😀\t', 'last']
const utf16 = (text) => Buffer.from(text, 'utf16le')
const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': utf16,
  'UTF-16LE with a mark': (text) => utf16(`\ufeff${text}`),
  'UTF-16BE with a mark': (text) => utf16(`\ufeff${text}`).swap16(),
}

test.each(Object.keys(ENCODINGS))('%s gives the same lines, however they end and arrive', async (name) => {
  for (const end of ['\n', '\r\n', '\r']) {
    for (const text of [LINES.join(end), LINES.join(end) + end]) {
      for (const chunkSize of [1, 3, 1000]) {
        const lines = await read(ENCODINGS[name](text), chunkSize)
        expect(lines.map(({ number, bytes }) => [number, String(bytes)])).toEqual(
          LINES.map((line, place) => [place + 1, line]),
        )
      }
    }
  }
})

test('an input of one byte is a line, and one of none has no line', async () => {
  expect(await read(Buffer.from('x'), 1)).toEqual([{ number: 1, bytes: Buffer.from('x') }])
  expect(await read(Buffer.alloc(0), 1)).toEqual([])
})

test('another encoding is not guessed at', async () => {
  expect((await read(Buffer.from('plain\ncafé', 'latin1'), 9)).map(whyNotText)).toEqual([
    undefined,
    expect.stringContaining('not UTF-8'),
  ])
  await expect(read(utf16('\ufeffcut').subarray(0, -1), 9)).rejects.toThrow('begins like UTF-16')
})
