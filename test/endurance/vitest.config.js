// The long forms, which are too slow for `npm test`.
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import base from '../../vitest.config.js'

export default defineConfig({
  ...base,
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    ...base.test,
    include: ['test/endurance/*.long.js'],
    testTimeout: 3_600_000,
    fileParallelism: false,
  },
})
