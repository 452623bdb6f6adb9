/** The store on disk: LevelDB, with every batch synced. */
import { ClassicLevel } from 'classic-level'
import { StoreError } from '../errors.ts'
import type { Store } from '../service/store.ts'

/** A store in the folder `path`, which is made if need be. One member at a time can have it open. */
export function levelStore(path: string): Store {
  return new LevelStore(path)
}

class LevelStore implements Store {
  private opened: ClassicLevel<string, Uint8Array> | undefined

  constructor(private readonly path: string) {}

  private get db(): ClassicLevel<string, Uint8Array> {
    if (this.opened === undefined) throw new StoreError(`The store ${this.path} is not open.`)
    return this.opened
  }

  async open(): Promise<void> {
    const db = new ClassicLevel<string, Uint8Array>(this.path, { valueEncoding: 'view', compression: false })
    await db.open()
    this.opened = db
  }

  get(key: string): Uint8Array | undefined {
    return this.db.getSync(key)
  }

  async *entries(prefix: string): AsyncGenerator<[string, Uint8Array]> {
    for await (const entry of this.db.iterator({ gte: prefix })) {
      if (!entry[0].startsWith(prefix)) return
      yield entry
    }
  }

  async write(changes: ReadonlyMap<string, Uint8Array | undefined>): Promise<void> {
    const batch = this.db.batch()
    for (const [key, value] of changes) value === undefined ? batch.del(key) : batch.put(key, value)
    await batch.write({ sync: true })
  }

  async close(): Promise<void> {
    await this.opened?.close()
    this.opened = undefined
  }
}
