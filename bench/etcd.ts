/** A cluster of the `etcd` on the PATH, on loopback and with its default settings. An append is a put of a new key. */
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from 'node:http2'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { writer } from 'protons-runtime'
import type { Load } from './cases.ts'
import { Sandbox } from './sandbox.ts'
import { type Contender, callInLoops, during, type Turn } from './turn.ts'
import { Values } from './values.ts'

const START_MS = 30_000
const PUT = {
  ':method': 'POST',
  ':path': '/etcdserverpb.KV/Put',
  'content-type': 'application/grpc',
  te: 'trailers',
}
/** The tags of `PutRequest`'s fields 1 and 2, which hold bytes. */
const [KEY_TAG, VALUE_TAG] = [0x0a, 0x12]

/** Undefined if there is no `etcd` on the PATH. */
export function etcdVersion(): string | undefined {
  return /etcd Version: (\S+)/.exec(spawnSync('etcd', ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[1]
}

export class Etcd implements Contender {
  private readonly sandbox = new Sandbox()
  private readonly sessions: ClientHttp2Session[] = []
  private puts = 0

  static async open(n: number): Promise<Etcd> {
    const etcd = new Etcd()
    try {
      await etcd.start(n)
      return etcd
    } catch (error) {
      await etcd.close()
      throw error
    }
  }

  async run(load: Load): Promise<Turn> {
    if (load.kind !== 'appends') throw new TypeError('etcd is compared with the log only')
    const values = new Values(load.size)
    const start = performance.now()
    const latenciesMs = await callInLoops(load.callers, during(load.seconds, load.callers), () => {
      const serial = this.puts++
      return put(this.sessions[serial % this.sessions.length], String(serial), values.make(0, serial))
    })
    return { count: latenciesMs.length, seconds: (performance.now() - start) / 1000, latenciesMs }
  }

  async close(): Promise<void> {
    for (const session of this.sessions) session.destroy()
    await this.sandbox.close()
  }

  private async start(n: number): Promise<void> {
    const urls = await freeUrls(2 * n)
    const [forPeers, forClients] = [urls.slice(0, n), urls.slice(n)]
    for (let member = 0; member < n; member++) {
      const flags = {
        name: member,
        'data-dir': join(this.sandbox.folder, String(member)),
        'listen-peer-urls': forPeers[member],
        'initial-advertise-peer-urls': forPeers[member],
        'listen-client-urls': forClients[member],
        'advertise-client-urls': forClients[member],
        'initial-cluster': forPeers.map((url, other) => `${other}=${url}`).join(),
      }
      const words = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`)
      // Its ETCD_ variables could name other hosts.
      this.sandbox.children.push(spawn('etcd', words, { stdio: 'ignore', env: { PATH: process.env.PATH } }))
    }
    const signal = AbortSignal.timeout(START_MS)
    for (const url of forClients) {
      while (
        !(await fetch(`${url}/health`, { signal }).then(
          ({ ok }) => ok,
          () => false,
        ))
      ) {
        if (signal.aborted) throw new Error('etcd did not start')
        await sleep(100)
      }
      // A session's error reaches its requests too.
      this.sessions.push(connect(url).on('error', () => {}))
    }
  }
}

async function freeUrls(count: number): Promise<string[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'))
  await Promise.all(servers.map((server) => once(server, 'listening')))
  const urls = servers.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`)
  await Promise.all(servers.map((server) => once(server.close(), 'close')))
  return urls
}

/** A gRPC call: a zero byte, the request's length and the request. Its status comes in the trailers. */
function put(session: ClientHttp2Session, key: string, value: Uint8Array): Promise<void> {
  const request = writer().uint32(KEY_TAG).string(key).uint32(VALUE_TAG).bytes(value).finish()
  const body = Buffer.concat([Buffer.alloc(5), request])
  body.writeUInt32BE(request.length, 1)
  return new Promise((resolve, reject) => {
    let last: IncomingHttpHeaders = {}
    const note = (headers: IncomingHttpHeaders): void => {
      last = headers
    }
    const stream = session.request(PUT).on('response', note).on('trailers', note).on('error', reject)
    stream.on('close', () => {
      if (last['grpc-status'] === '0') resolve()
      else reject(new Error(`etcd refused a put: ${last['grpc-message']}`))
    })
    stream.resume().end(body)
  })
}
