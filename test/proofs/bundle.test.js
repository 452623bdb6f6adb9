import { build } from 'esbuild'
import { expect, test } from 'vitest'

test('the entry bundles for browsers, without a libp2p node, the service or a store', async () => {
  const { metafile } = await build({
    stdin: { contents: "export * from 'ocior-mvba/verify'", resolveDir: '.' },
    bundle: true,
    platform: 'browser',
    format: 'esm',
    write: false,
    metafile: true,
  })
  expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([])
  const inputs = Object.keys(metafile.inputs)
  const found = (pattern) => [...new Set(inputs.flatMap((input) => pattern.exec(input)?.[1] ?? []))].sort()
  expect(found(/^dist\/src\/([^/]+)/)).toEqual(['committee', 'errors.js', 'merkle', 'platform', 'verify'])
  expect(found(/node_modules\/([^/]*libp2p[^/]*\/[^/]+|@chainsafe\/libp2p[^/]*)/)).toEqual([
    '@libp2p/crypto',
    '@libp2p/interface',
    '@libp2p/peer-id',
  ])
})
