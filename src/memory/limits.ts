/** The memory's paces, and its bounds on what a peer can cause. docs/spec/recovery.md explains each. */

/** The rules count time in ticks. */
export const TICK_MS = 250

/** The ticks for which a member waits for the last answers, and after which it asks again. Longer than a first dial. */
export const MOMENT = 8

/** A member renews its mark at most once in this time for each member, so its cost does not grow with n. */
export const RENEWAL_MS_PER_MEMBER = 64

/** The runs that a store remembers one by one. */
export const MAX_RUNS = 64

/** The IDs in one message. So many of the longest still fit in a frame without a payload. */
export const PAGE = 128

/** The instances, and among them the slots of the log, that one peer's list can keep a member out of. */
export const MAX_WORDS = 16_384
export const MAX_SLOTS = 16

/** The open instances for which a mending member remembers what its peers said. */
export const MAX_VERDICTS = 16_384

/** The decisions that a mending member fetches at once, and the ticks for which it bears with a fetch or a list. */
export const MAX_FETCHES = 8
export const FETCH_PATIENCE = 40

/** The IDs a second that one peer may ask for, and what any message counts as. */
export const ID_RATE = 8192
export const MESSAGE_COST = 8

/** What it counts as to search the open instances for a peer's words, besides those that are found. */
export const SEARCH_COST = 2048

/** The decided IDs a second that are read to find one peer's place in their list. */
export const SCAN_RATE = 65_536
