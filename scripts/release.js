// Builds the released commit from git history, once, for the upgrade test and the benchmark.
// `node scripts/release.js` prints the folder of the build.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const RELEASE = 'ad61dcf'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const CACHE = join(ROOT, '.cache')
const SOURCES = ['package.json', 'package-lock.json', 'tsconfig.json', 'bench', 'protocols', 'scripts', 'src']

function run(cwd, [command, ...args], input) {
  try {
    return execFileSync(command, args, { cwd, input, stdio: 'pipe', maxBuffer: 2 ** 28 })
  } catch (cause) {
    throw new Error(`Cannot build ${RELEASE}: ${cause.message}\n${cause.stdout ?? ''}`, { cause })
  }
}

/** The release's folder lies inside the checkout, so Node finds the checkout's packages from there. */
function checkoutHasPackagesOf(dir) {
  const locked = (folder) => JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8')).packages
  const own = locked(ROOT)
  return Object.entries(locked(dir)).every(([path, { version }]) => !path || own[path]?.version === version)
}

function build(dir) {
  try {
    run(ROOT, ['git', 'cat-file', '-e', `${RELEASE}^{commit}`])
  } catch (cause) {
    throw new Error(
      `The commit ${RELEASE} is not in this checkout's git history. In a shallow clone, run: git fetch --unshallow`,
      { cause },
    )
  }
  mkdirSync(CACHE, { recursive: true })
  const draft = mkdtempSync(`${dir}-`)
  try {
    run(draft, ['tar', '-xf', '-'], run(ROOT, ['git', 'archive', RELEASE, ...SOURCES]))
    if (!checkoutHasPackagesOf(draft)) run(draft, ['npm', 'ci', '--prefer-offline', '--ignore-scripts'])
    run(draft, ['npm', 'run', '-s', 'build'])
    renameSync(draft, dir)
  } catch (error) {
    // Another process may have finished first.
    if (!existsSync(dir)) throw error
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
}

/** The folder of the built release, with its `package.json` and `dist/`. */
export function builtRelease() {
  const dir = join(CACHE, RELEASE)
  if (existsSync(dir) && !existsSync(join(dir, 'node_modules')) && !checkoutHasPackagesOf(dir)) {
    rmSync(dir, { recursive: true })
  }
  if (!existsSync(dir)) build(dir)
  return dir
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(builtRelease())
