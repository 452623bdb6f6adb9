/** Numbers and lists as people read them. */
import type { MvbaStatus } from '../src/service/types.ts'

const LISTED = 4

export const whole = (number: number): string => number.toLocaleString('en')

export const rough = (number: number): string =>
  number.toLocaleString('en', { maximumFractionDigits: number < 10 ? 1 : 0 })

export const counted = (number: number, one: string, many = `${one}s`): string =>
  `${whole(number)} ${number === 1 ? one : many}`

export const milliseconds = (ms: number): string => (ms < 1000 ? `${rough(ms)} ms` : `${rough(ms / 1000)} s`)

export function age(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`
  return `${whole(Math.round(seconds / 3600))} h`
}

export function listed(names: readonly string[]): string {
  const shown =
    names.length > LISTED ? [...names.slice(0, LISTED - 1), `${names.length - LISTED + 1} more`] : names
  return new Intl.ListFormat('en-GB').format(shown)
}

export const nameOf = ({ names }: MvbaStatus, peerId: string): string => names[peerId] ?? peerId

export function shortened(text: string, most: number): string {
  const characters = [...text]
  return characters.length > most ? `${characters.slice(0, most - 1).join('')}…` : text
}

/** The start of an entry as text if it is that, and otherwise in hex. */
export function preview(base64: string, size: number): { text: string; binary: boolean } {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0))
  const cut = bytes.length < size
  const more = cut ? '…' : ''
  try {
    // As a stream it may end in the middle of a character.
    const text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes, { stream: cut })
    if (!/[^\P{Cc}\t\n\r]/u.test(text))
      return { text: text.replace(/\r?\n/g, '↵').replaceAll('\t', ' ') + more, binary: false }
  } catch {
    // It is not UTF-8.
  }
  return {
    text: Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(' ') + more,
    binary: true,
  }
}
