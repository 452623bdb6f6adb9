// The relative links of Markdown pages.
import { readFileSync } from 'node:fs'
import { posix } from 'node:path'

const prose = (page) => readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '')

/** The anchors that GitHub gives a page's headings. A repeated one gets -1, -2 and so on. */
function anchors(page) {
  const slugs = [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  )
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length
    return earlier === 0 ? slug : `${slug}-${earlier}`
  })
}

function resolves(page, link, files) {
  const [path, anchor] = decodeURI(link).split('#')
  const target = path === '' ? page : posix.join(posix.dirname(page), path).replace(/\/$/, '')
  if (!files.some((file) => file === target || file.startsWith(`${target}/`))) return false
  return anchor === undefined || anchors(target).includes(anchor)
}

/** With its pictures. */
export const linksOf = (page) =>
  [
    ...prose(page)
      .replace(/`[^`\n]*`/g, '')
      .matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: (\S+)|(?:src|href)="([^"]+)"/gm),
  ]
    .map(([, ...groups]) => groups.find(Boolean))
    .filter((link) => !/^[a-z]+:/.test(link))

/** Those that lead to none of `files`, or to no heading there. */
export const brokenLinks = (page, files) => linksOf(page).filter((link) => !resolves(page, link, files))
