import { WHOLE } from '../../../protocols/core/frame.ts'
import { FETCH } from '../../../protocols/halting/fetch.ts'
import { HALTING } from '../../../protocols/halting/halting.ts'
import { type Adversary, beside, type Plan, read } from '../opponent.ts'

/**
 * All claim to have decided and halted, so that fetches start as early as they can, and they may leave
 * the camp behind. They attest one false value to the camp and another to the rest, asked or not.
 * In `hash` they may instead attest the true digest, and then supply a false value or none.
 */
export const falseFetch: Plan<Adversary> = (stage, wire) => {
  const { random, faulty, honest, camp, settings } = stage
  const whole = { p: 1, theta: WHOLE }
  const at = beside(whole, FETCH)
  const values = [0, 1].map((member) => stage.validValue(member))
  const lieTo = (member: number): Uint8Array => values[Number(camp.has(member))]
  const byDigest = settings.protocol === 'hash'
  const attestsTruly = byDigest && random.chance(0.7)
  const suppliesNothing = attestsTruly && random.chance(0.6)
  const abandons = random.chance()
  return {
    start() {
      for (const from of faulty) {
        wire.forge(from, honest, beside(whole, HALTING), { decided: true })
        wire.forge(from, honest, at, { halted: true })
        for (const to of attestsTruly ? [] : honest) {
          if (byDigest) wire.forge(from, [to], at, { digest: stage.members[from].hash(lieTo(to)) })
          wire.forge(from, [to], at, { value: lieTo(to) })
        }
      }
    },
    tamper({ frame }, to) {
      const answer = read(frame, FETCH)
      if (answer === undefined) {
        return frame.protocol === HALTING || (abandons && camp.has(to)) ? undefined : frame.message
      }
      if (answer.digest !== undefined) return attestsTruly ? frame.message : undefined
      return suppliesNothing ? undefined : { value: lieTo(to) }
    },
    // A member that has restarted has lost those claims, so each request brings them again.
    overhear({ from, frame }, first) {
      if (read(frame, FETCH)?.ask === undefined || faulty.has(first)) return
      for (const member of faulty) wire.forge(member, [from], at, { halted: true })
    },
  }
}
