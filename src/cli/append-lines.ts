/** `ocior append --lines`. One request is out at a time, so a file of any size takes little memory. */
import { setTimeout as sleep } from 'node:timers/promises'
import { type AppendResult, refusal } from '../node/api/appends.ts'
import type { Client } from '../node/api/client.ts'
import { ENTRIES_PER_REQUEST } from '../node/api/limits.ts'
import type { MvbaStatus } from '../service/types.ts'
import { type Line, readLines, whyNotText } from './lines.ts'
import { whileWaiting } from './member.ts'
import { errorLine, printLine, streamInput } from './options.ts'

/** With the base64 and the JSON around them, this many bytes of lines fit into a request to any committee. */
const REQUEST_BYTES = 2 ** 19
const PROGRESS_MS = 2000
const RETRY_MS = 500

export async function appendLines(client: Client, file: string, json: boolean): Promise<void> {
  const tally = new Tally((await client.json<MvbaStatus>('/v1/status')).log.length)
  let toldAt = performance.now()
  try {
    for await (const lines of readLines(streamInput(file))) {
      for (const group of groups(lines)) {
        const results = await whileWaiting(client, 'entry', appendGroup(client, group))
        const output = group.flatMap((line) => {
          const index = tally.count(line, results.get(line))
          return index === undefined ? [] : json ? JSON.stringify({ line: line.number, index }) : `${index}`
        })
        tally.endGroup()
        if (output.length > 0) await printLine(output.join('\n'))
        if (performance.now() - toldAt < PROGRESS_MS) continue
        console.error(`${tally} so far`)
        toldAt = performance.now()
      }
    }
  } finally {
    if (tally.lines > 0) console.error(`${tally}`)
  }
  if (tally.lines === 0) console.error('There are no lines to append.')
  if (tally.refused === 0) return
  throw new Error(
    `${tally.refused} of ${tally.lines} lines were refused. Mend them and repeat the command; no line is added twice.`,
  )
}

function* groups(lines: Line[]): Generator<Line[]> {
  let group: Line[] = []
  let size = 0
  for (const line of lines) {
    size += line.bytes.length
    if (group.length === ENTRIES_PER_REQUEST || (group.length > 0 && size > REQUEST_BYTES)) {
      yield group
      group = []
      size = line.bytes.length
    }
    group.push(line)
  }
  if (group.length > 0) yield group
}

/** Empty lines get no result. Those that find the member full are sent again. */
async function appendGroup(client: Client, group: Line[]): Promise<Map<Line, AppendResult>> {
  const results = new Map<Line, AppendResult>()
  for (const line of group) {
    const message = whyNotText(line)
    if (message !== undefined) results.set(line, { error: 'InvalidValueError', message })
  }
  const unsent = (): Line[] => group.filter((line) => line.bytes.length > 0 && !results.has(line))
  for (let lines = unsent(), again = false; lines.length > 0; lines = unsent(), again = true) {
    if (again) await sleep(RETRY_MS)
    for (const [place, result] of (await send(client, lines)).entries()) {
      if (!('error' in result && result.error === 'LimitError')) results.set(lines[place], result)
    }
  }
  return results
}

async function send(client: Client, lines: Line[]): Promise<AppendResult[]> {
  // A long line comes alone, and the route for one entry names the limit that it may be over.
  const [path, body] =
    lines.length === 1
      ? ['/v1/append', lines[0].bytes]
      : [
          '/v1/append-many',
          Buffer.from(JSON.stringify({ entries: lines.map(({ bytes }) => bytes.toString('base64')) })),
        ]
  try {
    const answer = await client.json<AppendResult | { results: AppendResult[] }>(path, { body })
    return 'results' in answer ? answer.results : [answer]
  } catch (error) {
    return lines.map(() => refusal(error as Error))
  }
}

class Tally {
  lines = 0
  refused = 0
  private added = 0
  private repeated = 0
  private empty = 0
  /** The indexes that this group's lines have got. */
  private readonly given = new Set<number>()

  /** `known` is a length that the log had before the group was sent, so a lower index is a repeat's. */
  constructor(private known: number) {}

  /** Returns the line's index, if it has one. */
  count({ number }: Line, result: AppendResult | undefined): number | undefined {
    this.lines++
    if (result === undefined) this.empty++
    else if ('error' in result) {
      this.refused++
      console.error(`line ${number} is refused: ${errorLine(result.message)}`)
    } else {
      if (result.index < this.known || this.given.has(result.index)) this.repeated++
      else this.added++
      this.given.add(result.index)
      return result.index
    }
  }

  endGroup(): void {
    for (const index of this.given) this.known = Math.max(this.known, index + 1)
    this.given.clear()
  }

  toString(): string {
    const others = {
      'in the log already': this.repeated,
      'empty and skipped': this.empty,
      refused: this.refused,
    }
    const counts = Object.entries(others).flatMap(([what, count]) => (count > 0 ? `${count} ${what}` : []))
    return `${this.lines} ${this.lines === 1 ? 'line' : 'lines'}: ${[`${this.added} appended`, ...counts].join(', ')}`
  }
}
