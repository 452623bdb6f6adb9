/** The parameters in a request's query. A schema's message finishes the sentence "The parameter x …". */
import * as z from 'zod'
import { badRequest } from './requests.ts'

export type Parameters = Readonly<Record<string, z.ZodType>>

/** `missing` is what to say if it is left out. */
export function wholeNumber(missing?: string) {
  const error = ({ input }: { input?: unknown }) =>
    input === undefined ? missing : 'must be a whole number of at least 0'
  const read = (text: unknown) => (typeof text === 'string' && /^\d+$/.test(text) ? Number(text) : text)
  return z.preprocess(read, z.int({ error }).min(0))
}

/** In any case, since Python writes `True`. */
export const flag = () =>
  z.stringbool({ truthy: ['true'], falsy: ['false'], error: 'must be true or false' }).default(false)

export const instanceId = () =>
  z
    .string('is missing. Name the instance, as in ?id=block-7')
    .describe("The instance's ID: any text of 1 to 256 UTF-8 bytes.")

export function readQuery(url: string, parameters: Parameters): Record<string, unknown> {
  const given = split(url, Object.keys(parameters))
  const values = Object.entries(parameters).map(([name, schema]) => {
    const { data, error } = schema.safeParse(given.get(name))
    if (error !== undefined) throw badRequest(`The parameter ${name} ${error.issues[0].message}.`)
    return [name, data]
  })
  return Object.fromEntries(values)
}

/** URLSearchParams would mend bad escapes, and so let a request mean an ID that its sender never wrote. */
function split(url: string, names: string[]): Map<string, string> {
  const found = new Map<string, string>()
  const pairs = url.includes('?') ? url.slice(url.indexOf('?') + 1).split('&') : []
  for (const pair of pairs.filter((pair) => pair !== '')) {
    const [name, ...value] = pair.split('=')
    if (!names.includes(name) || found.has(name)) {
      const known = names.join(', ').replace(/, (?=\w+$)/, ' and ') || 'no parameter'
      throw badRequest(
        `The parameter ${JSON.stringify(name)} is unknown or repeated. This route takes ${known}.`,
      )
    }
    try {
      if (/[^ -~]/.test(pair)) throw new URIError()
      found.set(name, decodeURIComponent(value.join('=').replaceAll('+', ' ')))
    } catch {
      throw badRequest(`The parameter ${name} must be percent-encoded UTF-8.`)
    }
  }
  return found
}
