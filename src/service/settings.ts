/** The options of `mvba`, checked and with their defaults. */
import { parseCommittee } from '../committee/committee.ts'
import { parseKeyShare } from '../committee/key-share.ts'
import { DEFAULT_MAX_OPEN_INSTANCES } from '../limits.ts'
import type { MvbaInit, NewcomerInit } from './types.ts'

const DEFAULT_MAX_OPEN_BYTES = 2 ** 30

type Optional = 'keyShare' | 'store' | 'vault'

/** A newcomer has no key share. */
export type Settings = Required<Omit<MvbaInit, Optional>> & Partial<Pick<MvbaInit, Optional>>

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
  return { committee, keyShare, predicate, streams, ...limits, store, vault, log, afresh, ranBefore }
}
