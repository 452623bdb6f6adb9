/** The page's smaller parts. */
import type { Overview } from '../src/node/api/page.ts'
import { describeChange } from '../src/node/change-text.ts'
import { describeSize } from '../src/platform/size.ts'
import type { MvbaStatus } from '../src/service/types.ts'
import { type Child, html } from './dom.ts'
import type { Point } from './trend.ts'
import { age, counted, milliseconds, preview, rough, whole } from './words.ts'

/** How many rows a list shows. */
const ROWS = 8

const STAGES = { approving: 'Approvals', keys: 'New keys', closing: 'Closing', 'handing-over': 'Handover' }

export function drawFacts({ protocol, epoch, predicate, fingerprint }: MvbaStatus): Child[] {
  const fact = (name: string, value: string, title = '') =>
    html('div', { title }, html('dt', '', name), html('dd', '', value))
  return [
    fact('protocol', protocol),
    fact('epoch', `${epoch}`),
    fact('predicate', predicate ?? 'none'),
    fact('fingerprint', `${fingerprint.slice(0, 12)}…`, fingerprint),
  ]
}

export function drawProblems({ problems, failure, lastFailure, seat }: MvbaStatus): Child[] {
  const row = (tone: string, kind: string, message: string) =>
    html('li', tone, html('b', '', kind), html('span', '', message))
  return [
    ...problems
      .filter(({ message }) => message !== failure)
      .map(({ kind, message, blocking }) => {
        // To be joining or leaving blocks a member too, but is as it should be.
        if (kind === 'change' && seat !== 'member') return row('note', seat, message)
        return blocking ? row('bad', `${kind}, blocking`, message) : row('warn', kind, message)
      }),
    lastFailure !== undefined && row('note', 'last change', lastFailure),
  ]
}

export function drawChange({ change, names }: MvbaStatus): Child {
  if (change === undefined) return undefined
  const [message, ...rosters] = describeChange(change, names)
  const steps = Object.entries(STAGES).map(([stage, title]) =>
    html('li', { 'aria-current': stage === change.stage ? 'step' : '' }, title),
  )
  return html(
    'section',
    'card',
    html('h2', '', 'A change of members is pending'),
    html('ol', 'steps', ...steps),
    html('p', '', message),
    ...rosters.map((line) => html('p', 'faint', line)),
  )
}

export function drawTiles({ log, disk, instances }: MvbaStatus, trend: Point[]): Child[] {
  const tile = (title: string, figure: string, ...notes: Child[]) =>
    html(
      'div',
      'card',
      html('h2', '', title),
      html('p', 'figure', figure),
      html('p', 'faint', notes.filter(Boolean).join(', ')),
    )
  const timed = trend.findLast(({ decisionMs }) => decisionMs !== null)
  const oldest = Math.max(0, ...instances.map(({ seconds }) => seconds))
  const when = timed && (timed === trend.at(-1) ? 'over the last 10 s' : `${age(timed.secondsAgo)} ago`)
  return [
    tile(
      'Log entries',
      whole(log.length),
      `${rough(trend.at(-1)?.entriesPerSecond ?? 0)} a second`,
      log.waiting > 0 && `${whole(log.waiting)} waiting`,
      log.behind > 0 && `at least ${whole(log.behind)} behind`,
      log.first > 0 && `kept from ${whole(log.first)}`,
    ),
    tile(
      'Decision time',
      timed ? milliseconds(timed.decisionMs ?? 0) : '–',
      timed ? `mean ${when}` : 'none of late',
    ),
    tile(
      'Open instances',
      whole(instances.length),
      instances.length > 0 ? `the oldest for ${age(oldest)}` : 'nothing waits',
    ),
    tile(
      'Disk used',
      disk ? describeSize(disk.used) : '–',
      disk?.free !== undefined && `${describeSize(disk.free)} free`,
    ),
  ]
}

function list(rows: Element[], total: number, none: string): Child[] {
  if (total === 0) return [html('p', 'faint', none)]
  const more = total > rows.length && html('p', 'faint', `and ${whole(total - rows.length)} more`)
  return [html('ul', '', ...rows), more]
}

export function drawEntries({ entries, status: { log } }: Overview): Child[] {
  const rows = entries.toReversed().map(({ index, size, start }) => {
    const { text, binary } = preview(start, size)
    return html(
      'li',
      'row',
      html('span', 'faint index', `${index}`),
      html('code', binary ? 'wide faint' : 'wide', text),
      html('span', 'faint', describeSize(size)),
    )
  })
  const lacking =
    log.first === log.length ? 'All are pruned at this member.' : 'They cannot be read just now.'
  return list(rows, rows.length, log.length === 0 ? "This member's log is empty." : lacking)
}

/** The oldest first, since those are the ones that may be stuck. */
export function drawInstances({ instances }: MvbaStatus): Child[] {
  const rows = instances
    .toSorted((a, b) => b.seconds - a.seconds)
    .slice(0, ROWS)
    .map(({ id, log, message, seconds }) =>
      html(
        'li',
        'row',
        html('div', 'wide', log && 'log ', html('code', '', id), html('p', 'faint', message)),
        html('span', 'faint', age(seconds)),
      ),
    )
  return list(rows, instances.length, 'None is open.')
}

export function drawFaults({ links }: MvbaStatus): Child[] {
  const faults = links
    .flatMap(({ name, faults }) => faults.recent.map((fault) => ({ name, ...fault })))
    .sort((a, b) => a.secondsAgo - b.secondsAgo)
  const rows = faults
    .slice(0, ROWS)
    .map(({ name, kind, protocol, id, secondsAgo }) =>
      html(
        'li',
        'row',
        html(
          'span',
          'wide',
          html('b', '', name),
          ` ${kind} ${protocol} message`,
          id && ' in ',
          id && html('code', '', id),
        ),
        html('span', 'faint', `${age(secondsAgo)} ago`),
      ),
    )
  const total = links.reduce((sum, { faults }) => sum + faults.count, 0)
  const none =
    total === 0 ? 'None since this member started.' : `${counted(total, 'fault')}, all over an hour ago.`
  return list(rows, faults.length, none)
}
