/**
 * The two halves of the opponent: an adversary plays the faulty members, and a schedule times the
 * messages. Both see every honest message as it is sent. Neither sees an honest member's state or keys.
 */
import type { Frame } from '../../protocols/core/frame.ts'
import type { Plain, SubProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Stage } from './stage.ts'

/** A frame on its way, in the form in which an instance takes it. */
export interface Packet {
  readonly type: 'frame'
  readonly from: number
  readonly frame: Frame
}

/** One sub-protocol under one tuple. */
export interface Address<Message = unknown> {
  readonly protocol: SubProtocol<Message>
  readonly p: number
  readonly theta: number
}

/** What the opponent can do to the network. */
export interface Wire {
  readonly now: number
  /** Sends any message in a faulty member's name. */
  forge<Message>(from: number, to: readonly number[], at: Address<Message>, message: Partial<Message>): void
  /** Delivers a packet that the schedule had taken over. */
  deliver(packet: Packet, to: number): void
  /** Makes an honest member faulty, and takes back what it has in flight. */
  corrupt(member: number): void
}

/** By default a faulty member runs the real state machine, so that its lies come at the right moments. */
export interface Adversary {
  /** A copy of the state machine runs for each entry, and proposes it. By default one, with its own value. */
  copies?(member: number): (Uint8Array | undefined)[]
  /** Whether this copy of a faulty member hears an honest member. */
  hears?(copy: number, from: number): boolean
  start?(): void
  /** What an honest member gets in place of a copy's message: that one, another, or nothing. */
  tamper?(packet: Packet, to: number, copy: number): unknown
  /** An honest member has just sent this, to `first` and perhaps the members after it. */
  overhear?(packet: Packet, first: number): void
}

export interface Schedule {
  /** How long a message takes. */
  delay(from: number, to: number, bytes: number): number
  /** How long a proposal or a verdict takes. */
  pause(): number
  /** How long a member that is behind waits before it fetches. By default, until the network is quiet. */
  patience?(): number
  /** When a member looks at what reaches it at `time`. All that it finds then is one step. */
  notices?(member: number, time: number): number
  /** How many more times a frame arrives. */
  duplicates?(): number
  overhear?(packet: Packet): void
  /** Returns true to take the packet over. */
  intercept?(packet: Packet, to: number): boolean
  /** The network is quiet. Honest messages must arrive in the end, so lets some go if any are held. */
  release?(): boolean
}

export type Plan<Part> = (stage: Stage, wire: Wire) => Part

/** The frame's message, if it is of this sub-protocol. */
export function read<Message>(frame: Frame, protocol: SubProtocol<Message>): Plain<Message> | undefined {
  return frame.protocol === protocol ? (frame.message as Plain<Message>) : undefined
}

/** The same tuple, in a given sub-protocol. */
export function beside<Message>({ p, theta }: Omit<Address, 'protocol'>, protocol: SubProtocol<Message>) {
  return { protocol, p, theta }
}
