import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const onNode = (name) => fileURLToPath(new URL(`src/platform/${name}.node.ts`, import.meta.url))

export default defineConfig({
  resolve: {
    alias: { '#crc32': onNode('crc32'), '#sha256': onNode('sha256') },
  },
  test: {
    include: ['test/**/*.test.{js,ts}'],
    // These need root, and have a configuration of their own.
    exclude: ['test/hosts/**'],
    // A limit that only a stall reaches. No test measures time.
    testTimeout: 300_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
  },
})
