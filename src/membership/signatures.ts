/**
 * Gathers the old members' signatures of a handover. It takes n − t, so that t + 1 honest members hold
 * the whole log of the epoch before anyone leaves it.
 */
import { toString as toText } from 'uint8arrays/to-string'
import { type Chain, type Handover, handoverStatement } from '../committee/handover.ts'
import type { Terms } from './agenda.ts'
import type { Ports } from './ports.ts'
import type { View } from './views.ts'

type Signed = NonNullable<View['handover']>

export class Signatures {
  /** The members whose signature has been taken up. Only the first of each counts. */
  private readonly heard = new Set<number>()
  /** By what they sign. */
  private readonly valid = new Map<string, Map<number, Signed>>()

  constructor(
    private readonly chain: Chain,
    private readonly terms: Terms,
    private readonly ports: Pick<Ports, 'verify' | 'blame'>,
  ) {}

  hear(from: string, signed: Signed | undefined): void {
    const member = this.terms.members.indexOf(from)
    if (signed === undefined || member < 0 || this.heard.has(member)) return
    this.heard.add(member)
    const statement = handoverStatement(this.chain, signed.succession)
    this.ports.verify(from, statement, signed.signature, (holds) => {
      const key = toText(statement)
      if (holds) this.valid.set(key, (this.valid.get(key) ?? new Map()).set(member, signed))
      else this.ports.blame(from)
    })
  }

  get handover(): Handover | undefined {
    const { members, t } = this.terms
    const enough = [...this.valid.values()].find(({ size }) => size >= members.length - t)
    if (enough === undefined) return undefined
    const signers = [...enough].sort(([a], [b]) => a - b)
    const signatures = signers.map(([member, { signature }]) => [member, signature] as const)
    return { ...signers[0][1].succession, signatures }
  }
}
