/** Keeps a conversation going with every peer of a ceremony, over the host's node, for as long as it takes. */
import { type Connection, type Libp2p, type Stream, setMaxListeners } from '@libp2p/interface'
import { pipe } from 'it-pipe'
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { FormingError } from '../errors.ts'
import { isDirect } from '../network/connections.ts'
import {
  COURTESY_MS,
  dialsFirst,
  FIRST_PAUSE_MS,
  jittered,
  LONGEST_RELAYED_PAUSE_MS,
} from '../network/dialling.ts'
import { LINK } from '../network/discovery.ts'
import { type DialOptions, OtherPeerError, Paths } from '../network/paths.ts'
import { FIRST_LINK_PROTOCOL, FORMING_PROTOCOL } from '../network/release.ts'
import { dropStream, openStream } from '../network/stream-gate.ts'
import type { Ceremony } from './ceremony.ts'
import { Conversation, frames } from './conversation.ts'
import type { Refusal } from './messages.ts'

const LONGEST_PAUSE_MS = 2000

interface MeshEvents {
  changed(): void
  turnedAway(peer: string, refusal: Refusal): void
}

export class Mesh {
  /** Why the last attempt to reach each peer failed. */
  readonly errors = new Map<string, string>()
  /** Set once it is certain that the creator will not let this member in. */
  rejection: FormingError | undefined

  private readonly conversations = new Map<Conversation, Promise<void>>()
  private readonly relayed = new WeakSet<Conversation>()
  private readonly greetings = new Set<Stream>()
  private readonly dialling = new Set<string>()
  private readonly handled: string[] = []
  private readonly stopping = new AbortController()
  private readonly paths: Paths
  private withdraw: (() => void) | undefined

  constructor(
    private readonly node: Libp2p,
    private readonly ceremony: Ceremony,
    private readonly events: MeshEvents,
  ) {
    this.paths = Paths.of(node)
    setMaxListeners(Number.POSITIVE_INFINITY, this.stopping.signal)
  }

  async start(): Promise<void> {
    // Those who have proved the invite, to this member or to the creator.
    this.withdraw = this.paths.admit(() =>
      this.ceremony.members.map((peerId) => ({ peerId, multiaddrs: [] })),
    )
    await this.handle(FORMING_PROTOCOL, (stream, connection) => this.answer(stream, connection))
    // A node that runs another committee already has this handler.
    if (this.node.getProtocols().includes(LINK.id)) return
    // Forming is the same in both versions of the wire format, so the others may run either.
    for (const id of [LINK.id, FIRST_LINK_PROTOCOL]) {
      await this.handle(id, (stream, connection) => this.overhear(stream, connection))
    }
  }

  /** Sends what is new, and dials the peers that are new. */
  update(): void {
    for (const conversation of this.conversations.keys()) conversation.flush()
    this.leaveRelays()
    for (const peer of this.ceremony.peers) {
      if (!this.dialling.has(peer)) void this.keepTalking(peer)
      this.dialling.add(peer)
    }
  }

  isLinked(peer: string): boolean {
    return [...this.conversations.keys()].some((other) => other.peer === peer && other.admitted)
  }

  /** Resolves once every peer that is linked has read all that it was sent. */
  async drain(): Promise<void> {
    this.stopping.abort()
    const linked = [...this.conversations].filter(([{ admitted }]) => admitted)
    for (const [conversation] of linked) conversation.close()
    await Promise.all(linked.map(([, over]) => over))
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    this.withdraw?.()
    for (const conversation of this.conversations.keys()) conversation.abort('the ceremony is over')
    for (const stream of this.greetings) stream.abort(new Error('the ceremony is over'))
    await this.node.unhandle(this.handled.splice(0))
  }

  private async handle(protocol: string, accept: (stream: Stream, connection: Connection) => Promise<void>) {
    await this.node.handle(protocol, async (stream, connection) => {
      if (this.stopping.signal.aborted) dropStream(connection, stream, new Error('the ceremony is over'))
      else await accept(stream, connection)
    })
    this.handled.push(protocol)
  }

  /** The dialler is the last to know that a conversation stands, so it is the one to end those that came before. */
  private leaveRelays(): void {
    const direct = new Set<string>()
    for (const conversation of [...this.conversations.keys()].reverse()) {
      const { peer, admitted, stream } = conversation
      if (!this.relayed.has(conversation)) {
        if (admitted && stream.direction === 'outbound') direct.add(peer)
      } else if (direct.has(peer)) conversation.abort('there is a direct path')
    }
  }

  private async answer(stream: Stream, connection: Connection): Promise<void> {
    const peer = connection.remotePeer.toString()
    // One inbound stream a peer bounds what a stranger can hold, and replaces one that died unnoticed.
    for (const other of this.conversations.keys()) {
      // A relayed one holds the peer's seat until the direct one does.
      if (other.admitted && this.relayed.has(other) && isDirect(connection)) continue
      if (other.peer === peer && other.stream.direction === 'inbound') other.abort('a newer stream came')
    }
    const { refusal } = await this.converse(stream, connection)
    if (refusal !== undefined && !this.stopping.signal.aborted) this.events.turnedAway(peer, refusal)
  }

  /**
   * A member that has finished and gone no longer repeats its confirmation. But once it runs the
   * committee it opens every stream with the fingerprint, which says as much as its DONE.
   */
  private async overhear(stream: Stream, connection: Connection): Promise<void> {
    const peer = connection.remotePeer.toString()
    if (this.ceremony.state.confirmed !== undefined && this.ceremony.peers.includes(peer)) {
      this.greetings.add(stream)
      const greeting = pipe(
        stream,
        frames(() => HASH_SIZE),
      )
      const { value } = await greeting.next().catch(() => ({ value: undefined }))
      if (value?.length === HASH_SIZE) this.ceremony.receive(peer, { done: value })
      this.greetings.delete(stream)
      this.events.changed()
    }
    dropStream(connection, stream, new Error('this member is still forming the committee'))
  }

  private async converse(stream: Stream, connection: Connection): Promise<Conversation> {
    const peer = connection.remotePeer.toString()
    const conversation = new Conversation(stream, connection, this.ceremony, this.events.changed)
    const over = conversation.run()
    this.conversations.set(conversation, over)
    if (!isDirect(connection)) {
      this.relayed.add(conversation)
      if (this.ceremony.peers.includes(peer)) void this.seekDirect(conversation)
    }
    await over
    this.conversations.delete(conversation)
    if (conversation.admitted && !this.isLinked(peer)) {
      this.errors.set(peer, 'the connection closed')
      this.ceremony.leave(peer)
    }
    this.events.changed()
    return conversation
  }

  private async keepTalking(peer: string): Promise<void> {
    const { self, creator, members } = this.ceremony
    const [own, theirs] = [members.indexOf(self), members.indexOf(peer)]
    if (peer !== creator && !dialsFirst(own, theirs)) await this.sleep(COURTESY_MS)
    for (let pause = FIRST_PAUSE_MS; !this.stopping.signal.aborted; ) {
      if (!this.isLinked(peer)) await this.call(peer)
      await this.sleep(pause)
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS)
    }
  }

  private async call(peer: string, over?: Connection): Promise<void> {
    let connection = over
    try {
      connection ??= await this.paths.connect(peer, this.dialOptions(peer))
      const stream = await openStream(connection, FORMING_PROTOCOL)
      if (this.stopping.signal.aborted)
        return dropStream(connection, stream, new Error('the ceremony is over'))
      const { refusal } = await this.converse(stream, connection)
      if (refusal !== undefined) this.refused(peer, refusal)
    } catch (error) {
      const { name, message } = error as Error
      const idle = 'it is up but not forming a committee'
      this.errors.set(peer, name === 'UnsupportedProtocolError' ? idle : message)
      // A connection on which no stream opens is dead, whatever its status says.
      if (name === 'TimeoutError') connection?.abort(error as Error)
      if (error instanceof OtherPeerError) this.reject('invite', `${message}, not its creator ${peer}`)
    }
    this.events.changed()
  }

  private refused(peer: string, refusal: Refusal): void {
    if (refusal === 'notYet') this.errors.set(peer, 'it has not heard from the creator')
    else if (refusal === 'wrongInvite') {
      this.errors.set(peer, 'it holds another invite')
      this.reject('invite', `its creator ${peer} is forming a committee under another one`)
    } else if (this.ceremony.state.roster !== undefined) this.ceremony.disowned(peer)
    else if (refusal === 'notAllowed')
      this.reject('unlisted', `ask its creator ${peer} to add ${this.ceremony.self}`)
    else this.reject('full', `its creator ${peer} already has all ${this.ceremony.invite.size} members`)
  }

  /** Once there is a roster this member has its seat, and whatever keeps a peer away may pass. */
  private reject(reason: 'invite' | 'full' | 'unlisted', cause: string): void {
    if (this.ceremony.state.roster !== undefined) return
    const message = {
      invite: `The invite is wrong or out of date: ${cause}. Ask for the current invite.`,
      full: `The committee is full: ${cause}. If you were meant to be one, tell the others not to use it, and to begin again.`,
      unlisted: `This member is not on the list of those who may join. If it should be, ${cause}, and join again.`,
    }[reason]
    this.rejection = new FormingError(reason, message, this.ceremony.creator)
  }

  /** While `relayed` lasts, seeks a direct path. `update` ends it once there is a conversation on that. */
  private async seekDirect(relayed: Conversation): Promise<void> {
    const { peer } = relayed
    for (let pause = COURTESY_MS; ; pause = Math.min(2 * pause, LONGEST_RELAYED_PAUSE_MS)) {
      await this.sleep(pause)
      if (this.stopping.signal.aborted || !this.conversations.has(relayed)) return
      const connection = await this.paths.connectDirectly(peer, this.dialOptions(peer)).catch(() => undefined)
      if (connection !== undefined) await this.call(peer, connection)
    }
  }

  private dialOptions(peer: string): DialOptions {
    return { addresses: this.ceremony.addressesOf(peer), signal: this.stopping.signal }
  }

  private async sleep(ms: number): Promise<void> {
    const { signal } = this.stopping
    if (signal.aborted) return
    const { promise, resolve } = Promise.withResolvers<unknown>()
    const timer = setTimeout(resolve, jittered(ms))
    signal.addEventListener('abort', resolve)
    await promise
    signal.removeEventListener('abort', resolve)
    clearTimeout(timer)
  }
}
