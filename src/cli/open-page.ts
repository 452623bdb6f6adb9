/** `ocior status --web`. */
import { rm } from 'node:fs/promises'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import open from 'open'
import type { Client } from '../node/api/client.ts'
import { TICKET_MINUTES } from '../node/api/passes.ts'
import { FILES } from '../node/folder/files.ts'
import { apiUrl } from '../node/folder/presence.ts'
import { createFile } from '../platform/files.node.ts'

export async function openPage(dir: string, client: Client): Promise<void> {
  const newLink = async (): Promise<string> => {
    const { ticket } = await client
      .json<{ ticket: string }>('/v1/page-ticket', { body: new Uint8Array() })
      .catch((error: Error) => {
        if (error.name !== 'NoRouteError') throw error
        throw new Error(
          `The member of ${dir} runs an older release, which has no page. Restart it with this one.`,
        )
      })
    return `${await apiUrl(dir)}/#ticket=${ticket}`
  }
  const link = await newLink()
  console.log(link)
  const rule = `It works once, within ${TICKET_MINUTES} minutes.`
  if (hasScreen() && (await launch(dir, await newLink()))) {
    console.error(`Opening the page in your browser. If it does not appear, open the link above. ${rule}`)
    return
  }
  const { port, hostname } = new URL(link)
  console.error(`Open that link in a browser. ${rule}`)
  console.error(`From another machine, first forward the port: ssh -L ${port}:${hostname}:${port} THIS_HOST`)
}

function hasScreen(): boolean {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY, WSL_DISTRO_NAME, SSH_CONNECTION } = process.env
  if (BROWSER === 'none') return false
  if (process.platform === 'darwin' || process.platform === 'win32') return !SSH_CONNECTION
  return Boolean(BROWSER || DISPLAY || WAYLAND_DISPLAY || WSL_DISTRO_NAME)
}

/**
 * Every user of the host can read a browser's arguments, and could use the ticket first. So the browser is
 * given a private file that leads on to the link. It is in the member's folder, since a sandboxed browser
 * has a /tmp of its own.
 */
async function launch(dir: string, link: string): Promise<boolean> {
  const path = resolve(dir, FILES.pageLink)
  try {
    await rm(path, { force: true })
    await createFile(path, `<!doctype html><meta http-equiv="refresh" content="0; url=${link}">\n`, 0o600)
    await open(pathToFileURL(path).href)
    return true
  } catch {
    return false
  }
}
