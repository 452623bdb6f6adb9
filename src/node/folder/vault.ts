/**
 * `vault/`: the key shares that changes of members have made, a file for each committee. The store has them
 * too, but the other members can refill a lost store with everything except these.
 */
import { mkdir, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import * as z from 'zod'
import { type Committee, parseCommittee } from '../../committee/committee.ts'
import { type KeyShare, parseKeyShare } from '../../committee/key-share.ts'
import { invalid, refuseNewerVersion, validate } from '../../committee/validation.ts'
import { StoreError } from '../../errors.ts'
import { createFile, syncFolder } from '../../platform/files.node.ts'
import { FILES, namesIn, readParsed, toJson } from './files.ts'

const VERSION = 1
const NAME = /^[0-9a-f]{64}\.json$/

const fileSchema = z.strictObject({
  version: z.literal(VERSION),
  committee: z.unknown(),
  keyShare: z.unknown(),
})

export class Vault {
  private constructor(
    private readonly dir: string,
    /** By the fingerprint of their committee. */
    private readonly shares: Map<string, KeyShare>,
  ) {}

  /** `dir` is the folder of the member `peerId`. */
  static async of(dir: string, peerId: string): Promise<Vault> {
    const folder = join(dir, FILES.vault)
    const shares = new Map<string, KeyShare>()
    for (const name of (await namesIn(folder)).filter((name) => NAME.test(name))) {
      const keyShare = await readParsed(join(folder, name), (data) => parseFile(data, peerId))
      shares.set(keyShare.committee, keyShare)
    }
    return new Vault(dir, shares)
  }

  get isUsed(): boolean {
    return this.shares.size > 0
  }

  load(fingerprint: string): KeyShare | undefined {
    return this.shares.get(fingerprint)
  }

  /** Atomic and durable. */
  async save(committee: Committee, keyShare: KeyShare): Promise<void> {
    const { fingerprint } = committee
    if (this.shares.has(fingerprint)) return
    const folder = join(this.dir, FILES.vault)
    const [draft, path] = [join(folder, `.draft-${fingerprint}`), join(folder, `${fingerprint}.json`)]
    try {
      await mkdir(folder, { recursive: true, mode: 0o700 })
      await rm(draft, { force: true })
      await createFile(draft, toJson({ version: VERSION, committee, keyShare }), 0o600)
      await rename(draft, path)
      await syncFolder(folder)
      await syncFolder(this.dir)
    } catch (cause) {
      const advice = "Check the disk and the folder's owner."
      throw new StoreError(`Cannot write ${path}: ${(cause as Error).message}. ${advice}`, { cause })
    }
    this.shares.set(fingerprint, keyShare)
  }
}

function parseFile(data: unknown, peerId: string): KeyShare {
  refuseNewerVersion('vault file', data, VERSION)
  const stored = validate('vault file', fileSchema, data)
  const keyShare = parseKeyShare(stored.keyShare, parseCommittee(stored.committee))
  if (keyShare.peerId === peerId) return keyShare
  throw invalid(
    'vault file',
    `it is that of ${keyShare.peerId}, not of ${peerId}; use the files of one member`,
  )
}
