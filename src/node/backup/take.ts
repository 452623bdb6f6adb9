/** Makes a backup of an open store. */
import { StoreError } from '../../errors.ts'
import { FORMAT_KEY } from '../../store/format.ts'
import type { Store } from '../../store/store.ts'
import { isPrivate } from './common.ts'
import { type Entry, encodeBackup } from './file.ts'

/** Of one moment, if a listing of the store is, as that of `levelStore` is. `shareable` leaves out the member's secrets. */
export function backupOf(store: Store, shareable: boolean): AsyncGenerator<Buffer> {
  const format = store.get(FORMAT_KEY)
  if (format === undefined) throw new StoreError('The store is empty, so there is nothing to back up.')
  return encodeBackup(entriesOf(store, format, shareable), new Date())
}

async function* entriesOf(store: Store, format: Uint8Array, shareable: boolean): AsyncGenerator<Entry> {
  yield [FORMAT_KEY, format]
  for await (const entry of store.entries('')) {
    if (entry[0] !== FORMAT_KEY && !(shareable && isPrivate(entry[0]))) yield entry
  }
}
