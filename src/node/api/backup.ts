/** The backup of a running member. */
import { LimitError } from '../../errors.ts'
import { backupOf } from '../backup/take.ts'
import { Answer } from './answers.ts'
import { SLICE } from './limits.ts'
import { flag } from './query.ts'
import type { Routes } from './route.ts'

/** The store gives no space back during a backup, so a client that takes nothing for this long is cut off. */
const STALL_MS = 300_000

export const backupRoutes: Routes = (api, { store, downloads, failure }) => {
  let underWay = false

  api.add(
    {
      name: 'backup',
      method: 'GET',
      path: '/v1/backup',
      summary: 'Takes a backup of the store',
      query: { shareable: flag().describe('Leaves out the key shares.') },
      answer: { type: 'application/octet-stream', description: 'The file, as ocior restore takes it.' },
    },
    async ({ query, reply }) => {
      if (failure() !== undefined) throw failure()
      if (underWay) throw new LimitError('Another backup is under way. Try again when it has ended.')
      const chunks = backupOf(store, query.shareable)
      const answer = new Answer(reply, downloads)
      answer.begin({ 'content-type': 'application/octet-stream', 'cache-control': 'no-store' })
      const stall = setTimeout(() => reply.raw.destroy(), STALL_MS).unref()
      underWay = true
      try {
        for await (const chunk of chunks) {
          for (let at = 0; at < chunk.length; at += SLICE) {
            if (!answer.write(chunk.subarray(at, at + SLICE))) await answer.drained()
            answer.signal.throwIfAborted()
            stall.refresh()
          }
        }
        reply.raw.end()
      } catch {
        // The last chunk has said why. Ending the answer properly would make a part look like the whole.
        reply.raw.socket?.destroySoon()
      } finally {
        clearTimeout(stall)
        underWay = false
      }
    },
  )
}
