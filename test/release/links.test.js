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
