// The package as its users get it: in a fresh clone, from the tarball and from a git URL.
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { cp, mkdir, readFile, writeFile } from 'node:fs/promises'
import { delimiter, dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import manifest from '../../package.json' with { type: 'json' }
import lock from '../../package-lock.json' with { type: 'json' }
import { freePorts, launch, scratch } from '../support/processes.js'
import { filesUnder, projectFiles } from './files.js'
import { brokenLinks } from './links.js'

/** Without what `npm run` adds, so that nothing is found in this checkout by accident. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV$|NODE_PATH$)/.test(name)),
  ),
  PATH: [
    dirname(process.execPath),
    ...process.env.PATH.split(delimiter).filter((path) => !path.endsWith('.bin')),
  ].join(delimiter),
}

/** Survives a download that breaks off. */
const NPM = ['bash', resolve('.ci/npm')]

const attempt = (cwd, command, ...args) =>
  promisify(execFile)(command, args, { cwd, env, timeout: 800_000, maxBuffer: 2 ** 25 })

/** Gives standard output. tsc reports there, so a failure shows it too. */
async function run(...call) {
  const { stdout } = await attempt(...call).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

const root = await scratch(afterAll)
const [origin, clone] = [join(root, 'origin'), join(root, 'clone')]
let tarball

// The working tree is committed to a repository of its own, so that the check sees changes not yet committed here.
beforeAll(async () => {
  for (const file of projectFiles()) await cp(file, join(origin, file))
  await run(origin, 'git', 'init', '--quiet')
  await run(origin, 'git', 'add', '--all')
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.org', '-c', 'commit.gpgsign=false']
  await run(origin, 'git', ...author, 'commit', '--quiet', '--message', 'The working tree')

  await run(root, 'git', 'clone', '--quiet', origin, clone)
  await run(clone, ...NPM, 'ci')
  // What an earlier build leaves when a source has since been removed.
  await writeFile(join(clone, 'dist/src/removed.js'), '')
  await writeFile(join(clone, 'src/removed.pb.ts'), 'export {}')
  tarball = join(
    root,
    (await run(clone, 'npm', 'pack', '--pack-destination', root)).trim().split('\n').at(-1),
  )
})

/** Runs the demo by `command`, with one member down, and expects the one file that is proposed. */
async function expectDemo(cwd, ...command) {
  const folder = await scratch()
  const [proposed, decided] = [join(folder, 'proposed'), join(folder, 'decided')]
  await writeFile(proposed, 'a value\n'.repeat(1000))
  await run(cwd, ...command, 'demo', '--crashed', '1', '--out', decided, proposed)
  expect(await readFile(decided)).toEqual(await readFile(proposed))
}

describe('in a fresh clone', () => {
  test('npx ocior runs after npm ci', () => expectDemo(clone, 'npx', '--no', 'ocior'))

  test('a plain npm install leaves the tree clean', async () => {
    await run(root, 'git', 'clone', '--quiet', origin, 'plain')
    await run(join(root, 'plain'), ...NPM, 'install')
    expect(await run(join(root, 'plain'), 'git', 'status', '--porcelain')).toBe('')
  })
})

const USES_EVERY_ENTRY = `
import type { Mvba, Store } from 'ocior-mvba'
import { levelStore } from 'ocior-mvba/node'
import { simulate } from 'ocior-mvba/simulator'
import { verify } from 'ocior-mvba/verify'

// A type that did not resolve would be any, and these would pass.
export const misuses = (service: Mvba) => [
  // @ts-expect-error
  service.propose('id', 'text'),
  // @ts-expect-error
  service.status().links[0].state === 'asleep',
  // @ts-expect-error
  levelStore('store').get(1),
  // @ts-expect-error
  simulate({ protocol: 'paxos' }),
  // @ts-expect-error
  verify('committee.json', 'proof', Uint8Array.of()),
]

const store: Store = levelStore('store')
await store.open()
await store.write(new Map([['key', Uint8Array.of(7)]]))
await store.close()
await store.open()
console.log(store.get('key')?.[0], (await simulate({ nodes: 4 })).violations.length)
await store.close()
`

const strict = ['--strict', '--module', 'nodenext', '--target', 'es2022']
const tsc = resolve('node_modules/typescript/bin/tsc')

/** A project with the README's program and one that uses every entry, and nothing installed. */
async function createApp(app) {
  await mkdir(app)
  await writeFile(join(app, 'package.json'), '{ "type": "module", "private": true }')
  const blocks = [...(await readFile('README.md', 'utf8')).matchAll(/^```ts\n(.*?)^```$/gms)]
  expect(blocks).toHaveLength(1)
  await writeFile(join(app, 'readme.ts'), blocks[0][1])
  await writeFile(join(app, 'entries.ts'), USES_EVERY_ENTRY)
}

/** Runs the README's program as it is, and with values of 4 MiB, which take other paths through the shims. */
async function expectReadme(app) {
  await run(app, 'node', tsc, ...strict, '--skipLibCheck', 'readme.ts')
  const program = await readFile(join(app, 'readme.js'), 'utf8')
  await writeFile(
    join(app, 'large.js'),
    program.replace(/encode\((`.*?`)\)/, "encode($1.padEnd(2 ** 22, '.'))"),
  )
  for (const [file, size] of Object.entries({ 'readme.js': 'block-7 by 0'.length, 'large.js': 2 ** 22 })) {
    const lines = (await run(app, 'node', file)).trim().split('\n')
    expect(lines.map((line) => [line.length, line === lines[0]])).toEqual(Array(4).fill([size, true]))
  }
}

/** The version of each copy of libp2p. */
async function copiesOfLibp2p(app) {
  return JSON.parse(await run(app, 'npm', 'query', '#libp2p')).map(({ version }) => version)
}

describe.each([
  // With no install script run, the store must find classic-level's prebuilt binary.
  ['the tarball', () => ['--ignore-scripts', tarball]],
  ['a git URL', () => [`git+${pathToFileURL(origin)}`]],
])('installed into an empty folder from %s', (source, specification) => {
  const app = join(root, source.replaceAll(' ', '-'))
  const installed = join(app, 'node_modules/ocior-mvba')

  beforeAll(async () => {
    await createApp(app)
    await run(app, ...NPM, 'install', ...specification())
  })

  test('it has code, types, WebAssembly, .proto files, alert rules, docs and examples, and nothing else', () => {
    const sources = projectFiles().filter((file) => /^(src|protocols)\//.test(file))
    const modules = sources
      .filter((file) => /\.(ts|proto|wat)$/.test(file))
      .map((file) =>
        file
          .replace(/\.ts$/, '')
          .replace(/\.proto$/, '.pb')
          .replace(/\.wat$/, '.generated'),
      )
      .concat('src/network/version.generated', 'src/node/api/page.generated')
    const expected = [
      ...['LICENSE', 'README.md', 'package.json', 'prometheus/alerts.yml'],
      ...projectFiles().filter((file) => /^(docs|examples)\//.test(file)),
      ...sources.filter((file) => file.endsWith('.proto')),
      ...modules.flatMap((module) => [`dist/${module}.js`, `dist/${module}.d.ts`]),
    ]
    const found = filesUnder(installed).filter((file) => !file.startsWith('node_modules/'))
    expect(found.sort()).toEqual(expected.sort())
    expect(found).toContain('dist/protocols/coding/simd.generated.js')
  })

  test("the README's links and pictures, and those of the index, lead to files in it", () => {
    const files = filesUnder(installed).map((file) => `${installed}/${file}`)
    for (const page of ['README.md', 'docs/README.md'])
      expect(brokenLinks(`${installed}/${page}`, files)).toEqual([])
  })

  test('ocior demo runs', () => expectDemo(app, 'npx', '--no', 'ocior'))

  test("the README's example type-checks, and its four members print one decision", () => expectReadme(app))

  test('it brings the newest libp2p of the range', async () => {
    const [version, ...others] = await copiesOfLibp2p(app)
    const locked = lock.packages['node_modules/libp2p'].version
    expect(others).toEqual([])
    expect(version.localeCompare(locked, 'en', { numeric: true })).toBeGreaterThanOrEqual(0)
  })

  test('all entries have their types, a store opens and the simulator runs', async () => {
    await run(app, 'node', tsc, ...strict, '--skipLibCheck', 'entries.ts')
    expect(await run(app, 'node', 'entries.js')).toBe('7 0\n')
  })

  test('its declarations hold under TypeScript 5 too, without skipLibCheck', async () => {
    await run(
      app,
      ...NPM,
      'install',
      '--ignore-scripts',
      '--prefix',
      join(root, 'typescript'),
      'typescript@5',
    )
    const older = join(root, 'typescript/node_modules/typescript/bin/tsc')
    const check = attempt(app, 'node', older, ...strict, '--noEmit', 'readme.ts', 'entries.ts')
    const { stdout, stderr } = await check.catch((error) => error)
    // Other packages' declarations are not ours to mend.
    const errors = stdout.split('\n').filter((line) => /error TS/.test(line))
    expect(errors.filter((line) => !/^node_modules\/(?!ocior-mvba\/dist)/.test(line))).toEqual([])
    expect(stderr).toBe('')
  })
})

test('a host pinned to the oldest libp2p of the range keeps its one copy, and all works there', async () => {
  const app = join(root, 'oldest')
  const oldest = Object.entries(manifest.peerDependencies).map(([name, range]) => `${name}@${range.slice(1)}`)
  const stack = ['@libp2p/tcp', '@libp2p/utils', '@chainsafe/libp2p-noise', '@chainsafe/libp2p-yamux']
  const keys = ['@libp2p/crypto', '@libp2p/peer-id']
  await createApp(app)
  // The rest of the host is as it was on the day after that release.
  const pinned = ['--save-exact', '--before', '2025-11-15', ...oldest, ...stack, ...keys]
  await run(app, ...NPM, 'install', '--ignore-scripts', ...pinned)
  await run(app, ...NPM, 'install', '--ignore-scripts', tarball)

  expect(await copiesOfLibp2p(app)).toEqual([manifest.peerDependencies.libp2p.slice(1)])
  await expectReadme(app)
  await run(app, 'node', tsc, ...strict, '--skipLibCheck', '--noEmit', 'entries.ts')
  await expectDemo(app, 'npx', '--no', 'ocior')
})

test('installed globally, ocior runs the demo, and a member with its store', async () => {
  const prefix = join(root, 'global')
  await run(root, ...NPM, 'install', '--global', '--ignore-scripts', '--prefix', prefix, tarball)
  const main = join(prefix, 'bin/ocior')
  await expectDemo(root, main)

  await run(root, main, 'testnet', '--dir', 'net', '--nodes', '1', '--base-port', `${await freePorts(2)}`)
  const dir = join(root, 'net/node0')
  await launch(['run', '--dir', dir], { main }).says(/API/)
  expect((await launch(['propose', '--dir', dir, 'id', '-'], { main, input: 'value' }).done).stdout).toBe(
    'value',
  )
  expect(existsSync(join(dir, 'store/CURRENT'))).toBe(true)
})
