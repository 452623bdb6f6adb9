// Makes one document of the sources in page/, with a content security policy that allows its own script and style alone.
import { createHash } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { build } from 'esbuild'

async function bundle(entry) {
  const { outputFiles } = await build({
    entryPoints: [entry],
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  })
  return outputFiles[0].text
}

const hashOf = (text) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`

export async function writePage(target) {
  const [script, style] = await Promise.all(['page/main.ts', 'page/style.css'].map(bundle))
  const licence = readFileSync(createRequire(import.meta.url).resolve('uplot/LICENSE'), 'utf8')
  const inlined = `<style>${style}</style><script type="module">${script}</script><!-- Charts by uPlot.\n${licence}-->`
  const html = readFileSync('page/index.html', 'utf8').replace('<!-- style and script -->', () => inlined)
  const policy = [
    "default-src 'none'",
    `script-src ${hashOf(script)}`,
    `style-src ${hashOf(style)}`,
    "connect-src 'self'",
    // For the icon, whose colour is the committee's state.
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // With no policy allowed, the browser refuses every way of turning a string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ')
  const constant = ([name, text]) => `export const ${name}: string = ${JSON.stringify(text)}\n`
  writeFileSync(target, Object.entries({ HTML: html, POLICY: policy }).map(constant).join(''))
}
