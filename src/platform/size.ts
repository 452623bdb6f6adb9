/** Sizes as people write and read them. */
const PREFIXES = 'kmgt'

/**
 * The bytes in `4096`, `8 MiB`, `250kb`, `1.5G` or `1,048,576 bytes`. Units with an `i` and bare prefixes go
 * by 1,024, and `kB` and its kin by 1,000, as with `dd`. Undefined for anything else, and for what reads two ways.
 */
export function parseSize(text: string): number | undefined {
  const [, number, prefix, unit] =
    /^([\d.,_' ]*\d) ?(?:([kmgt])(ib?|b)?|b|bytes?)?$/.exec(text.trim().toLowerCase().replace(/\s+/g, ' ')) ??
    []
  if (number === undefined) return undefined
  if (prefix === undefined) {
    const bytes = Number(number.replace(/\D/g, ''))
    return /^(\d+|[1-9]\d{0,2}([,_' ])\d{3}(\2\d{3})*)$/.test(number) && Number.isSafeInteger(bytes)
      ? bytes
      : undefined
  }
  // 1,500 MB and 1.500 MB are each a thousand times more in some countries than in others.
  if (!/^(\d+|\d*[.,]\d+)$/.test(number) || /^[1-9]\d{0,2}[.,]\d{3}$/.test(number)) return undefined
  const bytes = Math.round(
    Number(number.replace(',', '.')) * (unit === 'b' ? 1000 : 1024) ** (PREFIXES.indexOf(prefix) + 1),
  )
  return Number.isSafeInteger(bytes) ? bytes : undefined
}

/** Such as `12.3 MiB`. */
export function describeSize(bytes: number): string {
  const power = Math.min(PREFIXES.length, Math.floor(Math.log2(Math.max(1, bytes)) / 10))
  if (power === 0) return `${bytes} bytes`
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${PREFIXES[power - 1].toUpperCase()}iB`
}
