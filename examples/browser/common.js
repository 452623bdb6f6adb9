// What the page and the Node members have in common.

/** Agreement starts when enough members propose, so the page asks the others to, on a stream of this protocol. */
export const SECOND = '/ocior-example/second/1.0.0'

export const encode = (text) => new TextEncoder().encode(text)
export const decode = (value) => new TextDecoder('utf-8', { fatal: true }).decode(value)

/** A valid value is UTF-8 text of 1 to 200 characters. */
export function predicate(value) {
  const { length } = decode(value)
  return length >= 1 && length <= 200
}

/** What a member proposes in a round of the clock. Each proposes another text, and one of them wins. */
export const clockReading = (member) =>
  encode(`Member ${member} makes it ${new Date().toISOString().slice(11, 23)} UTC`)
