/** Bounds on what the API's clients can make a member hold. docs/http-api.md explains each. */
import { MAX_CONNECTIONS } from '../../limits.ts'

const MiB = 2 ** 20

/** Files that Node and the store have open at any load. */
const OWN_FILES = 48
/** LevelDB keeps tables open on up to this part of the process's limit. */
const TABLES_PART = 1 / 5
const MOST_CONNECTIONS = 10_000

/** Connections that no waiting request can take, so that /health and status get through. */
export const SPARE_CONNECTIONS = 16

/** A long answer goes out in pieces of this size. A multiple of 3, so that their base64 can be joined. */
export const SLICE = 48 * 1024

/** Entries in one request, and in all requests for many that have not been answered. */
export const ENTRIES_PER_REQUEST = 10_000
export const ENTRIES_UNANSWERED = 100_000

/** Room for one entry of any size in base64, or for many small ones. */
export const manyEntriesBytes = (maxValueSize: number): number => MiB + 4 * Math.ceil(maxValueSize / 3)

/** Bodies that have begun to arrive. */
export const uploadBytes = (maxValueSize: number): number => Math.max(256 * MiB, 8 * maxValueSize)

/** Values that are kept for clients who are slow to read them. */
export const downloadBytes = (maxValueSize: number): number => Math.max(32 * MiB, 4 * maxValueSize)

/** How many files this process may have open. Windows sets no limit. */
export function fileLimit(): number {
  // Otherwise the report looks up the name of each socket's address.
  Object.assign(process.report, { excludeNetwork: true })
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft: number | string } } }
  const soft = report.userLimits?.open_files?.soft
  return typeof soft === 'number' ? soft : Number.POSITIVE_INFINITY
}

/** What is left of `files` for the API, once the store and the links to the other members have theirs. */
export function connectionLimit(files: number, members: number): number {
  const left = Math.floor(files * (1 - TABLES_PART)) - OWN_FILES - MAX_CONNECTIONS * (members - 1)
  return Math.max(2 * SPARE_CONNECTIONS, Math.min(MOST_CONNECTIONS, left))
}
