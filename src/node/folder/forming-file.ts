/** `forming.json`: all that a member needs to go on with a ceremony. docs/spec/forming.md specifies it. */
import { existsSync } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import * as z from 'zod'
import { type FormingState, parseState } from '../../forming/state.ts'
import { createFile, makeFolder, syncFolder } from '../../platform/files.node.ts'
import { FILES, readJson, toJson } from './files.ts'

const VERSION = 1
/** `writeMemberFolder` overlooks, and clears away, what has such a name. */
const DRAFT = '.draft-forming'

/** Before a ceremony, as `ocior id` leaves it, there is only the key. */
interface Resumable {
  readonly privateKey: PrivateKey
  /** With the port that was taken, so that the address outlasts the process. */
  readonly listen?: string
  readonly state?: FormingState
}

const fileSchema = z.strictObject({
  version: z.literal(VERSION),
  privateKey: z.string().transform((text) => privateKeyFromProtobuf(Buffer.from(text, 'base64'))),
  listen: z.string().optional(),
  state: z
    .unknown()
    .transform((state) => parseState(JSON.stringify(state)))
    .optional(),
})

export class FormingFile {
  readonly path: string
  /** What this process last read or wrote. */
  private known: string | undefined

  constructor(private readonly dir: string) {
    this.path = join(dir, FILES.forming)
  }

  async read(): Promise<Resumable | undefined> {
    this.known = await this.contents()
    if (this.known === undefined) return undefined
    const data = JSON.parse(this.known)
    try {
      return fileSchema.parse(data)
    } catch {
      throw new Error(
        data?.version > VERSION || data?.state?.version > VERSION
          ? `${this.path} has a newer format version than this release reads; upgrade ocior-mvba.`
          : `${this.path} is damaged. Delete it, and have every member begin again with a new invite.`,
      )
    }
  }

  /** Atomic and durable. A second process on the same port cannot listen; one on another port is caught here. */
  async write({ privateKey, listen, state }: Resumable): Promise<void> {
    if ((await this.contents()) !== this.known) {
      throw new Error(`${this.path} was changed or deleted meanwhile. Run one command at a time on a folder.`)
    }
    const key = Buffer.from(privateKeyToProtobuf(privateKey)).toString('base64')
    const data = { version: VERSION, privateKey: key, listen, state }
    const draft = join(this.dir, DRAFT)
    try {
      await makeFolder(this.dir)
      await rm(draft, { force: true })
      await createFile(draft, toJson(data), 0o600)
      await rename(draft, this.path)
      await syncFolder(this.dir)
      if (this.known === undefined) await syncFolder(dirname(this.dir))
    } catch (cause) {
      const advice = "Check the disk and the folder's owner, then run the same command again."
      throw new Error(`Cannot write ${this.path}: ${(cause as Error).message}. ${advice}`, { cause })
    }
    this.known = JSON.stringify(data)
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true })
    await syncFolder(this.dir)
  }

  private async contents(): Promise<string | undefined> {
    return existsSync(this.path) ? JSON.stringify(await readJson(this.path)) : undefined
  }
}
