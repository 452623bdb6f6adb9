/** What is one member's own to choose. docs/storage.md specifies the file. */
import { multiaddr } from '@multiformats/multiaddr'
import * as z from 'zod'
import { refuseNewerVersion, validate } from '../../committee/validation.ts'

/** A new optional field needs no new version, since a release that does not know it refuses it by name. */
const VERSION = 1

export function isTcpAddress(text: string): boolean {
  try {
    const [host, transport, ...rest] = multiaddr(multiaddr(text).bytes).getComponents()
    return /^(ip|dns)/.test(host.name) && transport.name === 'tcp' && rest.length === 0
  } catch {
    return false
  }
}

const addresses = (example: string) =>
  z.array(
    z
      .string()
      .trim()
      .refine((text) => isTcpAddress(text), `must be a TCP multiaddr, such as ${example}`),
  )

const WRONG_PORT = 'must be a port from 1 to 65535, or 0 for any free one'
const WRONG_COUNT = 'must be a whole number of at least 1'
const WRONG_SIZE = 'must be a whole number of bytes, such as 1073741824 for 1 GiB'

const settingsSchema = z.strictObject({
  version: z.literal(VERSION),
  listen: addresses('/ip4/0.0.0.0/tcp/7400'),
  announce: addresses('/dns/a.example.org/tcp/7400').optional(),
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
  maxOpenBytes: z.int(WRONG_SIZE).min(1, WRONG_SIZE).optional(),
  log: z.boolean('must be true or false, without quotes').optional(),
})

export type Settings = z.infer<typeof settingsSchema>

export function createSettings(listen: readonly string[], apiPort?: number): Settings {
  return parseSettings({ version: VERSION, listen, api: { port: apiPort } })
}

export function parseSettings(data: unknown): Settings {
  refuseNewerVersion('settings file', data, VERSION)
  return validate('settings file', settingsSchema, data)
}
