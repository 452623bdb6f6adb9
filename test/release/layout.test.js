import { readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { expect, test } from 'vitest'
import { projectFiles } from './files.js'

/** From the top down. A file imports from its own folder and from lower rows only. */
const ROWS = [
  ['src/cli'],
  ['src/node'],
  ['src/index.ts', 'src/simulator'],
  ['src/replicate'],
  ['src/service'],
  ['src/membership'],
  ['src/proofs', 'src/transfer'],
  ['src/log', 'src/forming'],
  ['src/engine'],
  ['src/memory'],
  ['src/store', 'src/network'],
  ['src/verify'],
  ['src/committee'],
  ['src/merkle'],
  ['src/errors.ts', 'src/limits.ts', 'src/problem.ts', 'src/platform'],
  ['protocols'],
]

const partOf = (file) => ROWS.flat().find((part) => file === part || file.startsWith(`${part}/`))
const rowOf = (file) => ROWS.findIndex((row) => row.includes(partOf(file)))
const sources = projectFiles().filter((file) => /^(src|protocols)\/.*\.ts$/.test(file))

test('every source file has its place in the layout', () => {
  expect(sources.filter((file) => partOf(file) === undefined)).toEqual([])
})

test('imports run one way', () => {
  const wrong = sources.flatMap((file) =>
    [...readFileSync(file, 'utf8').matchAll(/(?:from |import[ (])'(\.[^']+)'/g)]
      .map(([, path]) => posix.join(posix.dirname(file), path))
      .filter((target) => partOf(target) !== partOf(file) && rowOf(target) <= rowOf(file))
      .map((target) => `${file} imports ${target}`),
  )
  expect(wrong).toEqual([])
})
