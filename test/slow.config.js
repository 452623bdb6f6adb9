// The tests that start many members or wait long, which together take too long for `npm test`.
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import base from '../vitest.config.js'

export default defineConfig({
  ...base,
  root: fileURLToPath(new URL('..', import.meta.url)),
  test: { ...base.test, include: ['test/**/*.slow.js'], maxWorkers: 2 },
})
