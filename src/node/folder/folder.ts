/**
 * Writes and reads a member's folder.
 *
 * The folder may exist already, even as a mount point, so it cannot be renamed into place. The files
 * are written to a hidden folder inside it, whose renaming to `.staged` is the moment the member comes
 * to be. Whoever finds `.staged` moves its files out, so a crash leaves a whole member or none.
 */
import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdtemp, rename, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import * as z from 'zod'
import { type Committee, parseCommittee } from '../../committee/committee.ts'
import { type KeyShare, parseKeyShare } from '../../committee/key-share.ts'
import type { CommitteeMember } from '../../committee/members.ts'
import { type Names, namesOf } from '../../committee/names.ts'
import { invalid, refuseNewerVersion, validate } from '../../committee/validation.ts'
import { createFile, makeFolder, syncFolder } from '../../platform/files.node.ts'
import { FILES, namesIn, readParsed, readToken, TOKEN_PREFIX, toJson, whyNoMember } from './files.ts'
import { newcomerFile, parseNewcomer } from './newcomer.ts'
import { createSettings, parseSettings, type Settings } from './settings.ts'

const IDENTITY_VERSION = 1
const SECRET = 0o600
const DRAFT = '.draft-'

/** A folder has a share of its committee's keys, or is that of a newcomer to the committee. */
type Seat =
  | { readonly keyShare: KeyShare; readonly newcomer?: undefined }
  | { readonly keyShare?: undefined; readonly newcomer: CommitteeMember }

type NewMember = Seat & {
  readonly privateKey: PrivateKey
  readonly committee: Committee
  /** TCP multiaddrs. With none, the member only dials out. */
  readonly listen: readonly string[]
  /** Without one, the API takes a free port at each start. */
  readonly apiPort?: number
  /** The path of a module, from the current folder. */
  readonly predicate?: string
}

export type MemberFolder = Seat & {
  readonly peerId: string
  readonly privateKey: PrivateKey
  /** The one that the folder was made with. The store may hold later ones. */
  readonly committee: Committee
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
  const { privateKey, committee, keyShare, newcomer } = member
  const settings = createSettings(
    member.listen,
    member.apiPort,
    member.predicate && resolve(member.predicate),
  )
  const key = Buffer.from(privateKeyToProtobuf(privateKey)).toString('base64')
  await checkVacant(dir)
  await makeFolder(dir).catch((cause: Error) => {
    throw new Error(
      `Cannot make the folder ${dir}: ${cause.message}. Name one on a disk that you may write to.`,
      { cause },
    )
  })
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
    if (newcomer) await createFile(join(draft, FILES.newcomer), toJson(newcomerFile(newcomer)))
    else await createFile(join(draft, FILES.keyShare), toJson(keyShare), SECRET)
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
  const read = <T>(name: string, parse: (data: unknown) => T) => readParsed(join(dir, name), parse)
  const settings = await read(FILES.settings, parseSettings)
  const committee = await read(FILES.committee, parseCommittee)
  const seat: Seat = existsSync(join(dir, FILES.newcomer))
    ? { newcomer: await read(FILES.newcomer, parseNewcomer) }
    : { keyShare: await read(FILES.keyShare, (data) => parseKeyShare(data, committee)) }
  const { peerId } = seat.keyShare ?? seat.newcomer
  const other = seat.newcomer ? FILES.newcomer : 'the key share'
  const privateKey = await read(FILES.identity, (data) => parseIdentity(data, peerId, other))
  return { ...seat, peerId, privateKey, committee, settings, token: await readToken(dir) }
}

/** The names that the folder's files give, for a command that runs without the member. */
export async function namesInFolder(dir: string): Promise<Names> {
  const { committee, newcomer, settings } = await readMemberFolder(dir)
  return namesOf(committee.members, newcomer && [newcomer], settings.names)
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

/** `other` is the file that names `expected`. */
function parseIdentity(data: unknown, expected: string, other: string): PrivateKey {
  refuseNewerVersion('identity key', data, IDENTITY_VERSION)
  const stored = validate('identity key', identitySchema, data)
  let privateKey: PrivateKey
  try {
    privateKey = privateKeyFromProtobuf(Buffer.from(stored.privateKey, 'base64'))
  } catch {
    throw invalid('identity key', 'privateKey is not a libp2p private key; restore the file from a backup')
  }
  const peerId = peerIdFromPrivateKey(privateKey).toString()
  if (peerId === expected) return privateKey
  const problem = `it is that of ${peerId}, but ${other} is that of ${expected}`
  throw invalid('identity key', `${problem}; use the files of one member`)
}
