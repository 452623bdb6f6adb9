/** One batch of this member's own on its way to a certificate: whom it was sent to, and what they answered. */
import { fromBitmap, inBitmap } from '../../protocols/core/bitmap.ts'
import { type Batch, placeFields } from './batch.ts'
import { type Certificate, certify, MAX_SIGNATURE_SIZE, type Signature, statementOf } from './cut.ts'
import { pack } from './fields.ts'
import type { Peers } from './peers.ts'
import type { Answer, Ports, Terms } from './ports.ts'

export class Offer {
  /** How many ticks it has waited. */
  age = 0

  private readonly statement: Uint8Array
  /** The members that are due the batch, and those that have given their final answer. */
  private readonly unsent: Set<number>
  private readonly answered = new Set<number>()
  /** The members that were asked for their answer, and so may say once that they lack the batch. */
  private readonly polled = new Set<number>()
  /** The members that found the entries valid and have stored a batch of this height. */
  private readonly willing = new Set<number>()
  private readonly refusals: Uint8Array[] = []
  /** Of the peers' signatures, only as many are checked as the certificate needs. */
  private readonly unchecked: Signature[] = []
  private readonly checked: Signature[] = []
  private checking = 0
  private own: Signature | undefined

  /** The batch has been put on the disk. */
  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    readonly batch: Batch,
  ) {
    this.statement = statementOf(terms.fingerprint, batch.outline)
    this.unsent = new Set(terms.others)
    this.willing.add(terms.self)
    ports.keys.sign(this.statement, (signature) => {
      ports.disk.afterWrite(() => {
        this.own = [terms.self, signature]
      })
    })
  }

  get certificate(): Certificate | undefined {
    const complete = this.own !== undefined && this.checked.length === this.terms.quorum - 1
    return complete ? certify(this.batch.outline, [...this.checked, this.own as Signature]) : undefined
  }

  /** Whether t + 1 members have each refused some entry, and so an honest one has. */
  get refused(): boolean {
    return this.refusals.length > this.terms.t
  }

  /** Whether a quorum says that it would sign the empty batch of this height. */
  get crowded(): boolean {
    return this.willing.size >= this.terms.quorum
  }

  /** Whether t + 1 members have refused this very entry. */
  refuses(place: number): boolean {
    return this.refusals.filter((bitmap) => inBitmap(bitmap, place)).length > this.terms.t
  }

  receive(from: number, { signature, refused, crowded }: Answer): void {
    if (this.answered.has(from)) return
    // A refusal of nothing would count toward giving the batch up, and never toward rejecting an entry.
    const isVoid = refused !== undefined && fromBitmap(refused, this.batch.outline.count) === undefined
    if (isVoid || (signature?.length ?? 0) > MAX_SIGNATURE_SIZE) {
      this.answered.add(from)
      this.ports.blame(from, 'malformed')
    } else if (signature !== undefined) {
      this.answered.add(from)
      this.willing.add(from)
      this.unchecked.push([from, new Uint8Array(signature)])
    } else if (refused !== undefined) {
      this.answered.add(from)
      this.refusals.push(new Uint8Array(refused))
    } else if (crowded) this.willing.add(from)
    else if (this.polled.delete(from)) this.unsent.add(from)
  }

  turn(peers: Peers): void {
    const { links, keys } = this.ports
    const ready = [...this.unsent].filter((member) => !peers.lags(member) && links.takesBulk(member))
    for (const member of ready) this.unsent.delete(member)
    if (ready.length > 0) links.offer(ready, { batch: this.batch.bytes })

    while (this.unchecked.length > 0 && this.checked.length + this.checking < this.terms.quorum - 1) {
      const [signature] = this.unchecked.splice(0, 1)
      this.checking++
      keys.verify(this.statement, [signature], (valid) => {
        this.checking--
        if (valid) this.checked.push(signature)
        else this.ports.blame(signature[0], 'invalid')
      })
    }
  }

  /** The question travels behind the batch, so one who says that it lacks the batch has really lost it. */
  poll(members: readonly number[]): void {
    const { links } = this.ports
    const silent = members.filter(
      (member) => !this.answered.has(member) && !this.unsent.has(member) && links.takesBulk(member),
    )
    for (const member of silent) this.polled.add(member)
    if (silent.length > 0) links.offer(silent, { poll: pack(placeFields(this.batch.outline)) })
  }
}
