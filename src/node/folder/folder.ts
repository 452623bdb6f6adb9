/**
 * Writes and reads a member's folder.
 *
 * The folder may exist already, even as a mount point, so it cannot be renamed into place. The files
 * are written to a hidden folder inside it, whose renaming to `.staged` is the moment the member comes
 * to be. Whoever finds `.staged` moves its files out, so a crash leaves a whole member or none.
 */
import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import * as z from 'zod'
import { type Committee, parseCommittee } from '../../committee/committee.ts'
import { type KeyShare, parseKeyShare } from '../../committee/key-share.ts'
import { invalid, refuseNewerVersion, validate } from '../../committee/validation.ts'
import { createFile, syncFolder } from '../../platform/files.node.ts'
import { FILES, namesIn, readJson, readToken, TOKEN_PREFIX, toJson, whyNoMember } from './files.ts'
import { createSettings, parseSettings, type Settings } from './settings.ts'

const IDENTITY_VERSION = 1
const SECRET = 0o600
const DRAFT = '.draft-'

interface NewMember {
  readonly privateKey: PrivateKey
  readonly committee: Committee
  readonly keyShare: KeyShare
  /** TCP multiaddrs. With none, the member only dials out. */
  readonly listen: readonly string[]
  /** Without one, the API takes a free port at each start. */
  readonly apiPort?: number
}

export interface MemberFolder {
  readonly peerId: string
  readonly privateKey: PrivateKey
  readonly committee: Committee
  readonly keyShare: KeyShare
  readonly settings: Settings
  readonly token: string
}

/** Throws unless `writeMemberFolder` would take `dir`: it is absent, empty, or holds only `forming.json`. */
export async function checkVacant(dir: string): Promise<void> {
  // A volume of its own has lost+found.
  const harmless = (name: string) => name === FILES.forming || name === 'lost+found' || name.startsWith(DRAFT)
  const other = (await namesIn(dir)).find((name) => !harmless(name))
  if (other === undefined) return
  throw new Error(`${dir} already holds ${other}, and nothing is overwritten. Name a new or empty folder.`)
}

/** Leaves `forming.json` where it is. */
export async function writeMemberFolder(dir: string, member: NewMember): Promise<void> {
  const { privateKey, committee, keyShare } = member
  const settings = createSettings(member.listen, member.apiPort)
  const key = Buffer.from(privateKeyToProtobuf(privateKey)).toString('base64')
  await checkVacant(dir)
  await mkdir(dir, { recursive: true, mode: 0o700 })
  for (const name of await namesIn(dir)) {
    if (name.startsWith(DRAFT)) await rm(join(dir, name), { recursive: true, force: true })
  }

  const draft = await mkdtemp(join(dir, DRAFT))
  try {
    await createFile(
      join(draft, FILES.identity),
      toJson({ version: IDENTITY_VERSION, privateKey: key }),
      SECRET,
    )
    await createFile(join(draft, FILES.keyShare), toJson(keyShare), SECRET)
    await createFile(join(draft, FILES.token), `${TOKEN_PREFIX}${randomBytes(32).toString('hex')}\n`, SECRET)
    await createFile(join(draft, FILES.committee), toJson(committee))
    await createFile(join(draft, FILES.settings), toJson(settings))
    await syncFolder(draft)
    await checkVacant(dir)
    await rename(draft, join(dir, FILES.staged))
  } finally {
    await rm(draft, { recursive: true, force: true })
  }
  await unstage(dir)
  await syncFolder(dirname(dir))
}

/** Every error names the file that is wrong, and quotes no secret. */
export async function readMemberFolder(dir: string): Promise<MemberFolder> {
  const problem = await whyNoMember(dir)
  if (problem !== undefined) throw new Error(problem)
  await unstage(dir)
  const read = async <T>(name: string, parse: (data: unknown) => T): Promise<T> => {
    const data = await readJson(join(dir, name))
    try {
      return parse(data)
    } catch (cause) {
      throw new Error(`${join(dir, name)}: ${(cause as Error).message}.`, { cause })
    }
  }
  const settings = await read(FILES.settings, parseSettings)
  const committee = await read(FILES.committee, parseCommittee)
  const keyShare = await read(FILES.keyShare, (data) => parseKeyShare(data, committee))
  const privateKey = await read(FILES.identity, (data) => parseIdentity(data, keyShare))
  return { peerId: keyShare.peerId, privateKey, committee, keyShare, settings, token: await readToken(dir) }
}

async function unstage(dir: string): Promise<void> {
  const staged = join(dir, FILES.staged)
  if (!existsSync(staged)) return
  await syncFolder(dir)
  for (const name of await namesIn(staged)) {
    if (!existsSync(join(dir, name))) await rename(join(staged, name), join(dir, name))
  }
  await syncFolder(dir)
  await rm(staged, { recursive: true })
}

const identitySchema = z.strictObject({ version: z.literal(IDENTITY_VERSION), privateKey: z.string().trim() })

function parseIdentity(data: unknown, keyShare: KeyShare): PrivateKey {
  refuseNewerVersion('identity key', data, IDENTITY_VERSION)
  const stored = validate('identity key', identitySchema, data)
  let privateKey: PrivateKey
  try {
    privateKey = privateKeyFromProtobuf(Buffer.from(stored.privateKey, 'base64'))
  } catch {
    throw invalid('identity key', 'privateKey is not a libp2p private key; restore the file from a backup')
  }
  const peerId = peerIdFromPrivateKey(privateKey).toString()
  if (peerId === keyShare.peerId) return privateKey
  const problem = `it is that of ${peerId}, but the key share is that of ${keyShare.peerId}`
  throw invalid('identity key', `${problem}; use the files of one member`)
}
