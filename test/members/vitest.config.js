import { defineConfig } from 'vitest/config'
import long from '../endurance/vitest.config.js'

export default defineConfig({
  ...long,
  test: { ...long.test, include: ['test/members/*.long.js'], testTimeout: 1_200_000 },
})
