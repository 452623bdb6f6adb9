import { whyNoNamespaces } from '../support/namespaces.js'

/** One plain line, in place of a failure in every test. */
export function setup() {
  const problem = whyNoNamespaces()
  if (problem === undefined) return
  console.error(`No test was run: ${problem}`)
  process.exit(1)
}
