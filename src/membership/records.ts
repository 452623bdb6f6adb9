/** What the ledger holds for changes of members: JSON under `membership/`, each entry with its version. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { StoreError } from '../errors.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Records } from './ports.ts'

const PREFIX = 'membership/'
const VERSION = 1

/** The epoch to which the store's journals and memory belong. */
export const ENTERED_KEY = 'entered'

export function recordsIn(ledger: Ledger): Records {
  return {
    load(key) {
      const bytes = ledger.latest(PREFIX + key)
      if (bytes === undefined) return undefined
      const { version, value } = JSON.parse(toText(bytes))
      if (version === VERSION) return value
      throw new StoreError(
        `This release cannot read the store's entry "${PREFIX}${key}". Upgrade ocior-mvba.`,
      )
    },
    save(key, value) {
      if (value === undefined) ledger.delete(PREFIX + key)
      else ledger.put(PREFIX + key, fromString(JSON.stringify({ version: VERSION, value })))
    },
  }
}
