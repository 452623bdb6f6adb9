/** Forms a committee with no dealer, on the host's own libp2p node. docs/spec/forming.md describes the ceremony. */
import type { Libp2p } from '@libp2p/interface'
import { randomBytes } from '@noble/hashes/utils.js'
import { toString as toText } from 'uint8arrays/to-string'
import { loadRistretto } from '../../protocols/coin/ristretto.ts'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'
import { parseRoster } from '../committee/committee.ts'
import { nameSchema } from '../committee/members.ts'
import { invalid, validate } from '../committee/validation.ts'
import { FormingError, NotRunningError } from '../errors.ts'
import { publicAddresses } from '../network/address-book.ts'
import { FORMING_PROTOCOL } from '../network/release.ts'
import { checkSeated, parseAllowed } from './allowed.ts'
import { Ceremony } from './ceremony.ts'
import { drive } from './drive.ts'
import { ceremonyId, encodeInvite, parseInvite, SECRET_SIZE } from './invite.ts'
import { addressSchema, MAX_ADDRESSES } from './messages.ts'
import { type FormingState, parseState, STATE_VERSION } from './state.ts'
import type { FormCommitteeInit, FormedCommittee, FormingOptions, JoinCommitteeInit } from './types.ts'

/**
 * Makes an invite, waits without limit until `size − 1` others have joined with it, and makes the coin
 * keys together with them. All members must be online at once. Resolves when all have confirmed the
 * same committee; give the result to `mvba` on a node with the same private key.
 *
 * @throws InvalidCommitteeError naming the field of `init` that is wrong
 * @throws FormingError if a member breaks the ceremony, or `resume` does not fit
 */
export async function formCommittee(node: Libp2p, init: FormCommitteeInit): Promise<FormedCommittee> {
  const { size, onInvite } = init
  if (!Number.isInteger(size) || size < 1 || size > MAX_MEMBERS) {
    throw invalid('committee', `size must be a whole number from 1 to ${MAX_MEMBERS}`)
  }
  if (typeof onInvite !== 'function') throw new TypeError('onInvite must be a function.')
  const { multiaddrs, name, resumed } = await prepare(node, init)
  const creator = { peerId: node.peerId.toString(), multiaddrs }
  const terms = { protocol: init.protocol, maxValueSize: init.maxValueSize }
  const { protocol, maxValueSize } = parseRoster({ ...terms, members: [creator] })
  if (multiaddrs.length === 0 && size > 1) {
    throw new TypeError('The node has no address to put in the invite. Make it listen, or announce one.')
  }
  // Only a saved state gives the same secret again, and it holds the roster: one invite, one committee.
  const before = resumed && parseInvite(resumed.invite)
  const invite = { size, protocol, maxValueSize, creator, secret: before?.secret ?? randomBytes(SECRET_SIZE) }
  if (before !== undefined && ceremonyId(before) !== ceremonyId(invite)) {
    const theirs = `${before.size} members, ${before.protocol}, values up to ${before.maxValueSize} bytes`
    throw new FormingError(
      'state',
      before.creator.peerId === creator.peerId
        ? `The saved state is of a ceremony with other terms (${theirs}). Resume with those, or discard it.`
        : 'The saved state is that of a joiner. Resume by joining, or discard it.',
    )
  }
  const allowed = init.allow === undefined ? resumed?.allowed : parseAllowed(init.allow, size, creator.peerId)
  const text = encodeInvite(invite)
  const state = { ...(resumed ?? freshState(node)), invite: text, ...(allowed && { allowed }) }
  if (allowed !== undefined) checkSeated(state, allowed)
  return drive(node, new Ceremony(state, multiaddrs, name), init, () => onInvite(text))
}

/**
 * Joins the ceremony of `invite`, as `formCommittee` describes it. Waits without limit for the creator,
 * at the invite's addresses and at any that the node's discovery modules find.
 *
 * @throws InvalidInviteError if the invite is mistyped or of a newer format
 * @throws FormingError if the invite is wrong, the committee is full, the creator's list lacks this node,
 * a member breaks the ceremony, or `resume` does not fit
 */
export async function joinCommittee(node: Libp2p, init: JoinCommitteeInit): Promise<FormedCommittee> {
  const invite = parseInvite(init.invite)
  const { multiaddrs, name, resumed } = await prepare(node, init)
  if (invite.creator.peerId === node.peerId.toString()) {
    throw new FormingError('state', 'This member made the invite. Resume by creating, not by joining.')
  }
  const same = resumed !== undefined && ceremonyId(parseInvite(resumed.invite)) === ceremonyId(invite)
  if (!same && resumed !== undefined && (resumed.roster ?? isCreators(resumed))) {
    throw new FormingError(
      'state',
      'The saved state is of a ceremony under another invite. Resume that one, or discard the state.',
    )
  }
  const state = { ...(same ? resumed : freshState(node)), invite: encodeInvite(invite) }
  return drive(node, new Ceremony(state, multiaddrs, name), init, () => {})
}

async function prepare(
  node: Libp2p,
  { save, resume, signal, name: given }: FormingOptions,
): Promise<{ multiaddrs: string[]; name: string | undefined; resumed: FormingState | undefined }> {
  if (typeof save !== 'function') throw new TypeError('save must be a function.')
  const name = validate('committee', nameSchema.optional(), given, 'name')
  const resumed = resume === undefined ? undefined : parseState(resume)
  if (resumed !== undefined && resumed.peerId !== node.peerId.toString()) {
    throw new FormingError(
      'state',
      `The saved state is that of ${resumed.peerId}. Resume with its private key.`,
    )
  }
  await loadRistretto()
  signal?.throwIfAborted()
  if (node.status !== 'started') throw new NotRunningError('The libp2p node is not running. Start it first.')
  if (node.getProtocols().includes(FORMING_PROTOCOL)) {
    throw new FormingError('state', 'This node is in a ceremony already. Let that end, or use another node.')
  }
  return { multiaddrs: ownAddresses(node), name, resumed }
}

/** Those that a node gives the other members. */
export function ownAddresses(node: Libp2p): string[] {
  return publicAddresses(node.getMultiaddrs(), node.peerId)
    .filter((address) => addressSchema.safeParse(address).success)
    .slice(0, MAX_ADDRESSES)
}

function freshState({ peerId }: Libp2p): Omit<FormingState, 'invite'> {
  return { version: STATE_VERSION, peerId: peerId.toString(), seed: toText(randomBytes(32), 'hex') }
}

function isCreators({ invite, peerId }: FormingState): boolean {
  return parseInvite(invite).creator.peerId === peerId
}
