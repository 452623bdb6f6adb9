/** A proof or head does not hold. The message says why. */
export class InvalidProofError extends Error {
  override readonly name = 'InvalidProofError'

  constructor(
    /**
     * `malformed`: it is cut short, or is not that kind of text. `committee`: it is another committee's.
     * `signatures`: they are false or too few. `value`: it is not for these bytes. `subject`: it is for
     * another ID or index than was expected. `consistency`: it does not extend the earlier head.
     */
    readonly reason: 'malformed' | 'committee' | 'signatures' | 'value' | 'subject' | 'consistency',
    message: string,
  ) {
    super(message)
  }
}
