/** Text from a peer or a user, made safe for one line of a log, a terminal or a shell. */
import type { Problem } from '../problem.ts'

/** Controls, line separators, and the marks that hide text or turn its direction. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu

export function oneLine(text: string): string {
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  return text.replace(UNPRINTABLE, (character) => character.split('').map(escapeUnit).join(''))
}

/** As one word for a shell. */
export function shellWord(text: string): string {
  return /^[\w./:\\-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}

/** The command that starts the members of a folder, to paste. */
export function runCommand(dir: string): string {
  return `ocior run --dir ${shellWord(dir)}`
}

/** An instance ID as a JSON string. */
export function quoted(id: string): string {
  return oneLine(JSON.stringify(id))
}

export function describeProblem({ message, blocking }: Problem): string {
  return oneLine(`${blocking ? 'blocked' : 'problem'}: ${message}`)
}

export function describePredicate(name: string | undefined): string {
  return oneLine(`predicate ${name ?? 'none: every value is valid'}`)
}
