/** Checks what a caller asks of a change, against the present committee. */
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import { committeeGroup, MAX_MEMBERS } from '../../protocols/core/group.ts'
import type { Committee } from '../committee/committee.ts'
import { type CommitteeMember, membersSchema, nameSchema, peerIdSchema } from '../committee/members.ts'
import { InvalidChangeError } from '../errors.ts'
import { addedSchema, MAX_ADDRESSES, MAX_NOTE_SIZE, type Wish } from './notes.ts'
import type { ChangeOptions } from './types.ts'

/** Of a note, the rest is left for a closing. */
const MAX_WISH_SIZE = MAX_NOTE_SIZE - 1024

const refusal = (message: string): InvalidChangeError => new InvalidChangeError('input', message)

export function wishOf(committee: Committee, { add = [], remove = [], lowerT = false }: ChangeOptions): Wish {
  if (!Array.isArray(add) || !Array.isArray(remove)) throw refusal('add and remove must be arrays.')
  const members = committee.members.map(({ peerId }) => peerId)
  const wish = { add: newcomersOf(add, members), remove: leaversOf(remove, members) }
  const n = members.length + wish.add.length - wish.remove.length
  if (n === 0) throw refusal('The change would leave no member.')
  if (n > MAX_MEMBERS) throw refusal(`The change would give ${n} members, and the most is ${MAX_MEMBERS}.`)
  if (JSON.stringify(wish).length > MAX_WISH_SIZE) {
    throw refusal('The change is too large for one step. Give fewer addresses, or make it in two changes.')
  }
  const [before, after] = [members.length, n].map((size) => committeeGroup(committee.protocol, size).t)
  if (after >= before || lowerT === true) return wish
  const message = `The change lowers t, the number of faulty members that the committee tolerates, from ${before} to ${after}.`
  throw new InvalidChangeError('lowersT', `${message} Set lowerT if you mean that.`)
}

/** A member as a note gives it, less any name or address that is none, as in a faulty member's approval. */
export function readAdded({ peerId, multiaddrs, name: encoded }: CommitteeMember): CommitteeMember {
  const name = nameSchema.safeParse(decoded(encoded)).data
  const real = (address: string): readonly string[] =>
    membersSchema.safeParse([{ peerId, multiaddrs: [address] }]).data?.[0].multiaddrs ?? []
  return { peerId, multiaddrs: [...new Set(multiaddrs.flatMap(real))], ...(name && { name }) }
}

function decoded(text = ''): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return ''
  }
}

function leaversOf(given: readonly unknown[], members: readonly string[]): string[] {
  const leavers: string[] = []
  for (const text of given) {
    const peerId = peerIdSchema.safeParse(text).data
    if (peerId === undefined)
      throw refusal(
        `${quote(text)} is no peer ID, such as 12D3KooW…, nor a member's name as status shows it.`,
      )
    if (!members.includes(peerId)) throw refusal(`${peerId} is no member, so it cannot be removed.`)
    if (leavers.includes(peerId)) throw refusal(`${peerId} is listed twice for removal.`)
    leavers.push(peerId)
  }
  return leavers
}

function newcomersOf(given: readonly unknown[], members: readonly string[]): CommitteeMember[] {
  const newcomers = new Map<string, string[]>()
  const names = new Map<string, string>()
  for (const text of given) {
    const { name, address } = splitName(String(text))
    const { peerId, multiaddrs } = newcomerOf(address)
    if (name !== undefined && (names.get(peerId) ?? name) !== name)
      throw refusal(`${peerId} is given two names.`)
    if (name !== undefined) names.set(peerId, name)
    const known = newcomers.get(peerId)
    if (members.includes(peerId)) throw refusal(`${peerId} is a member already, so it cannot be added.`)
    if (known && multiaddrs.every((address) => known.includes(address)))
      throw refusal(`${quote(text)} is listed twice.`)
    newcomers.set(peerId, [...(known ?? []), ...multiaddrs])
  }
  return [...newcomers].map(([peerId, multiaddrs]) => {
    const name = names.get(peerId)
    const added = { peerId, multiaddrs, ...(name && { name: encodeURIComponent(name) }) }
    if (addedSchema.safeParse(added).success) return added
    throw refusal(`${peerId} may have up to ${MAX_ADDRESSES} addresses, each of up to 256 ASCII characters.`)
  })
}

/** An address may follow a name and `=`. */
function splitName(text: string): { name?: string; address: string } {
  const [, given, address] = /^(.*)=\s*(\/[^=]*)$/s.exec(text) ?? []
  if (given === undefined) return { address: text }
  const { data: name, error } = nameSchema.safeParse(given)
  if (error !== undefined) throw refusal(`The name before ${quote(address)} ${error.issues[0].message}.`)
  return { name, address }
}

/** `/p2p/<peer ID>` alone is a newcomer that takes no connections. */
function newcomerOf(given: unknown): CommitteeMember {
  const text = String(given).trim()
  let last: { code: number; value?: string } | undefined
  try {
    last = multiaddr(text).getComponents().at(-1)
  } catch {
    throw refusal(`${quote(given)} is no address, such as /ip4/192.0.2.1/tcp/7400/p2p/12D3KooW….`)
  }
  if (last?.code !== CODE_P2P)
    throw refusal(`The address ${quote(given)} must end in /p2p/ and the newcomer's peer ID.`)
  const multiaddrs = text === `/p2p/${last.value}` ? [] : [text]
  const parsed = membersSchema.safeParse([{ peerId: last.value, multiaddrs }])
  if (!parsed.success) throw refusal(`The address ${quote(given)} does not end in one peer's ID.`)
  return parsed.data[0]
}

function quote(given: unknown): string {
  return JSON.stringify(String(given).slice(0, 300))
}
