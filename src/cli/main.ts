#!/usr/bin/env node
/** The `ocior` command. It exits with 0 on success, 2 for a wrong call and 1 otherwise. */
import '../platform/with-resolvers.ts'
import { CommanderError } from 'commander'
import { errorLine, UsageError } from './options.ts'
import { createProgram } from './program.ts'

function fail(error: unknown): void {
  console.error(`error: ${errorLine(error instanceof Error ? error.message : String(error))}`)
  process.exitCode = error instanceof UsageError ? 2 : 1
}

process.stdout.on('error', ({ code, message }: NodeJS.ErrnoException) => {
  // A reader such as `head` may leave before the output ends.
  if (code !== 'EPIPE') fail(new Error(`Cannot write the output: ${message}. Send it elsewhere.`))
  process.exit()
})

try {
  await createProgram().parseAsync()
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2
  else fail(error)
}
