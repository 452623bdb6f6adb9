/** The earlier commit that every comparison is made with. */
export const BASELINE = 'ad61dcf'

/** Its folder. The first call builds it from git history. */
export async function buildBaseline(): Promise<string> {
  const script: { builtRelease(): string } = await import(
    new URL('../../scripts/release.js', import.meta.url).href
  )
  return script.builtRelease()
}
