/** The live page: it gets a pass, and then asks the member for its overview again and again. */
import { Board } from './board.ts'
import { byId, show } from './dom.ts'
import { dropPass, getOverview, getPass, hasPass, RefusedError } from './member-api.ts'

const POLL_MS = 2000

const board = new Board()
let timer: ReturnType<typeof setTimeout> | undefined

function askForToken(why?: string): void {
  board.hide()
  byId('gate').hidden = false
  show('refusal', why)
}

async function poll(): Promise<void> {
  byId('gate').hidden = true
  const answer = await getOverview().catch((error: Error) => error)
  clearTimeout(timer)
  if (answer instanceof RefusedError) {
    dropPass()
    return askForToken('The token has been replaced, or another member now has this port.')
  }
  timer = setTimeout(poll, POLL_MS)
  if (answer instanceof Error) board.drawSilence()
  else board.draw(answer)
}

async function enter(secret: string, refusal: string): Promise<void> {
  try {
    await getPass(secret)
  } catch (error) {
    if (!hasPass())
      return askForToken(error instanceof RefusedError ? refusal : 'The member does not answer.')
  }
  await poll()
}

function begin(): void {
  const ticket = new URLSearchParams(location.hash.slice(1)).get('ticket')
  history.replaceState(null, '', location.pathname)
  if (ticket !== null) enter(ticket, 'This link has been used, or is too old.')
  else if (hasPass()) poll()
  else askForToken()
}

byId('gate').addEventListener('submit', (event) => {
  event.preventDefault()
  const input = byId('token') as HTMLInputElement
  enter(input.value.trim(), "That is not this member's token.")
  input.value = ''
})
// A new link that is pasted into this tab differs only in its fragment, and so loads nothing.
addEventListener('hashchange', begin)
begin()
