import { WHOLE } from '../../../protocols/core/frame.ts'
import { FETCH } from '../../../protocols/halting/fetch.ts'
import { HALTING } from '../../../protocols/halting/halting.ts'
import { type Adversary, beside, type Plan, read } from '../opponent.ts'

/**
 * All claim to have decided and halted, so that fetches start as early as they can. They help only the
 * members outside the camp to decide, so that the camp must fetch. Then they attest one false value,
 * asked or not. In `hash` they may instead attest the true digest, and supply a false value or none.
 */
export const falseFetch: Plan<Adversary> = (stage, wire) => {
  const { random, faulty, honest, camp, settings } = stage
  const whole = { p: 1, theta: WHOLE }
  const value = stage.validValue(honest[0])
  const byDigest = settings.protocol === 'hash'
  const attestsTruly = byDigest && random.chance()
  const suppliesNothing = attestsTruly && random.chance()
  return {
    start() {
      for (const member of faulty) {
        wire.forge(member, honest, beside(whole, HALTING), { decided: true })
        wire.forge(member, honest, beside(whole, FETCH), { halted: true })
        if (attestsTruly) continue
        if (byDigest)
          wire.forge(member, honest, beside(whole, FETCH), { digest: stage.members[0].hash(value) })
        wire.forge(member, honest, beside(whole, FETCH), { value })
      }
    },
    tamper({ frame }, to) {
      const answer = read(frame, FETCH)
      if (answer === undefined) return camp.has(to) || frame.protocol === HALTING ? undefined : frame.message
      if (answer.digest !== undefined) return attestsTruly ? frame.message : undefined
      return suppliesNothing ? undefined : { value }
    },
  }
}
