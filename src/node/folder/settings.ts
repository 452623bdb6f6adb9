/** What is one member's own to choose. docs/folder.md specifies the file. */
import * as z from 'zod'
import { namesSchema } from '../../committee/members.ts'
import { refuseNewerVersion, validate } from '../../committee/validation.ts'
import { parseSize } from '../../platform/size.ts'
import { isDialAddress, isListenAddress } from '../addresses.ts'

/** A new optional field needs no new version, since a release that does not know it refuses it by name. */
const VERSION = 1

const addresses = (fits: (text: string) => boolean, example: string, webSocket: string) =>
  z.array(
    z
      .string()
      .trim()
      .refine(
        fits,
        `must be a TCP multiaddr, such as ${example}, or one for WebSockets, such as ${webSocket}`,
      ),
  )

const WRONG_PORT = 'must be a port from 1 to 65535, or 0 for any free one'
const WRONG_COUNT = 'must be a whole number of at least 1'
const WRONG_SIZE = 'must be a size, such as "1 GiB", or a whole number of bytes'

const WRONG_PREDICATE = 'must be the path of a JavaScript file, such as "valid.mjs"'
const WRONG_KEPT = 'must be a whole number of at least 0'

const kept = z.int(WRONG_KEPT).min(0, WRONG_KEPT).optional()
const wrongRetain = ({ code }: { code?: string }): string | undefined =>
  code === 'invalid_type' ? 'must be an object, such as { "entries": 100000, "decisions": 1000 }' : undefined

const settingsSchema = z.strictObject({
  version: z.literal(VERSION),
  listen: addresses(isListenAddress, '/ip4/0.0.0.0/tcp/7400', '/ip4/0.0.0.0/tcp/7401/ws'),
  announce: addresses(
    isDialAddress,
    '/dns/a.example.org/tcp/7400',
    '/dns/a.example.org/tcp/443/tls/ws',
  ).optional(),
  api: z
    .strictObject({
      host: z
        .string()
        .trim()
        .min(1, 'must be an address of this host, such as 127.0.0.1')
        .default('127.0.0.1'),
      port: z.int(WRONG_PORT).min(0, WRONG_PORT).max(65535, WRONG_PORT).default(0),
    })
    .prefault({}),
  maxOpenInstances: z.int(WRONG_COUNT).min(1, WRONG_COUNT).optional(),
  maxOpenBytes: z
    .preprocess(
      (size) => (typeof size === 'string' ? (parseSize(size) ?? size) : size),
      z.int(WRONG_SIZE).min(1, WRONG_SIZE),
    )
    .optional(),
  predicate: z.string(WRONG_PREDICATE).trim().min(1, WRONG_PREDICATE).optional(),
  names: namesSchema.optional(),
  log: z.boolean('must be true or false, without quotes').optional(),
  retain: z.strictObject({ entries: kept, decisions: kept }, { error: wrongRetain }).optional(),
})

export type Settings = z.infer<typeof settingsSchema>

export function createSettings(listen: readonly string[], apiPort?: number, predicate?: string): Settings {
  return parseSettings({ version: VERSION, listen, api: { port: apiPort }, ...(predicate && { predicate }) })
}

export function parseSettings(data: unknown): Settings {
  refuseNewerVersion('settings file', data, VERSION)
  return validate('settings file', settingsSchema, data)
}
