/** The modules of one build, and the very libraries that they import, which their shims may change. */
import { existsSync } from 'node:fs'
import { pathToFileURL } from 'node:url'

interface Modules {
  'dist/src/index.js': typeof import('../src/index.ts')
  'dist/src/node/index.js': typeof import('../src/node/index.ts')
  'dist/src/node/host.js': typeof import('../src/node/host.ts')
  'dist/src/node/collector.js': typeof import('../src/node/collector.ts')
  'dist/src/simulator/index.js': typeof import('../src/simulator/index.ts')
  'node_modules/libp2p/dist/src/index.js': typeof import('libp2p')
  'node_modules/@libp2p/crypto/dist/src/keys/index.js': typeof import('@libp2p/crypto/keys')
  'node_modules/@libp2p/peer-id/dist/src/index.js': typeof import('@libp2p/peer-id')
  'node_modules/@multiformats/multiaddr/dist/src/index.js': typeof import('@multiformats/multiaddr')
}

/** Without a `folder`, the module is this checkout's. So are the libraries of a build that has none of its own. */
export function importFrom<Path extends keyof Modules>(
  folder: string | undefined,
  path: Path,
): Promise<Modules[Path]> {
  const elsewhere = folder !== undefined && (path.startsWith('dist/') || existsSync(`${folder}/node_modules`))
  const root = elsewhere ? pathToFileURL(`${folder}/`) : new URL('../../', import.meta.url)
  return import(new URL(path, root).href)
}
