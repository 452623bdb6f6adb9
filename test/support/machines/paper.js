/** Builds a copy of protocols/ in which one rule has the paper's wording. */
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const PROTOCOLS = fileURLToPath(new URL('../../../protocols', import.meta.url))

/** `edits` maps a file under protocols/ to pairs [our text, the paper's]. Gives what protocols.js exports. */
export async function withWording(edits) {
  const files = new Map(
    Object.entries(edits).map(([file, pairs]) => [join(PROTOCOLS, file), edited(file, pairs)]),
  )
  const setup = (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      files.has(path) ? { contents: files.get(path), loader: 'ts' } : undefined,
    )
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL('protocols.js', import.meta.url))],
    plugins: [{ name: 'paper', setup }],
    bundle: true,
    format: 'esm',
    write: false,
  })
  return import(`data:text/javascript;base64,${Buffer.from(outputFiles[0].contents).toString('base64')}`)
}

function edited(file, pairs) {
  let source = readFileSync(join(PROTOCOLS, file), 'utf8')
  for (const [ours, papers] of pairs) {
    const parts = source.split(ours)
    if (parts.length !== 2) {
      throw new Error(`"${ours}" is not in ${file} exactly once: bring the edit up to date`)
    }
    source = parts.join(papers)
  }
  return source
}
