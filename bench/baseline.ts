/** The earlier commit that every comparison is made with. */
export const BASELINE = 'ad61dcf'

export async function buildBaseline(): Promise<string> {
  throw new Error(`Name a build of ${BASELINE} with --baseline.`)
}
