// The service on the stacks that hosts use. These move many megabytes, and wait out mplex's limits.
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import base from '../../vitest.config.js'

export default defineConfig({
  ...base,
  root: fileURLToPath(new URL('../..', import.meta.url)),
  test: { ...base.test, include: ['test/stacks/*.long.js'], reporters: ['verbose'], maxWorkers: 1 },
})
