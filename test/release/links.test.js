import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { projectFiles } from './files.js'
import { brokenLinks, linksOf } from './links.js'

const files = projectFiles()
const pages = files.filter((file) => file.endsWith('.md'))

test.each(pages)('every relative link and anchor in %s resolves', (page) => {
  expect(brokenLinks(page, files)).toEqual([])
})

test('the index lists every page of the docs', () => {
  const listed = ['README.md', ...linksOf('docs/README.md')].map((link) => `docs/${link}`)
  expect(pages.filter((page) => page.startsWith('docs/') && !listed.includes(page))).toEqual([])
})

test('every page that the code names is there', () => {
  const missing = files
    .filter((file) => /\.(ts|js|proto|yml)$/.test(file))
    .flatMap((file) =>
      (readFileSync(file, 'utf8').match(/docs\/[\w/-]+\.md/g) ?? [])
        .filter((page) => !pages.includes(page))
        .map((page) => `${file} names ${page}`),
    )
  expect(missing).toEqual([])
})
