/** The entry point of a member's process. It ends with its parent. */
import type { Call, Reply } from './cluster.ts'
import { Worker } from './worker.ts'

const worker = new Worker()
const reply = (message: Reply): unknown => process.send?.(message)

process.on('disconnect', () => process.exit())
process.on('message', async ({ method, argument }: Call) => {
  try {
    reply({ result: await worker[method](argument as never) })
  } catch (error) {
    reply({ error: (error as Error).stack ?? String(error) })
  }
})
