/** The page's end of the API. It keeps only the pass, and only in this tab. src/node/api/passes.ts says why. */
import type { Overview } from '../src/node/api/page.ts'

const KEY = 'pass'
const PATIENCE_MS = 6000

export class RefusedError extends Error {}

/** The path is relative, so that the page also works under a proxy's prefix. */
async function call<T>(method: string, path: string, secret: string): Promise<T> {
  // `fetch` would throw on such a header, which would look like a member that does not answer.
  if (!/^[!-~]+$/.test(secret)) throw new RefusedError()
  const headers = { authorization: `Bearer ${secret}` }
  const response = await fetch(path, { method, headers, signal: AbortSignal.timeout(PATIENCE_MS) })
  if (response.status === 401) throw new RefusedError()
  if (!response.ok) throw new Error(`${path} answers ${response.status}.`)
  return response.json()
}

export const hasPass = (): boolean => sessionStorage.getItem(KEY) !== null

export const dropPass = (): void => sessionStorage.removeItem(KEY)

/** `secret` is a ticket or the token. */
export async function getPass(secret: string): Promise<void> {
  const { pass } = await call<{ pass: string }>('POST', 'v1/page-pass', secret)
  sessionStorage.setItem(KEY, pass)
}

export const getOverview = (): Promise<Overview> =>
  call('GET', 'v1/overview', sessionStorage.getItem(KEY) ?? '')
