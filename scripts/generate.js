// Writes the sources that are derived from others: `x.pb.ts` beside each `x.proto`, and `x.generated.ts` beside each `x.wat`.
// `src/network/version.generated.ts` has the package's version, since a browser cannot read package.json.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { generate } from 'protons'
import { assemble } from './assemble.js'
import { writePage } from './page.js'

for (const file of readdirSync('protocols', { recursive: true }))
  if (file.endsWith('.wat')) await assemble(join('protocols', file))

const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
writeFileSync('src/network/version.generated.ts', `export const RELEASE: string = '${version}'\n`)

await writePage('src/node/api/page.generated.ts')

/** A decoder allocates an empty array as the default of each bytes field. One serves for all. */
function withOneEmpty(code) {
  const empty = 'uint8ArrayAlloc(0)'
  return code.includes(empty) ? `${code.replaceAll(empty, 'EMPTY')}\nconst EMPTY = ${empty}\n` : code
}

// protons names its output `x.ts`, which beside `x.proto` may be a source file.
const output = mkdtempSync(join(tmpdir(), 'ocior-protons-'))
try {
  for (const folder of ['protocols', 'src']) {
    for (const file of readdirSync(folder, { recursive: true })) {
      if (!file.endsWith('.proto')) continue
      const source = join(folder, file)
      // protons cannot read a package name. The bytes on the wire do not depend on it.
      const bare = join(output, basename(file))
      writeFileSync(bare, readFileSync(source, 'utf8').replace(/^package .*$/m, ''))
      await generate(bare, { strict: true, output })
      const code = readFileSync(join(output, `${basename(file, '.proto')}.ts`), 'utf8')
      writeFileSync(source.replace(/proto$/, 'pb.ts'), withOneEmpty(code))
    }
  }
} finally {
  rmSync(output, { recursive: true })
}
