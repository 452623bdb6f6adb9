// Serves a page that is one member of a committee, beside members in Node. Run: npm run demo:browser
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { fileURLToPath } from 'node:url'
import { Command, Option } from 'commander'
import { build } from 'esbuild'
import { startMembers } from './members.js'

/** The coding kernel and libsodium are WebAssembly. */
const POLICY =
  "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; connect-src 'self' ws://127.0.0.1:*; img-src data:"

const { protocol } = new Command('npm run demo:browser --')
  .addOption(new Option('--protocol <name>').choices(['hash', 'recursive', 'relaxed']).default('hash'))
  .parse()
  .opts()

const beside = (name) => fileURLToPath(new URL(name, import.meta.url))
const bundle = await build({ entryPoints: [beside('page.js')], bundle: true, format: 'esm', write: false })
const files = new Map([
  ['/', ['text/html', await readFile(beside('index.html'))]],
  ['/page.css', ['text/css', await readFile(beside('page.css'))]],
  ['/page.js', ['text/javascript', bundle.outputFiles[0].contents]],
  // The page's secrets. They last for this run only; a real app would not hand them to whoever asks.
  ['/seat.json', ['application/json', JSON.stringify(await startMembers(protocol))]],
])

const server = createServer((request, response) => {
  if (!files.has(request.url)) return response.writeHead(404).end()
  const [type, body] = files.get(request.url)
  response.setHeader('content-type', `${type}; charset=utf-8`)
  response.setHeader('content-security-policy', POLICY)
  response.setHeader('cache-control', 'no-store')
  response.end(body)
})
await once(server.listen(0, '127.0.0.1'), 'listening')
console.log(`Open http://127.0.0.1:${server.address().port}/ in a browser. Ctrl-C stops the committee.`)
console.log(
  'The Node members have proposed. One member is down, so they can decide nothing without the page.',
)
