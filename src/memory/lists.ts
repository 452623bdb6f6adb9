/** Answers a peer that has lost its store, from what the engine holds. */
import { Allowance } from '../network/allowance.ts'
import { FETCH_PATIENCE, MAX_WORDS, PAGE, SCAN_RATE, SEARCH_COST } from './limits.ts'
import type { Page, Reply } from './types.ts'

export function replyTo(ids: readonly string[], isDecided: (id: string) => boolean): Reply {
  const decided: string[] = []
  const undecided: string[] = []
  for (const id of ids) (isDecided(id) ? decided : undecided).push(id)
  return { type: 'reply', decided, undecided }
}

export function pageOfWords(all: readonly string[], after: string): Page {
  const rest = all.filter((id) => id > after).sort()
  return { type: 'page', list: 'words', after, ids: rest.slice(0, PAGE), more: rest.length > PAGE }
}

/** One peer's way through the instances that hold its words. They are searched once for all pages. */
export class WordsList {
  private all: string[] | undefined

  constructor(
    private readonly wordsOf: () => string[],
    private readonly allowance: Allowance,
  ) {}

  page(after: string): Page {
    if (after === '' || this.all === undefined) {
      const found = this.wordsOf()
      this.allowance.spend(SEARCH_COST + found.length)
      this.all = found.sort().slice(0, MAX_WORDS)
    }
    const page = pageOfWords(this.all, after)
    if (!page.more) this.all = undefined
    return page
  }
}

/** One peer's way through the decided IDs. A store lists from the beginning only, so the place is kept open. */
export class DecidedList {
  private readonly scans = new Allowance(SCAN_RATE, SCAN_RATE)
  private iterator: AsyncIterator<string> | undefined
  private last: Page | undefined
  private reading = false
  private idle = 0

  constructor(private readonly decidedIds: () => AsyncIterable<string>) {}

  /** Undefined if the peer asks too much. It will ask again. */
  async page(after: string): Promise<Page | undefined> {
    this.idle = 0
    // The first page is read anew, since its asker may have lost another store since.
    if (after !== '' && after === this.last?.after) return this.last
    if (this.reading || !this.scans.available) return undefined
    this.reading = true
    try {
      if (this.iterator === undefined || after !== this.last?.ids.at(-1)) await this.seek(after)
      const ids: string[] = []
      for (let id = await this.next(); id !== undefined; id = await this.next()) {
        if (ids.push(id) === PAGE) break
      }
      this.last = { type: 'page', list: 'decided', after, ids, more: ids.length === PAGE }
      return this.last
    } finally {
      this.reading = false
    }
  }

  /** An open place pins old files of the store, so it is given up when the peer stops asking. */
  tick(): void {
    if (!this.reading && ++this.idle === FETCH_PATIENCE) this.close()
  }

  close(): void {
    this.iterator?.return?.().catch(() => {})
    this.iterator = undefined
    this.last = undefined
  }

  private async seek(after: string): Promise<void> {
    this.close()
    this.iterator = this.decidedIds()[Symbol.asyncIterator]()
    let id: string | undefined = ''
    while (id !== undefined && id !== after) id = await this.next()
  }

  private async next(): Promise<string | undefined> {
    this.scans.spend(1)
    const result = await this.iterator?.next()
    return result?.done === false ? result.value : undefined
  }
}
