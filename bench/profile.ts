/** A CPU profile of one member, as a file for Chrome's tools and as its top costs in text. */
import { mkdir, writeFile } from 'node:fs/promises'
import type { Profiler } from 'node:inspector'
import { join } from 'node:path'

const SHOWN = 25

/** Gives the file's path and the top costs. */
export async function saveProfile(profile: Profiler.Profile, folder: string, name: string): Promise<string> {
  const path = join(folder, `${name.replaceAll('/', '-')}.cpuprofile`)
  await mkdir(folder, { recursive: true })
  await writeFile(path, JSON.stringify(profile))
  return [path, ...topCosts(profile)].join('\n')
}

/** Functions by their own share of the samples in which the member was not idle. */
function topCosts({ nodes }: Profiler.Profile): string[] {
  const hits = new Map<string, number>()
  for (const { callFrame, hitCount = 0 } of nodes) {
    const file = callFrame.url.replace(/.*\/node_modules\/|.*\/dist\//, '')
    const name = `${callFrame.functionName} ${file}`
    if (callFrame.functionName !== '(idle)') hits.set(name, (hits.get(name) ?? 0) + hitCount)
  }
  const total = [...hits.values()].reduce((sum, count) => sum + count, 0)
  const top = [...hits].sort(([, a], [, b]) => b - a).slice(0, SHOWN)
  return top.map(([name, count]) => `${((100 * count) / total).toFixed(1).padStart(6)}%  ${name}`)
}
