/** The instance IDs that an app may choose, and their form inside the service. */
import { InvalidIdError } from '../errors.ts'

/** The tenant's letter of the instances that the app names. */
export const APP = 'a'

const MAX_ID_BYTES = 256
const encoder = new TextEncoder()

/** A lone surrogate has no UTF-8 form, so two IDs that differ in one would be the same on the wire. */
export function isValidId(id: unknown): id is string {
  if (typeof id !== 'string' || id.length === 0 || id.length > MAX_ID_BYTES || !id.isWellFormed()) {
    return false
  }
  return id.length <= MAX_ID_BYTES / 3 || encoder.encode(id).length <= MAX_ID_BYTES
}

/** The ID that the app's instance `id` has inside the service. */
export function appInstance(id: string): string {
  if (!isValidId(id)) {
    throw new InvalidIdError(`An instance ID must be text of 1 to ${MAX_ID_BYTES} UTF-8 bytes.`)
  }
  return APP + id
}
