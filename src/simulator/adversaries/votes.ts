/** Faulty members that lie in their votes. */
import { ABBA } from '../../../protocols/abba/abba.ts'
import { BOTH, only } from '../../../protocols/abba/round.ts'
import { ABBBA } from '../../../protocols/abbba/abbba.ts'
import { toBitmap } from '../../../protocols/core/bitmap.ts'
import { type Frame, WHOLE } from '../../../protocols/core/frame.ts'
import type { SubProtocol } from '../../../protocols/core/sub-protocol.ts'
import { ELECTION } from '../../../protocols/election/election.ts'
import { HALTING } from '../../../protocols/halting/halting.ts'
import { HASH_DISPERSAL } from '../../../protocols/hash/dispersal.ts'
import { RBA } from '../../../protocols/rba/rba.ts'
import { RECURSIVE } from '../../../protocols/recursive/half.ts'
import { RELAXED_DISPERSAL } from '../../../protocols/relaxed/dispersal.ts'
import { UA } from '../../../protocols/ua/ua.ts'
import { isNew, range } from '../collections.ts'
import { type Address, type Adversary, beside, type Plan, read } from '../opponent.ts'
import { Audiences } from './audiences.ts'
import { twoFaced } from './dealers.ts'

/** The opposite vote, or the message itself if it is no vote. */
export function flipped(frame: Frame): unknown {
  const { round, bval, aux, conf, term } = read(frame, ABBA) ?? {}
  if (bval !== undefined) return { round, bval: !bval }
  if (aux !== undefined) return { round, aux: !aux }
  if (conf !== undefined) return { round, conf: conf === BOTH ? only(false) : BOTH - conf }
  if (term !== undefined) return { term: !term }
  const { a1, a2 } = read(frame, ABBBA) ?? {}
  if (a1 !== undefined) return undefined
  if (a2 !== undefined) return { a2: !a2 }
  const { si1, si2 } = read(frame, UA) ?? {}
  if (si1 !== undefined) return { si1: !si1 }
  if (si2 !== undefined) return { si2: !si2 }
  const ready = read(frame, RBA)?.ready
  if (ready !== undefined) return { ready: !ready }
  const vote = read(frame, HASH_DISPERSAL)?.vote
  return vote ? { vote: { ...vote, roots: vote.roots.map((byte) => ~byte) } } : frame.message
}

/** Every vote is turned round, for all members or for some. */
export const flip: Plan<Adversary> = (stage) => {
  const audiences = new Audiences(stage, stage.random.pick([0, 0.5, 1]))
  return { tamper: ({ frame }, to) => (audiences.includes(frame, to) ? flipped(frame) : frame.message) }
}

/** Whether `split` and `mirror` make up this message, rather than leave it to the state machine. */
function isVote(frame: Frame): boolean {
  const { share, symbol } = frame.message as { share?: unknown; symbol?: unknown }
  return VOTING.includes(frame.protocol) && share === undefined && symbol === undefined
}

const VOTING: SubProtocol[] = [ABBA, ABBBA, UA, RBA, RECURSIVE, ELECTION, HALTING, HASH_DISPERSAL]

/**
 * Every vote is cast before it is due and without grounds: one way to a number of members that sits on
 * a threshold, and the other way, or not at all, to the rest. The proposals are split in the same way.
 */
export const split: Plan<Adversary> = (stage, wire) => {
  const { random, committee, settings } = stage
  const audiences = new Audiences(stage, 0.3)
  const dealer = twoFaced(stage)
  const seen = new Set<string>()

  function cast<Message>(at: Address<Message>, one: Partial<Message>, other?: Partial<Message>): void {
    const group = stage.group(at.p)
    const some = audiences.of(at.p, `${at.protocol.name} ${at.theta} ${JSON.stringify(one)}`)
    const rest = stage.honestIn(group).filter((member) => !some.includes(member))
    const tellsRest = other !== undefined && random.chance(0.75)
    for (const from of stage.faultyIn(group)) {
      wire.forge(from, some, at, one)
      if (tellsRest) wire.forge(from, rest, at, other)
    }
  }

  function castBit<Message>(at: Address<Message>, vote: (bit: boolean) => Partial<Message>): void {
    const bit = random.chance(0.6)
    cast(at, vote(bit), vote(!bit))
  }

  function castRound(at: Frame, round: number): void {
    for (const bval of [true, false]) cast(beside(at, ABBA), { round, bval })
    castBit(beside(at, ABBA), (aux) => ({ round, aux }))
    if (round >= 2) castBit(beside(at, ABBA), (bit) => ({ round, conf: only(bit) }))
  }

  function castTuple(at: Frame): void {
    castBit(beside(at, ABBA), (term) => ({ term }))
    // A vote on a verdict has nothing else under its tuple.
    if (stage.group(at.p).p !== at.p) return
    if (settings.protocol !== 'hash') {
      castBit(beside(at, UA), (si1) => ({ si1 }))
      castBit(beside(at, UA), (si2) => ({ si2 }))
    }
    if (settings.protocol === 'recursive') {
      castBit(beside(at, RBA), (ready) => ({ ready }))
      cast(beside(at, RECURSIVE), { finish: true })
    }
    if (settings.protocol !== 'relaxed') {
      cast(beside(at, ABBBA), { a1: true })
      castBit(beside(at, ABBBA), (a2) => ({ a2 }))
    }
  }

  return {
    tamper(packet, to, copy) {
      const { frame } = packet
      return isVote(frame) && !read(frame, HASH_DISPERSAL)?.vote ? undefined : dealer(packet, to, copy)
    },
    start() {
      const whole = { p: 1, theta: WHOLE }
      cast(beside(whole, HALTING), { decided: true })
      if (settings.protocol === 'recursive') return
      cast(beside(whole, ELECTION), { election: true })
      cast(beside(whole, ELECTION), { confirm: true })
      if (settings.protocol === 'relaxed') return cast(beside(whole, RELAXED_DISPERSAL), { vote: true })
      const everyone = toBitmap(range(committee.n))
      for (const vote of [{ lock: everyone }, { ready: everyone }, { finished: everyone }]) {
        cast(beside(whole, HASH_DISPERSAL), vote)
      }
    },
    overhear({ frame }) {
      if (frame.theta === WHOLE) return
      const round = read(frame, ABBA)?.round ?? 0
      if (isNew(seen, `${frame.p} ${frame.theta}`)) castTuple(frame)
      if (isNew(seen, `${frame.p} ${frame.theta} ${round}`)) castRound(frame, round)
    },
  }
}

/**
 * Each honest member hears its own votes and symbols back from all faulty members, so whatever it
 * believes has t more behind it. Proposals differ between the camps, to give them something to differ on.
 */
export const mirror: Plan<Adversary> = (stage, wire) => {
  const dealer = twoFaced(stage)
  return {
    tamper(packet, to, copy) {
      const { frame } = packet
      return isVote(frame) || frame.protocol === UA ? undefined : dealer(packet, to, copy)
    },
    overhear({ from, frame }, first) {
      const faulty = stage.faultyIn(stage.group(frame.p))
      const pair = read(frame, UA)?.symbol
      if (pair !== undefined) {
        // A pair that went to the whole set is one symbol, the same for every place.
        const isBroadcast = pair.sender === undefined
        const symbol = isBroadcast ? pair : { receiver: pair.sender, sender: pair.receiver }
        for (const member of faulty) {
          const wholeSet = isBroadcast && first === stage.group(frame.p).first
          if (wholeSet || member === first) wire.forge(member, [from], frame, { symbol })
        }
      } else if (isVote(frame)) {
        for (const member of faulty) wire.forge(member, [from], frame, frame.message as object)
      }
    },
  }
}
