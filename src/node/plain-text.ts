/** Text that may come from a peer, made safe for one line of a log or a terminal. */

/** Controls, line separators, and the marks that hide text or turn its direction. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu

export function oneLine(text: string): string {
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  return text.replace(UNPRINTABLE, (character) => character.split('').map(escapeUnit).join(''))
}

/** An instance ID as a JSON string. */
export function quoted(id: string): string {
  return oneLine(JSON.stringify(id))
}
