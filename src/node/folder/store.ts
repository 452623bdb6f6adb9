/** The store in a member's folder. It carries the marker's guard, so no app that passes it on can leave that out. */
import { join } from 'node:path'
import { LevelStore } from '../../store/level/store.ts'
import { FILES } from './files.ts'
import { hasRun, markAsRun } from './marker.ts'
import { finishRestore } from './restored.ts'

export class FolderStore extends LevelStore {
  private constructor(
    private readonly dir: string,
    public ranBefore: boolean,
  ) {
    super(join(dir, FILES.store))
  }

  static async of(dir: string): Promise<FolderStore> {
    await finishRestore(dir)
    return new FolderStore(dir, await hasRun(dir))
  }

  /** A member's first write holds its first record, and it sends nothing until that write has ended. */
  override async write(changes: ReadonlyMap<string, Uint8Array | undefined>): Promise<void> {
    await super.write(changes)
    if (this.ranBefore) return
    await markAsRun(this.dir)
    this.ranBefore = true
  }
}
