import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

export default defineConfig({
  resolve: {
    alias: { '#sha256': fileURLToPath(new URL('src/platform/sha256.node.ts', import.meta.url)) },
  },
  test: {
    include: ['test/**/*.test.{js,ts}'],
    // These need root, and have a configuration of their own.
    exclude: ['test/hosts/**'],
    // A limit that only a stall reaches. No test measures time.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    maxWorkers: 3,
  },
})
