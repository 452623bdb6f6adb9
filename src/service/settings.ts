/** The options of `mvba`, checked and with their defaults. */
import { parseCommittee } from '../committee/committee.ts'
import { parseKeyShare } from '../committee/key-share.ts'
import { namesSchema } from '../committee/members.ts'
import { validate } from '../committee/validation.ts'
import { DEFAULT_MAX_OPEN_INSTANCES } from '../limits.ts'
import type { MvbaInit, NewcomerInit, Retain } from './types.ts'

const DEFAULT_MAX_OPEN_BYTES = 2 ** 30

export const RETAINED = ['entries', 'decisions'] as const

type Optional = 'keyShare' | 'store' | 'vault'

/** A newcomer has no key share. */
export type Settings = Required<Omit<MvbaInit, Optional>> &
  Partial<Pick<MvbaInit, Optional>> & {
    /** Undefined if the app gave no predicate. */
    predicateName?: string
  }

export function checkSettings(init: MvbaInit | NewcomerInit): Settings {
  const {
    predicate = () => true,
    streams = 'tuple',
    maxOpenInstances = DEFAULT_MAX_OPEN_INSTANCES,
    maxOpenBytes = DEFAULT_MAX_OPEN_BYTES,
    store,
    vault,
    log = true,
    afresh = false,
    ranBefore = store?.ranBefore ?? false,
  } = init
  const committee = parseCommittee(init.committee)
  const { newcomer, keyShare: given } = init as Partial<MvbaInit & NewcomerInit>
  if (newcomer === true && given !== undefined)
    throw new TypeError('A newcomer has no keyShare. Give one of the two.')
  const keyShare = newcomer === true ? undefined : parseKeyShare(given, committee)
  const retain = checkRetain(init.retain === undefined ? {} : init.retain)
  if (typeof predicate !== 'function') throw new TypeError('predicate must be a function.')
  if (streams !== 'tuple' && streams !== 'shared') throw new TypeError("streams must be 'tuple' or 'shared'.")
  const limits = { maxOpenInstances, maxOpenBytes }
  for (const [name, value] of Object.entries(limits)) {
    if (!Number.isInteger(value) || value < 1)
      throw new TypeError(`${name} must be a whole number of at least 1.`)
  }
  for (const [name, value] of Object.entries({ log, afresh })) {
    if (typeof value !== 'boolean') throw new TypeError(`${name} must be true or false.`)
  }
  const names = validate('committee', namesSchema, init.names ?? {}, 'names')
  const predicateName = init.predicate && (String(predicate.name) || 'unnamed')
  return {
    committee,
    keyShare,
    names,
    predicate,
    predicateName,
    streams,
    ...limits,
    store,
    vault,
    log,
    retain,
    afresh,
    ranBefore,
  }
}

export function checkCount(name: string, count: unknown): asserts count is number {
  if (Number.isSafeInteger(count) && (count as number) >= 0) return
  throw new TypeError(`${name} must be a whole number of at least 0.`)
}

/** A copy. A misspelt field would otherwise let the disk fill in silence. */
function checkRetain(retain: Retain): Retain {
  const isObject = typeof retain === 'object' && retain !== null && !Array.isArray(retain)
  if (!isObject || Object.keys(retain).some((key) => !RETAINED.some((kind) => kind === key))) {
    throw new TypeError(
      'retain must be an object with entries, decisions or both, such as { entries: 100000 }.',
    )
  }
  for (const kind of RETAINED) if (retain[kind] !== undefined) checkCount(`retain.${kind}`, retain[kind])
  return { ...retain }
}
