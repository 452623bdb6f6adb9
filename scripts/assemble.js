// Assembles WebAssembly text into a TypeScript module that holds the binary, so that loading it takes no I/O.
import { readFileSync, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import loadWabt from 'wabt'
import field from './field.js'

/** Writes `x.generated.ts` beside `x.wat`. The comment `(; field.js ;)` stands for that script's functions. */
export async function assemble(source) {
  const wabt = await loadWabt()
  const module = wabt.parseWat(
    source,
    readFileSync(source, 'utf8').replace('(; field.js ;)', () => field),
  )
  module.validate()
  const { buffer } = module.toBinary({})
  module.destroy()
  writeFileSync(
    source.replace(/wat$/, 'generated.ts'),
    `// Assembled from ${basename(source)} by \`npm run generate\`.\n` +
      `export const BINARY = new Uint8Array([${buffer.join(', ')}])\n`,
  )
}
