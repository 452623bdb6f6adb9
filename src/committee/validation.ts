/**
 * Turns a schema's first complaint into one error that names the field. Key shares pass through
 * here, so no message quotes a value, or a field name long enough to be a misplaced secret.
 */
import * as z from 'zod'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'
import { InvalidCommitteeError } from '../errors.ts'

const LONGEST_QUOTED_NAME = 24

type Subject = 'committee' | 'key share' | 'identity key' | 'settings file' | 'newcomer file' | 'vault file'

export function invalid(subject: Subject, problem: string): InvalidCommitteeError {
  return new InvalidCommitteeError(`Invalid ${subject}: ${problem}`)
}

/** A fingerprint, point or scalar. */
export const hex32 = z
  .string()
  .trim()
  .toLowerCase()
  .regex(/^[0-9a-f]{64}$/, 'must be 64 hexadecimal digits')

/** A peer ID by its characters alone. Decoding one takes time that grows with the square of its length. */
export const peerName = z.string().regex(/^[1-9A-HJ-NP-Za-km-z]{1,128}$/)

/** For a list that a peer sends. Unlike zod's own it stops at the first bad item, since each costs far more than its bytes. */
export function listOf<Item>(item: z.ZodType<Item>, most = MAX_MEMBERS): z.ZodType<Item[]> {
  return z.unknown().transform((list, context) => {
    const items: Item[] = []
    for (const one of Array.isArray(list) && list.length <= most ? list : []) {
      const { success, data } = item.safeParse(one)
      if (!success) break
      items.push(data)
    }
    if (Array.isArray(list) && items.length === list.length) return items
    context.addIssue({ code: 'custom', message: `must be a list of up to ${most} items of the right form` })
    return z.NEVER
  })
}

/** `within` is the field that holds `data`, if it is a part of the subject. */
export function validate<T>(subject: Subject, schema: z.ZodType<T>, data: unknown, within?: string): T {
  const result = schema.safeParse(data, { error: wording, reportInput: true })
  if (result.success) return result.data
  const { issues } = result.error
  // A misspelt field is both unknown and missing, and the unknown name shows the mistake.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]
  const path = within === undefined ? issue.path : [within, ...issue.path]
  if (issue.code === 'unrecognized_keys') {
    const field = fieldName([...path, issue.keys[0]])
    throw invalid(subject, `${field} is not a known field; check its spelling or remove it`)
  }
  const hint = isQuotedNumber(issue) ? '; remove the quotes' : ''
  throw invalid(subject, `${fieldName(path) || 'it'} ${issue.message}${hint}`)
}

/** "Must be a port" would puzzle someone who has written "7404". */
function isQuotedNumber(issue: z.core.$ZodIssue): boolean {
  if (typeof issue.input !== 'string' || !/^\d+$/.test(issue.input)) return false
  if (issue.code === 'invalid_value') return typeof issue.values[0] === 'number'
  return issue.code === 'invalid_type' && issue.expected === 'number'
}

/** Comes before `validate`, because a newer format may differ in any field. */
export function refuseNewerVersion(subject: Subject, data: unknown, known: number): void {
  const version = z.object({ version: z.int() }).safeParse(data).data?.version
  if (version !== undefined && version > known) {
    throw new InvalidCommitteeError(
      `The ${subject} has format version ${version}, newer than this release reads (${known}); upgrade ocior-mvba`,
    )
  }
}

function wording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'is missing'
  if (issue.code === 'invalid_value') return `must be ${issue.values.join(' or ')}`
  if (issue.code !== 'invalid_type') return undefined
  const expected = issue.expected === 'record' ? 'object' : issue.expected
  return `must be ${/^[aeiou]/.test(expected) ? 'an' : 'a'} ${expected}`
}

function fieldName(path: readonly PropertyKey[]): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`
    const name = String(step)
    if (name.length > LONGEST_QUOTED_NAME) return `.<a name of ${name.length} characters>`
    return `.${/^\w+$/.test(name) ? name : JSON.stringify(name)}`
  })
  return steps.join('').replace(/^\./, '')
}
