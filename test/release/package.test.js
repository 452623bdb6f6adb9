import { readFileSync } from 'node:fs'
import { builtinModules } from 'node:module'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import manifest from '../../package.json' with { type: 'json' }
import lock from '../../package-lock.json' with { type: 'json' }
import { filesUnder, git, projectFiles } from './files.js'

/** The packages that these files import, for their code or their types. */
function importedBy(files) {
  const specifiers = files
    .filter((file) => /\.[jt]s$/.test(file))
    .flatMap((file) => [...readFileSync(file, 'utf8').matchAll(/\b(?:from |import[ (])'([@\w][\w@/.-]*)'/g)])
  const names = specifiers.map(([, specifier]) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0])
  return [...new Set(names)].filter((name) => name !== manifest.name).sort()
}

const needed = { ...manifest.dependencies, ...manifest.peerDependencies }

test('the dependencies are exactly the packages that the shipped code imports', () => {
  const shipped = ['src', 'protocols'].flatMap((folder) =>
    filesUnder(folder).map((file) => `${folder}/${file}`),
  )
  const names = [manifest.dependencies, manifest.peerDependencies].flatMap(Object.keys)
  expect(names.sort()).toEqual(importedBy(shipped))
})

test('the development dependencies are exactly the tools, and what other code imports besides', () => {
  const tools = ['@biomejs/biome', '@types/node', '@types/ws', 'typescript']
  const imported = importedBy(projectFiles()).filter((name) => !(name in needed))
  expect(Object.keys(manifest.devDependencies)).toEqual([...new Set([...tools, ...imported])].sort())
})

test('the lock file agrees with package.json, and names no registry', () => {
  for (const kind of ['dependencies', 'peerDependencies', 'devDependencies'])
    expect(lock.packages[''][kind]).toEqual(manifest[kind])
  expect(Object.keys(lock.packages).filter((name) => 'resolved' in lock.packages[name])).toEqual([])
})

test('the main entry bundles for browsers and needs no Node module, polyfill or global', async () => {
  const { metafile, warnings } = await build({
    stdin: { contents: "export * from 'ocior-mvba'", resolveDir: '.' },
    bundle: true,
    platform: 'browser',
    format: 'esm',
    write: false,
    metafile: true,
  })
  expect(warnings).toEqual([])
  expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([])
  const inputs = Object.keys(metafile.inputs)
  expect(inputs).toContain('dist/src/platform/sha256.js')
  // A package named like a module of Node's would stand in for it without a word.
  const standIns = builtinModules.map((name) => `node_modules/${name}/`)
  expect(inputs.filter((input) => standIns.some((folder) => input.includes(folder)))).toEqual([])
  const own = inputs.filter((input) => input.startsWith('dist/'))
  const globals = own.flatMap((input) =>
    (readFileSync(input, 'utf8').match(/\b(Buffer|process)\.\w+/g) ?? []).map((use) => `${input}: ${use}`),
  )
  expect(globals).toEqual([])
})

test('git neither ignores a fixture nor changes its line endings', () => {
  const fixtures = filesUnder('test/fixtures').map((file) => `test/fixtures/${file}`)
  expect(projectFiles()).toEqual(expect.arrayContaining(fixtures))
  expect(git('check-attr', 'text', ...fixtures)).toEqual(fixtures.map((file) => `${file}: text: unset`))
})
