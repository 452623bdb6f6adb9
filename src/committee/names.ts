/**
 * What people call the members. A name is outside the fingerprint and proves nothing: it may come from a
 * peer, so it is bounded, and two that could be mistaken for each other are told apart by their peer IDs.
 */
export const MAX_NAME_LENGTH = 40

const TAIL = 6

/** What is shown for each peer, by its peer ID. No two are alike. */
export type Names = Readonly<Record<string, string>>

interface Named {
  readonly peerId: string
  readonly name?: string
}

/** Controls, and whatever hides text, breaks a line or turns its direction. */
const UNSEEN = /[\p{Cc}\p{Cf}\p{Cs}\p{Co}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}\u2800]/u

/** One spelling for each name. Keyboards put an invisible variation selector behind many emoji. */
export function tidyName(text: string): string {
  return text
    .trim()
    .replace(/\p{Variation_Selector}/gu, '')
    .normalize('NFC')
    .replace(/\p{Zs}+/gu, ' ')
}

/** What is wrong with a tidy name, as the end of a sentence about it. It never quotes the name. */
export function whyNoName(name: string): string | undefined {
  const plain = name.normalize('NFKC')
  if (name === '' || [...name].length > MAX_NAME_LENGTH) return `must have 1 to ${MAX_NAME_LENGTH} characters`
  if (UNSEEN.test(name) || /^\p{M}|\p{M}{4}/u.test(name)) {
    return 'must have no control, direction or invisible characters'
  }
  if (name.includes('\ufffd')) return 'has bytes that are not UTF-8; save or type it as UTF-8'
  if (/[,;#]/.test(plain)) return 'must have no comma, semicolon or #'
  if (!/[\p{L}\p{N}]/u.test(name)) return 'must have a letter or a digit'
  if (/12D3Koo|16Uiu2|^Qm\w{16}/.test(plain)) return 'must not look like a peer ID'
}

export function defaultName(peerId: string): string {
  return `peer-${peerId.slice(-TAIL)}`
}

/** Latin letters, and the digits, Cyrillic and Greek that pass for them in either case. */
const LOOKALIKES = Object.entries({
  a: 'аα',
  b: 'вьβ',
  c: 'сϲ',
  d: 'ԁ',
  e: 'еε',
  h: 'һнη',
  j: 'ј',
  k: 'кκ',
  l: 'i1іӏιı',
  m: 'мμ',
  o: '0оο',
  p: 'рρ',
  q: 'ԛ',
  s: 'ѕ',
  t: 'тτ',
  v: 'ν',
  w: 'ԝ',
  x: 'хχ',
  y: 'уυ',
  z: 'ζ',
})
const LATIN = new Map(LOOKALIKES.flatMap(([latin, others]) => [...others].map((other) => [other, latin])))

/** Equal for names that differ only in case, accents, punctuation or lookalike letters. */
function skeleton(name: string): string {
  const letters =
    name
      .normalize('NFKD')
      .toLowerCase()
      .match(/[\p{L}\p{N}]/gu) ?? []
  return letters.map((letter) => LATIN.get(letter) ?? letter).join('')
}

/**
 * Names that look alike all get the end of their peer ID, as in `bob#7xKq2M`. `others` are peers outside
 * the committee, such as one that has left, and they never cost a member its plain name. `own` names win.
 */
export function namesOf(members: readonly Named[], others: readonly Named[] = [], own: Names = {}): Names {
  const names: Record<string, string> = {}
  const taken = new Map<string, string[]>()
  for (const peers of [members, others]) {
    const fresh = [...new Map(peers.map((peer) => [peer.peerId, peer])).values()]
      .filter(({ peerId }) => !Object.hasOwn(names, peerId))
      .map(({ peerId, name }) => ({ peerId, name: own[peerId] ?? name ?? defaultName(peerId) }))
      .map(({ peerId, name }) => ({ peerId, name, look: skeleton(name) }))
    for (const { peerId, look } of fresh) taken.set(look, [...(taken.get(look) ?? []), peerId])
    for (const { peerId, name, look } of fresh) {
      const rivals = (taken.get(look) ?? []).filter((rival) => rival !== peerId)
      const tail = peerId.slice(-TAIL)
      // A key can be searched for whose peer ID ends like another.
      const mark = rivals.some((rival) => skeleton(rival.slice(-TAIL)) === skeleton(tail)) ? peerId : tail
      names[peerId] = rivals.length === 0 ? name : `${name}#${mark}`
    }
  }
  return names
}

/** Puts names in place of the peer IDs in a message, but not within quotes or addresses. */
export function withNames(message: string, names: Names): string {
  return message.replace(/"(?:[^"\\]|\\.)*"|(?<![\w/#])\w{46,}/g, (word) => names[word] ?? word)
}

/** The peer ID of the member that is shown under `name`, in either case. */
export function peerNamed(name: string, members: readonly Required<Named>[]): string | undefined {
  const wanted = tidyName(name).toLowerCase()
  return members.find((member) => member.name.toLowerCase() === wanted)?.peerId
}
