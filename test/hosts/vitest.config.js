import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import base from '../../vitest.config.js'

export default defineConfig({
  ...base,
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: {
    ...base.test,
    include: ['test/hosts/**/*.test.js'],
    exclude: [],
    globalSetup: 'test/hosts/requirements.js',
    fileParallelism: false,
  },
})
