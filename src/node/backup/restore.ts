/**
 * Makes a member's store from a backup. The file is read twice: first to check it, which changes nothing,
 * and then to fill a new store beside the old one. ../folder/restored.ts puts that in place.
 */
import { createHash } from 'node:crypto'
import { toString as toText } from 'uint8arrays/to-string'
import type { Committee } from '../../committee/committee.ts'
import { chainSchema, isOn } from '../../committee/handover.ts'
import { nextRestoration, RESTORATION_KEY } from '../../memory/restoration.ts'
import { firstRecord } from '../../memory/stored.ts'
import { encodeFormat, FORMAT_KEY, type Owner, readFormat, seal, unseal } from '../../store/format.ts'
import type { Store } from '../../store/store.ts'
import { readMemberFolder } from '../folder/folder.ts'
import { replaceStore } from '../folder/restored.ts'
import { CommonPart } from './common.ts'
import { BackupReader, BadBackup, type Entry } from './file.ts'

const CHAIN_KEY = 'membership/chain'
const SPLIT_KEY = 'split'
const WRITE_BYTES = 4 * 2 ** 20
/** What an entry is taken to cost a write, beside its value. */
const ENTRY_BYTES = 256

interface RestoreOptions {
  /** The backup's bytes, from the first. */
  read(): AsyncIterable<Uint8Array>
  /** Whether a store that is there may be moved aside. */
  readonly replace: boolean
  readonly wholeCommittee: boolean
}

export interface Restored {
  readonly taken: string
  /** Whose backup it is. */
  readonly peerId: string
  /** Where the store that was there has gone. */
  readonly aside?: string
  /** With `wholeCommittee`: a name that must be the same at every member. */
  readonly restoration?: string
}

/** What the first reading finds. */
interface Survey {
  readonly taken: string
  readonly digest: string
  readonly format: ReturnType<typeof readFormat>
  readonly common: CommonPart
  /** The payloads of the few keys that decide whether and how it is restored. */
  readonly noted: ReadonlyMap<string, Uint8Array>
}

/** Throws `BadBackup` if the file is wrong, or not for this folder. */
export async function restoreBackup(dir: string, options: RestoreOptions): Promise<Restored> {
  const { read, replace, wholeCommittee } = options
  const folder = await readMemberFolder(dir)
  const owner = { committee: folder.committee.fingerprint, peerId: folder.peerId }
  const found = await survey(new BackupReader(read()))
  checkFits(found, folder.committee, owner, wholeCommittee)

  let restoration: string | undefined
  const aside = await replaceStore(dir, replace, async (store) => {
    const reader = new BackupReader(read())
    if (wholeCommittee) restoration = await fillInCommon(store, reader, found, owner)
    else await fill(store, withOwner(reader.entries(), owner))
    if (reader.digest !== found.digest) throw new BadBackup('has changed while it was read. Try again.')
  })
  return { taken: found.taken, peerId: String(found.format.peerId), aside, restoration }
}

async function survey(reader: BackupReader): Promise<Survey> {
  const [common, noted] = [new CommonPart(), new Map<string, Uint8Array>()]
  for await (const entry of reader.entries()) {
    const [key, sealed] = entry
    common.note(entry)
    if (key === FORMAT_KEY) noted.set(key, sealed)
    else if ([CHAIN_KEY, SPLIT_KEY, RESTORATION_KEY].includes(key)) noted.set(key, unseal(key, sealed))
  }
  const format = readFormat(noted.get(FORMAT_KEY) ?? new Uint8Array(0))
  return { taken: reader.taken, digest: reader.digest, format, common, noted }
}

function checkFits(
  { format, common, noted }: Survey,
  committee: Committee,
  owner: Owner,
  wholeCommittee: boolean,
): void {
  const stored = noted.get(CHAIN_KEY)
  const chain = stored && chainSchema.safeParse(JSON.parse(toText(stored)).value).data
  if (format.committee !== owner.committee && !(chain && isOn(chain, committee))) {
    throw new BadBackup(
      `is a backup of the committee ${format.committee}, and this member's is ${owner.committee}. Check the file and the folder.`,
    )
  }
  if (!wholeCommittee && format.peerId !== owner.peerId) {
    throw new BadBackup(
      `is a backup of the member ${format.peerId}, and this one is ${owner.peerId}. A member that has lost its store needs none: start it, and it recovers from the others. Only if the whole committee is to begin again from this file, give --whole-committee at every member.`,
    )
  }
  if (wholeCommittee && noted.has(SPLIT_KEY)) {
    throw new BadBackup(
      'is of a member that had stopped because others differed from it. Use an earlier one, or one of theirs.',
    )
  }
  if (wholeCommittee && common.isCatchingUp(chain?.handovers.at(-1)?.slots)) {
    throw new BadBackup(
      "is of a member that was still copying the others' log, so a committee cannot begin from it. Use another member's, or an earlier or later one.",
    )
  }
}

/** The member may since have been given a later committee file. */
async function* withOwner(entries: AsyncIterable<Entry>, owner: Owner): AsyncGenerator<Entry> {
  for await (const [key, sealed] of entries) {
    yield [key, key === FORMAT_KEY ? encodeFormat(owner, readFormat(sealed).version) : sealed]
  }
}

/** Gives the restoration's name, which depends on the common part alone. */
async function fillInCommon(
  store: Store,
  reader: BackupReader,
  found: Survey,
  owner: Owner,
): Promise<string> {
  const { common, noted } = found
  const hash = createHash('sha256')
  async function* kept(): AsyncGenerator<Entry> {
    for await (const [key, sealed] of reader.entries()) {
      if (!common.has(key)) continue
      hash.update(`${key.length} ${sealed.length} ${key}`).update(sealed)
      yield [key, sealed]
    }
  }
  await fill(store, kept())
  const name = nextRestoration(toText(noted.get(RESTORATION_KEY) ?? new Uint8Array(0)), hash.digest('hex'))
  const sealed = ([key, payload]: readonly [string, Uint8Array]): Entry => [key, seal(key, [payload])]
  await fill(store, [
    // A release that knows no restorations must refuse it.
    [FORMAT_KEY, encodeFormat(owner)],
    common.reached,
    sealed(firstRecord()),
    sealed([RESTORATION_KEY, Buffer.from(name)]),
  ])
  return name
}

async function fill(store: Store, entries: AsyncIterable<Entry> | Iterable<Entry>): Promise<void> {
  let [changes, bytes] = [new Map<string, Uint8Array>(), 0]
  for await (const [key, sealed] of entries) {
    changes.set(key, sealed)
    bytes += sealed.length + ENTRY_BYTES
    if (bytes < WRITE_BYTES) continue
    await store.write(changes)
    ;[changes, bytes] = [new Map(), 0]
  }
  if (changes.size > 0) await store.write(changes)
}
