/** Faulty members that vote by the rules, and damage the symbols that they send. */
import { interpolationMatrix } from '../../../protocols/coding/interpolation.ts'
import { plainKernel } from '../../../protocols/coding/kernel.ts'
import { Code } from '../../../protocols/coding/reed-solomon.ts'
import { HASH_DISPERSAL } from '../../../protocols/hash/dispersal.ts'
import { HASH_RETRIEVAL } from '../../../protocols/hash/retrieval.ts'
import { LEAF } from '../../../protocols/leaf/leaf.ts'
import { RELAXED_DISPERSAL } from '../../../protocols/relaxed/dispersal.ts'
import { RELAXED_RETRIEVAL } from '../../../protocols/relaxed/retrieval.ts'
import { REPAIR } from '../../../protocols/repair/repair.ts'
import { SHMDM } from '../../../protocols/shmdm/shmdm.ts'
import { UA } from '../../../protocols/ua/ua.ts'
import { entry, range } from '../collections.ts'
import { type Adversary, type Packet, type Plan, read } from '../opponent.ts'
import type { Stage } from '../stage.ts'
import { Audiences } from './audiences.ts'

/** Gives what to send in place of the symbol at `place` of a codeword of `code`. */
type Damage = (symbol: Uint8Array, code: Code, place: number) => Uint8Array

/** The message with each of its symbols replaced, or the message itself if it has none. */
export function damaged(stage: Stage, { from, frame }: Packet, to: number, damage: Damage): unknown {
  const { first, n, t } = stage.group(frame.p)
  const dispersed = (symbol: Uint8Array, place: number) => damage(symbol, Code.of(n, t + 1), place)
  const compared = (symbol: Uint8Array, member: number) => {
    const e = stage.settings.protocol === 'relaxed' ? 2 * t : t
    return damage(symbol, Code.of(n, Math.floor(e / 3) + 1), member - first)
  }

  const share = read(frame, HASH_DISPERSAL)?.share
  if (share) return { share: { ...share, symbol: dispersed(share.symbol, to) } }
  const echo = read(frame, HASH_RETRIEVAL)
  if (echo && !echo.more) return { ...echo, symbol: dispersed(echo.symbol, from) }
  const given = read(frame, RELAXED_DISPERSAL)?.share
  if (given) return { share: dispersed(given, to) }
  const held = read(frame, RELAXED_RETRIEVAL)?.share
  if (held) return { share: dispersed(held, from) }
  const pair = read(frame, UA)?.symbol
  if (pair) {
    const { receiver, sender = receiver } = pair
    return { symbol: { receiver: compared(receiver, to), sender: compared(sender, from) } }
  }
  const correct = read(frame, REPAIR)?.correct
  if (correct) return { correct: compared(correct, from) }
  const initial = read(frame, SHMDM)?.initial
  if (initial) {
    const half = stage.group(2 * frame.p + frame.theta)
    return { initial: damage(initial, Code.of(half.n, half.t + 1), from - half.first) }
  }
  const value = read(frame, LEAF)?.value
  return value ? { value: damage(value, Code.of(1, 1), 0) } : frame.message
}

/** The codeword whose first k symbols are `data`, whether or not they are a value's frame. */
export function extend({ n, k }: Code, data: Uint8Array[]): Uint8Array[] {
  const parity = range(n - k).map(() => new Uint8Array(data[0].length))
  plainKernel.multiply(interpolationMatrix(range(k), range(n - k, k)), data, parity)
  return [...data, ...parity]
}

const nearest = new Map<Code, Uint8Array[]>()

/**
 * The symbol of another value, whose codeword is as close as any can be: it agrees with the right one
 * in k − 1 places. All faulty members then back the same wrong value, with honest symbols on their side.
 */
export const shifted: Damage = (symbol, code, place) => {
  const unit = (): Uint8Array[] => range(code.k).map((row) => Uint8Array.of(row === 0 ? 1 : 0))
  const copy = Uint8Array.from(symbol)
  copy[Math.min(1, copy.length - 1)] ^= entry(nearest, code, () => extend(code, unit()))[place][0]
  return copy
}

function damaging(stage: Stage, damage: Damage): Adversary {
  const audiences = new Audiences(stage, stage.random.pick([0.3, 1]))
  // Spared its own dispersal, a faulty leader lives on to attack the retrieval.
  const spared = stage.random.chance() ? [HASH_DISPERSAL, RELAXED_DISPERSAL, LEAF] : []
  return {
    tamper(packet, to) {
      const { frame } = packet
      const hit = !spared.some((protocol) => protocol === frame.protocol) && audiences.includes(frame, to)
      return hit ? damaged(stage, packet, to, damage) : frame.message
    },
  }
}

/** Symbols become those of a neighbouring value, or have one wrong byte each, or are noise. */
export const corruptSymbols: Plan<Adversary> = (stage) => {
  const { random } = stage
  const oneByte: Damage = (symbol) => {
    const copy = Uint8Array.from(symbol)
    copy[random.below(copy.length)] ^= 1 + random.below(255)
    return copy
  }
  return damaging(stage, random.pick([shifted, shifted, oneByte, ({ length }) => random.bytes(length)]))
}

/** Symbols lose or gain a byte, are emptied or doubled, or outgrow the limit: all alike, or each its own way. */
export const resizeSymbols: Plan<Adversary> = (stage) => {
  const { random, maxValueSize } = stage
  const common = random.chance() ? random.below(5) : undefined
  return damaging(stage, (symbol, code) => {
    const { length } = symbol
    const sizes = [Math.max(length - 1, 0), length + 1, 0, 2 * length, code.symbolSize(maxValueSize) + 1]
    const resized = new Uint8Array(sizes[common ?? random.below(sizes.length)])
    resized.set(symbol.subarray(0, resized.length))
    return resized
  })
}
