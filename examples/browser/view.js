// What the page shows. Values come from other members, so all text goes in as text nodes and never as HTML.

const MOST_DECISIONS = 100

const byId = (id) => document.getElementById(id)

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className })
  made.append(...children)
  return made
}

/** Leaves unchanged rows alone, so that a selection in them lasts. */
function setRows(id, rows) {
  const list = byId(id)
  if (list.textContent !== rows.map((row) => row.textContent).join('')) list.replaceChildren(...rows)
}

export function showNotice(text) {
  byId('notice').textContent = text
}

export function showStatus({ members }, { protocol, fingerprint, peerId: own, links, instances }) {
  const linked = new Set(links.filter(({ state }) => state === 'connected').map(({ peerId }) => peerId))
  const reach = `${linked.size + 1} of ${members.length} in reach, and deciding takes ${members.length - 1}`
  setRows('summary', [
    element('span', '', `Committee ${fingerprint.slice(0, 8)} runs ${protocol}: ${reach}.`),
  ])
  setRows(
    'members',
    members.map(({ peerId }, member) => {
      const state = peerId === own ? 'this page' : linked.has(peerId) ? 'linked' : 'not linked'
      return element(
        'li',
        state.replace(' ', '-'),
        element('strong', '', `Member ${member}`),
        element('code', '', `…${peerId.slice(-8)}`),
        element('span', 'state', state),
      )
    }),
  )
  setRows(
    'open',
    instances.map(({ id, waitingFor }) => element('span', '', `${id} is waiting: ${waitingFor}. `)),
  )
}

export function showDecision(id, text) {
  const list = byId('decisions')
  list.prepend(element('li', '', element('code', 'id', id), element('bdi', 'value', text)))
  list.children[MOST_DECISIONS]?.remove()
}

export function onProposal(propose) {
  const form = byId('proposal')
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    showNotice('')
    propose(form.elements.text.value)
    form.reset()
  })
  form.querySelector('button').disabled = false
}
