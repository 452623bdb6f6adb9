// What tsc leaves undone: removes the output of sources that are gone, and makes the command executable.
import { chmodSync, existsSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'

/** A generated source counts only while what it is generated from exists. */
const sourceOf = (module) =>
  `${module}.ts`.replace(/\.pb\.ts$/, '.proto').replace(/^(protocols.*)\.generated\.ts$/, '$1.wat')

for (const file of readdirSync('dist', { recursive: true })) {
  const module = /^(.*)\.(?:js|d\.ts)$/.exec(file)?.[1]
  if (module !== undefined && !existsSync(sourceOf(module))) rmSync(join('dist', file))
}
chmodSync('dist/src/cli/main.js', 0o755)
