/** Numbers and tables as Markdown. */

/** Three significant digits, but never fewer than the whole part has. */
export function figure(value: number): string {
  const digits = value < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 }
  return value.toLocaleString('en-US', digits)
}

export const times = (ratio: number): string => `${ratio.toFixed(ratio < 10 ? 2 : 1)}×`

export function bytes(count: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(count, 1)) / 3))
  return `${figure(count / 1000 ** power)} ${['B', 'KB', 'MB', 'GB'][power]}`
}

/** Padded as the formatter would. Columns in which every cell starts with a digit are set to the right. */
export function table(head: string[], rows: (string | number)[][]): string {
  const body = rows.map((row) => row.map((cell) => (typeof cell === 'number' ? figure(cell) : cell)))
  const columns = head.map((title, at) => {
    const cells = body.map((row) => row[at])
    const width = Math.max(3, title.length, ...cells.map(({ length }) => length))
    const right = cells.every((cell) => /^(\d|$)/.test(cell))
    const rule = right ? ':'.padStart(width, '-') : '-'.repeat(width)
    return [title, rule, ...cells].map((cell) => (right ? cell.padStart(width) : cell.padEnd(width)))
  })
  return columns[0].map((_, line) => `| ${columns.map((column) => column[line]).join(' | ')} |`).join('\n')
}
