/** Names, IDs and entries come from other members, so strings only ever become text nodes and attributes. */
import { oneLine } from '../src/node/plain-text.ts'

export type Child = Node | string | false | undefined
type Attributes = Record<string, string | number>

function nodesOf(children: Child[]): Node[] {
  return children.flatMap((child) => {
    if (!child) return []
    return typeof child === 'string' ? document.createTextNode(oneLine(child)) : child
  })
}

function fill(element: Element, attributes: Attributes | string, children: Child[]): Element {
  const all = typeof attributes === 'string' ? { class: attributes } : attributes
  for (const [name, value] of Object.entries(all)) if (value !== '') element.setAttribute(name, `${value}`)
  element.append(...nodesOf(children))
  return element
}

/** A string in place of the attributes is the class. */
export const html = (tag: string, attributes: Attributes | string, ...children: Child[]): Element =>
  fill(document.createElement(tag), attributes, children)

export const svg = (tag: string, attributes: Attributes | string, ...children: Child[]): Element =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)

export const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement

/** Changes only what differs, so that a selection or a tooltip outlasts the next update. */
export function show(id: string, ...children: Child[]): void {
  patch(byId(id), nodesOf(children))
}

function patch(parent: Node, wanted: Node[]): void {
  const present = [...parent.childNodes]
  for (const [place, node] of wanted.entries()) {
    const old = present[place]
    if (old === undefined) parent.appendChild(node)
    else if (old.cloneNode().isEqualNode(node.cloneNode())) patch(old, [...node.childNodes])
    else old.replaceWith(node)
  }
  for (const old of present.slice(wanted.length)) old.remove()
}
