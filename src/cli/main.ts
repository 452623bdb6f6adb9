#!/usr/bin/env node
/** The `ocior` command. It exits with 0 on success, 2 for a wrong call and 1 otherwise. */
import '../platform/with-resolvers.ts'
import { CommanderError } from 'commander'
import { UsageError } from './options.ts'
import { createProgram } from './program.ts'

// A reader such as `head` may leave before the output ends.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error
  process.exit()
})

try {
  await createProgram().parseAsync()
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2
  else {
    console.error(`error: ${error instanceof Error ? error.message : error}`)
    process.exitCode = error instanceof UsageError ? 2 : 1
  }
}
