/** Child processes and their temporary folder. Neither outlives the benchmark, even if it is interrupted. */
import type { ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

export class Sandbox {
  readonly folder = mkdtempSync(join(tmpdir(), 'ocior-bench-'))
  readonly children: ChildProcess[] = []

  constructor() {
    process.on('exit', this.clearUp)
  }

  async close(): Promise<void> {
    await Promise.all(this.kill().map((child) => once(child, 'exit')))
    this.clearUp()
  }

  private readonly clearUp = (): void => {
    process.off('exit', this.clearUp)
    this.kill()
    // A child that has just been killed may still be writing.
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 })
  }

  /** Gives those that were alive. */
  private kill(): ChildProcess[] {
    const alive = this.children.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null)
    for (const child of alive) child.kill('SIGKILL')
    return alive
  }
}
