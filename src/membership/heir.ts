/**
 * Gets the decisions of the epochs before the present one. Until it has, a member speaks in no instance of the app.
 *
 * t + 1 honest members of the last committee hold each of them (council.ts), so any n − t of their lists
 * have them all. So has the list of one honest member that has inherited already, and any t + 1 such lists
 * include one. That is the way once the leavers have gone.
 *
 * An item of a list is taken only when t + 1 members of either committee say that they hold it. All that
 * an honest member lists gets that far. A false item holds up its own list and no other.
 */
import type { Terms } from './agenda.ts'

/** Items in one page of a list, and in one query. */
export const PAGE = 256
/** Values that are being fetched at a time. */
const FETCHES = 256
/** Ticks after which a further holder is asked for a value. */
const PATIENCE = 4

/** An ID, and the digest of its decision in hex. */
export type Item = readonly [id: string, digest: string]

export interface Page {
  readonly items: readonly Item[]
  readonly more: boolean
}

/** A peer gives an `old` list if it was in the last committee and its store is whole, and an `heir` list if it has inherited. */
export type ListKind = 'old' | 'heir'

/** Each call back comes once and later, with undefined if the question has failed. */
export interface HeirPorts {
  /** The items after the ID `after`, or from the beginning. A list that is the same as this member's own may come empty. */
  list(peer: string, kind: ListKind, after: string | undefined, then: (page: Page | undefined) => void): void
  /** Which of these IDs the peer holds from an earlier epoch. */
  query(peer: string, ids: readonly string[], then: (held: readonly Item[] | undefined) => void): void
  /** A value whose digest is the item's, or word that the peer has pruned it. */
  fetch(peer: string, item: Item, then: (value: Uint8Array | 'pruned' | undefined) => void): void
  /** The digest of the decision, if this member holds it as one of an earlier epoch. */
  held(id: string): string | undefined
  /** Without a value, the digest alone is kept. */
  keep(item: Item, value: Uint8Array | undefined): void
}

export interface HeirInit {
  readonly self: string
  /** Undefined if only the present members are to be believed. */
  readonly previous: Terms | undefined
  readonly present: Terms
  /** Whether this member's own decisions count as one of the last committee's lists. */
  readonly ownList: boolean
}

interface Want {
  readonly item: Item
  readonly holders: Set<string>
  readonly pruners: Set<string>
  /** The peers that were asked for the value in vain since the last tick, or that have yet to answer. */
  readonly tried: Set<string>
  readonly fetching: Set<string>
  /** Ticks since a fetch of it last began. */
  waited: number
}

/** One list of one peer: what it held as a member of the last committee, or what it holds as an heir. */
class List {
  after: string | undefined
  /** The items of its last page that this member still lacks. */
  open: Want[] = []
  more = true
  state: 'due' | 'asked' | 'failed' = 'due'

  constructor(
    readonly peer: string,
    readonly kind: ListKind,
  ) {}

  get complete(): boolean {
    return !this.more && this.open.length === 0
  }
}

class Source {
  querying = false
  /** What it has been asked about since the last tick. */
  readonly queried = new Set<Want>()
  fetches = 0
}

export class Heir {
  private readonly lists: List[]
  private readonly sources = new Map<string, Source>()
  /** By digest and ID. At most one page of each list. */
  private readonly wants = new Map<string, Want>()

  constructor(
    private readonly init: HeirInit,
    private readonly ports: HeirPorts,
  ) {
    const { self, previous, present } = init
    const listsOf = ({ members }: Terms, kind: ListKind): List[] =>
      members.filter((peer) => peer !== self).map((peer) => new List(peer, kind))
    this.lists = [...(previous ? listsOf(previous, 'old') : []), ...listsOf(present, 'heir')]
    for (const { peer } of this.lists) this.sources.set(peer, new Source())
  }

  get done(): boolean {
    const { previous, present, ownList } = this.init
    const complete = (kind: ListKind): number =>
      this.lists.filter((list) => list.kind === kind && list.complete).length
    if (complete('heir') > present.t) return true
    return previous !== undefined && complete('old') + Number(ownList) >= previous.members.length - previous.t
  }

  /** A moment has passed: what has failed or was denied is asked again. */
  tick(): void {
    for (const list of this.lists) if (list.state === 'failed') list.state = 'due'
    for (const { queried } of this.sources.values()) queried.clear()
    for (const want of this.wants.values()) {
      want.waited++
      for (const peer of want.tried) if (!want.fetching.has(peer)) want.tried.delete(peer)
    }
  }

  advance(): void {
    for (const { item, pruners } of this.wants.values()) {
      if (pruners.size > 0 && this.isAttested(pruners)) this.keep(item, undefined)
    }
    for (const list of this.lists) list.open = list.open.filter(({ item }) => this.wants.has(keyOf(item)))
    if (this.done) return
    this.fetch()
    for (const list of this.lists) this.read(list)
    if (this.wants.size === 0) return
    for (const [peer, source] of this.sources) this.query(peer, source)
  }

  private isAttested(peers: ReadonlySet<string>): boolean {
    const { previous, present } = this.init
    return (previous ? [previous, present] : [present]).some(
      ({ members, t }) => members.filter((peer) => peers.has(peer)).length > t,
    )
  }

  private holds([id, digest]: Item): boolean {
    return this.ports.held(id) === digest
  }

  private keep(item: Item, value: Uint8Array | undefined): void {
    if (!this.wants.delete(keyOf(item))) return
    this.ports.keep(item, value)
  }

  private read(list: List): void {
    if (list.state !== 'due' || !list.more || list.open.length > 0) return
    list.state = 'asked'
    this.ports.list(list.peer, list.kind, list.after, (page) => {
      list.state = page === undefined ? 'failed' : 'due'
      if (page === undefined) return
      list.after = page.items.at(-1)?.[0] ?? list.after
      list.more = page.more
      list.open = page.items.filter((item) => !this.holds(item)).map((item) => this.want(item))
      for (const { holders } of list.open) holders.add(list.peer)
    })
  }

  private want(item: Item): Want {
    const [holders, pruners, tried, fetching] = [0, 1, 2, 3].map(() => new Set<string>())
    const want = this.wants.get(keyOf(item)) ?? { item, holders, pruners, tried, fetching, waited: 0 }
    this.wants.set(keyOf(item), want)
    return want
  }

  /** Takes from each list in turn, so that a page of false items cannot fill every query. */
  private query(peer: string, source: Source): void {
    if (source.querying) return
    const asked = new Set<Want>()
    const longest = Math.max(...this.lists.map(({ open }) => open.length))
    for (let at = 0; at < longest && asked.size < PAGE; at++) {
      for (const { open } of this.lists) {
        const want = open.at(at)
        if (want && asked.size < PAGE && !want.holders.has(peer) && !source.queried.has(want)) asked.add(want)
      }
    }
    if (asked.size === 0) return
    source.querying = true
    for (const want of asked) source.queried.add(want)
    this.ports.query(
      peer,
      [...asked].map(({ item }) => item[0]),
      (held = []) => {
        source.querying = false
        for (const item of held) this.wants.get(keyOf(item))?.holders.add(peer)
      },
    )
  }

  private fetch(): void {
    const wants = [...this.wants.values()].filter(({ holders }) => this.isAttested(holders))
    let room = FETCHES - wants.filter(({ fetching }) => fetching.size > 0).length
    for (const want of wants) {
      if (want.fetching.size > 0 ? want.waited < PATIENCE : room <= 0) continue
      const untried = [...want.holders].filter((peer) => !want.tried.has(peer) && !want.pruners.has(peer))
      const load = (peer: string): number => this.sources.get(peer)?.fetches ?? 0
      const peer = untried.sort((a, b) => load(a) - load(b)).at(0)
      if (peer === undefined) continue
      if (want.fetching.size === 0) room--
      this.fetchFrom(peer, this.sources.get(peer) as Source, want)
    }
  }

  private fetchFrom(peer: string, source: Source, want: Want): void {
    want.tried.add(peer)
    want.fetching.add(peer)
    want.waited = 0
    source.fetches++
    this.ports.fetch(peer, want.item, (value) => {
      want.fetching.delete(peer)
      // A failure goes on counting, so that others are asked first.
      if (value !== undefined) source.fetches--
      if (value === 'pruned') want.pruners.add(peer)
      else if (value !== undefined) this.keep(want.item, value)
    })
  }
}

function keyOf([id, digest]: Item): string {
  return digest + id
}
