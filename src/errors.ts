/** A committee or key share is malformed, or the two do not belong together or to this node. */
export class InvalidCommitteeError extends Error {
  override readonly name = 'InvalidCommitteeError'
}

/** An instance ID is not text of 1 to 256 UTF-8 bytes. */
export class InvalidIdError extends Error {
  override readonly name = 'InvalidIdError'
}

/** A proposal or log entry is not bytes, or the predicate is false of it. */
export class InvalidValueError extends Error {
  override readonly name = 'InvalidValueError'
}

/** A proposal or log entry is larger than the committee's `maxValueSize` allows. */
export class ValueTooLargeError extends Error {
  override readonly name = 'ValueTooLargeError'
}

/** A stated limit is reached. Nothing was sent; the same call can succeed later. */
export class LimitError extends Error {
  override readonly name = 'LimitError'
}

/** The service has not started, or has stopped. */
export class NotRunningError extends Error {
  override readonly name = 'NotRunningError'
}

/** This member has been removed from the committee. */
export class RemovedError extends Error {
  override readonly name = 'RemovedError'
}

/** The instance was abandoned at this member while the call waited for it. */
export class AbandonedError extends Error {
  override readonly name = 'AbandonedError'
}

/** The log entry or decided value has been pruned at this member. Its hash is kept. */
export class PrunedError extends Error {
  override readonly name = 'PrunedError'

  constructor(
    message: string,
    /** For a log entry: the first index that this member keeps. */
    readonly first?: number,
  ) {
    super(message)
  }
}

/** A replica's entry has been applied, exactly once, but this call of `submit` gets no result of its own. */
export class AlreadyAppliedError extends Error {
  override readonly name = 'AlreadyAppliedError'

  constructor(
    message: string,
    readonly index: number,
    /** What `apply` returned, if the replica still knows it. */
    readonly result?: unknown,
  ) {
    super(message)
  }
}

/** The store is in use, damaged, of a newer format or another member's, or a read or write failed. */
export class StoreError extends Error {
  override readonly name = 'StoreError'
}

/** More than t members hold another decision or log than this one, which has stopped. */
export class SplitError extends Error {
  override readonly name = 'SplitError'
}

/** The text is not an invite, is mistyped, or is of a newer format. Nothing was sent or saved. */
export class InvalidInviteError extends Error {
  override readonly name = 'InvalidInviteError'
}

/** A ceremony ended without a committee for this member. */
export class FormingError extends Error {
  override readonly name = 'FormingError'

  constructor(
    /**
     * `invite`: the creator does not know this invite. `full`: the seats are taken. `unlisted`: the
     * creator's list of those who may join lacks this member. `peer`: a member broke the ceremony.
     * `state`: the saved state is damaged or does not fit the call.
     */
    readonly reason: 'invite' | 'full' | 'unlisted' | 'peer' | 'state',
    message: string,
    /** The peer that refused, or that is accused. An accusation is one member's word, not a proof. */
    readonly peerId?: string,
  ) {
    super(message)
  }
}

/** A change of members cannot be made as it was asked for. Nothing was sent. */
export class InvalidChangeError extends Error {
  override readonly name = 'InvalidChangeError'

  constructor(
    /** `lowersT`: the same call succeeds with `lowerT`. */
    readonly reason: 'input' | 'lowersT',
    message: string,
  ) {
    super(message)
  }
}

/** A change of members has failed, was withdrawn or was overtaken, or this peer has no say in one. */
export class ChangeError extends Error {
  override readonly name = 'ChangeError'
}
