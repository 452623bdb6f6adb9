// Assembles WebAssembly text into a TypeScript module that holds the binary, so that loading it takes no I/O.
import { readFileSync, writeFileSync } from 'node:fs'
import { basename } from 'node:path'
import loadWabt from 'wabt'

/** Writes `x.generated.ts` beside `x.wat`. */
export async function assemble(source) {
  const wabt = await loadWabt()
  const module = wabt.parseWat(source, readFileSync(source, 'utf8'))
  module.validate()
  const { buffer } = module.toBinary({})
  module.destroy()
  writeFileSync(
    source.replace(/wat$/, 'generated.ts'),
    `// Assembled from ${basename(source)} by \`npm run generate\`.\n` +
      `export const BINARY = new Uint8Array([${buffer.join(', ')}])\n`,
  )
}
