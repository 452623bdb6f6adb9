/** The addresses that the commands' nodes listen on and dial: TCP, and WebSockets over it. */
import { multiaddr } from '@multiformats/multiaddr'

const ANY_PORT = /\/tcp\/0(?=\/|$)/

/** The names of what follows the host and the TCP port, such as `tls/ws`. Undefined for any other address. */
function aboveTcp(text: string): string | undefined {
  try {
    const [host, transport, ...rest] = multiaddr(multiaddr(text).bytes).getComponents()
    if (!/^(ip|dns)/.test(host.name) || transport.name !== 'tcp') return undefined
    return rest.map(({ name }) => name).join('/')
  } catch {
    return undefined
  }
}

export function isListenAddress(text: string): boolean {
  return /^(ws)?$/.test(aboveTcp(text) ?? '-')
}

/** A member holds no certificate, but a proxy in front of it may. */
export function isDialAddress(text: string): boolean {
  return /^(ws|wss|tls\/ws)?$/.test(aboveTcp(text) ?? '-')
}

export function isWebSocket(address: string): boolean {
  return aboveTcp(address) !== ''
}

export function portOf(address: string): number {
  return Number(/\/tcp\/(\d+)/.exec(address)?.[1])
}

/** Puts in place of port 0 that of the first of `others` that is of the same kind, TCP or WebSockets. */
export function withPortOf(address: string, others: readonly string[]): string {
  const other = others.find((other) => isWebSocket(other) === isWebSocket(address))
  return other === undefined ? address : address.replace(ANY_PORT, `/tcp/${portOf(other)}`)
}
