/**
 * libp2p's WebSockets, made fit for an open port. As they come, a malformed frame from anyone ends the process,
 * a stranger may hold a socket for ever or send 100 MiB before saying who it is, an aborted connection stays
 * open, and Node 20 cannot dial. test/node/websockets.test.js notices when a release no longer fits.
 */
import type { Server, Socket } from 'node:net'
import type { Listener, Transport } from '@libp2p/interface'
import { type WebSocketsComponents, webSockets } from '@libp2p/websockets'
import { WebSocket, type WebSocketServer } from 'ws'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'

/** A message holds one of Noise's, which has at most 64 KiB. */
const MAX_MESSAGE_SIZE = 2 ** 20
/** From the TCP connection to the end of the HTTP request. libp2p allows as long again for its own handshake. */
const HANDSHAKE_MS = 10_000
/** The code with which libp2p aborts, and which no WebSocket may send. */
const ABNORMAL_CLOSURE = 1006

class BoundedWebSocket extends WebSocket {
  constructor(address: string) {
    super(address, { maxPayload: MAX_MESSAGE_SIZE, perMessageDeflate: false })
    tame(this)
  }
}

export function boundedWebSockets(components: WebSocketsComponents): Transport {
  const transport = webSockets()(components)
  const [dial, createListener] = [transport.dial.bind(transport), transport.createListener.bind(transport)]
  // The transport takes the global class before its first wait, so nobody else sees this one.
  transport.dial = (address, options) => {
    const global = Object.getOwnPropertyDescriptor(globalThis, 'WebSocket')
    Object.defineProperty(globalThis, 'WebSocket', { value: BoundedWebSocket, configurable: true })
    try {
      return dial(address, options)
    } finally {
      if (global === undefined) Reflect.deleteProperty(globalThis, 'WebSocket')
      else Object.defineProperty(globalThis, 'WebSocket', global)
    }
  }
  transport.createListener = (options) => bound(createListener(options))
  return transport
}

function bound(listener: Listener): Listener {
  const { server, wsServer } = listener as { server?: Server; wsServer?: WebSocketServer }
  if (server === undefined || wsServer === undefined) return listener
  const deadlines = new Map<Socket, ReturnType<typeof setTimeout>>()
  const settle = (socket: Socket): void => {
    clearTimeout(deadlines.get(socket))
    deadlines.delete(socket)
  }
  server.on('connection', (socket) => {
    deadlines.set(
      socket,
      setTimeout(() => socket.destroy(), HANDSHAKE_MS),
    )
    socket.once('close', () => settle(socket))
    if (deadlines.size > MAX_MEMBERS) socket.destroy()
  })
  wsServer.options.maxPayload = MAX_MESSAGE_SIZE
  const upgrade = wsServer.handleUpgrade.bind(wsServer)
  wsServer.handleUpgrade = (request, socket, head, upgraded) =>
    upgrade(request, socket, head, (webSocket) => {
      settle(request.socket)
      tame(webSocket)
      upgraded(webSocket, request)
    })
  // Closing waits for every socket, and ends only those that have sent something.
  const close = listener.close.bind(listener)
  listener.close = () => {
    for (const socket of deadlines.keys()) socket.destroy()
    return close()
  }
  return listener
}

function tame(webSocket: WebSocket): void {
  const close = webSocket.close.bind(webSocket)
  webSocket.close = (code, reason) =>
    code === ABNORMAL_CLOSURE ? webSocket.terminate() : close(code, reason)
  webSocket.on('error', () => webSocket.terminate())
}
