/**
 * `newcomer.json`, which a folder made by `ocior enlist` has in place of `key-share.json`. So a member that
 * has lost its key share is never taken for a newcomer.
 */
import * as z from 'zod'
import { type CommitteeMember, memberSchema } from '../../committee/members.ts'
import { refuseNewerVersion, validate } from '../../committee/validation.ts'

const VERSION = 1

const fileSchema = z.strictObject({
  version: z.literal(VERSION),
  peerId: z.unknown(),
  multiaddrs: z.unknown(),
  name: z.unknown().optional(),
})

export function newcomerFile(newcomer: CommitteeMember): z.infer<typeof fileSchema> {
  return { version: VERSION, ...newcomer }
}

export function parseNewcomer(data: unknown): CommitteeMember {
  refuseNewerVersion('newcomer file', data, VERSION)
  const { version, ...entry } = validate('newcomer file', fileSchema, data)
  return validate('newcomer file', memberSchema, entry)
}

/** As `ocior change --add` takes them. */
export function fullAddresses({ peerId, multiaddrs, name }: CommitteeMember): string[] {
  return multiaddrs.map((address) => `${name ? `${name}=` : ''}${address}/p2p/${peerId}`)
}
