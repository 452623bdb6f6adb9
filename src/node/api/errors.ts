/** The errors that the API answers with, by name: the status of each, and when it comes. */
export const ERRORS = {
  BadRequestError: [400, 'The query or the body is wrong.'],
  InvalidIdError: [400, 'The ID is empty or too long.'],
  InvalidChangeError: [400, 'The change of members is wrong, or lowers t without lowerT.'],
  UnauthorizedError: [401, 'The token is missing or wrong.'],
  UndecidedError: [404, 'There is no decision yet.'],
  NotLoggedError: [404, 'The log is not that long.'],
  NoRouteError: [404, 'There is no such route.'],
  AbandonedError: [409, 'The instance was abandoned during the wait.'],
  ChangeError: [409, 'The change was called off, withdrawn or overtaken by another.'],
  PrunedError: [410, 'The value or entry is pruned at this member.'],
  ValueTooLargeError: [413, 'The body is over the limit.'],
  InvalidValueError: [422, 'The predicate refuses the value.'],
  LimitError: [429, 'The member is at a limit. Try again later.'],
  NotRunningError: [503, 'The member is stopping, or the log is off.'],
  RemovedError: [503, 'The member has been removed from the committee.'],
  SplitError: [503, 'The member has stopped, since others have decided otherwise.'],
  StoreError: [503, 'The store has failed.'],
  NoQuorumError: [503, 'Too few members are in reach.'],
  BlockedError: [503, 'A problem keeps the member from taking part.'],
} as const

export type ErrorName = keyof typeof ERRORS

export function statusOf(name: string): number | undefined {
  return Object.hasOwn(ERRORS, name) ? ERRORS[name as ErrorName][0] : undefined
}
