/** Faulty members that cheat as proposers, and then do all they can to get that proposal accepted. */
import { hashLeaf, MerkleTree } from '../../../protocols/coding/merkle.ts'
import { Code } from '../../../protocols/coding/reed-solomon.ts'
import { toBitmap } from '../../../protocols/core/bitmap.ts'
import { WHOLE } from '../../../protocols/core/frame.ts'
import type { Share } from '../../../protocols/hash/commitment.ts'
import { HASH_DISPERSAL } from '../../../protocols/hash/dispersal.ts'
import { HASH_RETRIEVAL } from '../../../protocols/hash/retrieval.ts'
import { LEAF } from '../../../protocols/leaf/leaf.ts'
import { RELAXED_DISPERSAL } from '../../../protocols/relaxed/dispersal.ts'
import { SHMDM } from '../../../protocols/shmdm/shmdm.ts'
import { entry, range } from '../collections.ts'
import { type Adversary, beside, type Plan, read, type Wire } from '../opponent.ts'
import { INVALID_MARK, type Stage } from '../stage.ts'
import { damaged, extend, shifted } from './symbols.ts'

/** Each symbol with a right proof, under one root. */
function commit({ members: [{ hash }] }: Stage, symbols: Uint8Array[]): Share[] {
  const leaves = symbols.map((symbol) => hashLeaf(hash, symbol))
  const tree = new MerkleTree(hash, leaves)
  return symbols.map((symbol, place) => ({ root: tree.root, symbol, proof: tree.proof(place) }))
}

function dispersalCode({ committee: { n, t } }: Stage): Code {
  return Code.of(n, t + 1)
}

/** Gives `receivers` their symbols of any word as `proposer`'s dispersal, with its own vote and lock. */
function disperse(stage: Stage, wire: Wire, proposer: number, word: Uint8Array[], receivers: number[]): void {
  const whole = { p: 1, theta: WHOLE }
  if (stage.settings.protocol === 'relaxed') {
    for (const to of receivers) {
      wire.forge(proposer, [to], beside(whole, RELAXED_DISPERSAL), { share: word[to] })
    }
    return
  }
  const at = beside(whole, HASH_DISPERSAL)
  const shares = commit(stage, word)
  const proposers = toBitmap([proposer])
  for (const to of receivers) wire.forge(proposer, [to], at, { share: shares[to] })
  wire.forge(proposer, receivers, at, { vote: { proposers, roots: shares[0].root } })
  wire.forge(proposer, receivers, at, { lock: proposers })
}

/** Disperses a word that is no value's codeword. `recursive` has no dispersal, so there it fills every symbol. */
function dealing(
  stage: Stage,
  wire: Wire,
  spoil: (code: Code, value: Uint8Array) => Uint8Array[],
): Adversary {
  const { settings, faulty, proposals, committee } = stage
  if (settings.protocol === 'recursive') {
    const words = new Map<Code, Uint8Array[]>()
    const [value] = [...faulty].map((member) => proposals[member])
    const symbolOf = (_: Uint8Array, code: Code, place: number) =>
      entry(words, code, () => spoil(code, value))[place]
    return {
      tamper: (packet, to) =>
        packet.frame.protocol === LEAF ? packet.frame.message : damaged(stage, packet, to, symbolOf),
    }
  }
  return {
    copies: () => [undefined],
    start() {
      for (const member of faulty) {
        disperse(stage, wire, member, spoil(dispersalCode(stage), proposals[member]), range(committee.n))
      }
    },
  }
}

/** Some symbols are of one valid value and the rest of another, so the result depends on which are decoded. */
export const nonCodeword: Plan<Adversary> = (stage, wire) =>
  dealing(stage, wire, (code, value) => {
    const { random } = stage
    const places = random.shuffled(range(code.n))
    const odd = new Set(places.slice(0, random.pick([1, code.k, code.n >> 1])))
    const cut = random.chance(0.15)
    return code.encode(value).map((symbol, place) => {
      if (!odd.has(place)) return symbol
      return cut ? symbol.subarray(1) : shifted(symbol, code, place)
    })
  })

/** A true codeword, of a frame with too much padding, padding that is not zero, a false length, or ⊥. */
export const badPadding: Plan<Adversary> = (stage, wire) =>
  dealing(stage, wire, (code, value) => {
    const flaw = stage.random.pick(['long', 'dirty', 'length', 'bottom'])
    if (flaw === 'bottom') return code.encode(null)
    const size = code.symbolSize(value.length) + (flaw === 'long' ? 1 : 0)
    const frame = new Uint8Array(code.k * size)
    const tagAt = frame.length - 4
    frame.set(value)
    new DataView(frame.buffer).setUint32(tagAt, flaw === 'length' ? 2 ** 32 - 1 : value.length + 1)
    if (flaw === 'dirty') {
      // Where the value leaves no room for padding, its last byte is made into some.
      if (tagAt === value.length) new DataView(frame.buffer).setUint32(tagAt, value.length)
      frame[Math.max(tagAt - 1, 0)] = 0xff
    }
    const data = range(code.k).map((row) => frame.subarray(row * size, (row + 1) * size))
    return extend(code, data)
  })

/** A value that fails the predicate, or is one byte over the limit, sent and backed by the rules. */
export const invalidValue: Plan<Adversary> = ({ random, settings, maxValueSize }) => {
  const value = random.chance(0.6)
    ? random.bytes(Math.max(settings.size, 1)).fill(INVALID_MARK, 0, 1)
    : new Uint8Array(maxValueSize + 1)
  return { copies: () => [value] }
}

/**
 * Each passes off honest members' proposals as its own, root and proofs and all: one to the camp and
 * another to the rest. In a retrieval it echoes a well-proved share of the wrong root or the wrong place.
 */
export const copyRoot: Plan<Adversary> = (stage, wire) => {
  const { random, settings, faulty, honest, proposals, camp, committee } = stage
  const stolen = [0, 1].map(() => proposals[random.pick(honest)])
  if (settings.protocol === 'recursive') {
    return {
      copies: () => [stolen[0]],
      tamper: ({ frame }, to) =>
        frame.protocol === LEAF && camp.has(to) ? { value: stolen[1] } : frame.message,
    }
  }
  const words = stolen.map((value) => dispersalCode(stage).encode(value))
  const wrongRoot = settings.protocol === 'hash' && random.chance() ? commit(stage, words[0]) : undefined
  const echoed = new Set<number>()
  return {
    copies: () => [undefined],
    start() {
      const rest = range(committee.n).filter((member) => !camp.has(member))
      for (const member of faulty) {
        disperse(stage, wire, member, words[0], rest)
        disperse(stage, wire, member, words[1], [...camp])
      }
    },
    tamper: ({ frame }) => (frame.protocol === HASH_RETRIEVAL ? undefined : frame.message),
    overhear({ frame }) {
      const share = read(frame, HASH_RETRIEVAL)
      if (share === undefined || echoed.has(frame.theta)) return
      echoed.add(frame.theta)
      for (const member of faulty) wire.forge(member, honest, frame, wrongRoot?.[member] ?? share)
    },
  }
}

/**
 * For other adversaries to build on: a proposal reaches a number of honest members that sits on a
 * threshold. The rest get nothing, or the symbols of a neighbouring value.
 */
export function twoFaced(stage: Stage): NonNullable<Adversary['tamper']> {
  const { random } = stage
  const audiences = new Map<number, number[]>()
  const withholds = random.chance(0.3)
  return (packet, to) => {
    const { from, frame } = packet
    const isShare = read(frame, HASH_DISPERSAL)?.share ?? read(frame, RELAXED_DISPERSAL)?.share
    if (!isShare && frame.protocol !== LEAF && frame.protocol !== SHMDM) return frame.message
    const group = stage.group(frame.p)
    const choose = (): number[] => stage.honestIn(group).slice(0, stage.threshold(group))
    if (entry(audiences, frame.p * 256 + from, choose).includes(to)) return frame.message
    return withholds ? undefined : damaged(stage, packet, to, shifted)
  }
}
