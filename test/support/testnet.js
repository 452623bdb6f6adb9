// A testnet on loopback whose members are processes of the built command.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { committeeGroup } from '../../dist/protocols/core/group.js'
import { readToken } from '../../dist/src/node/folder/files.js'
import { writeTestnet } from '../../dist/src/node/folder/testnet.js'
import { freePorts } from './processes.js'

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url))

export class Testnet {
  children = new Set()
  /** Flags for Node itself, in each process. */
  nodeFlags = []
  /** What the members have written to standard error. */
  stderr = ''

  static async write(protocol, nodes, init = {}) {
    const dir = await mkdtemp(join(tmpdir(), 'ocior-'))
    const basePort = await freePorts(2 * nodes)
    const { committee, members } = await writeTestnet(dir, {
      nodes,
      protocol,
      basePort,
      hosts: ['127.0.0.1'],
      ...init,
    })
    for (const member of members) member.token = await readToken(member.dir)
    return Object.assign(new Testnet(), { dir, committee, members, t: committeeGroup(protocol, nodes).t })
  }

  spawn({ dir }, [command, ...rest], stdio) {
    const child = spawn(process.execPath, [...this.nodeFlags, MAIN, command, '--dir', dir, ...rest], {
      stdio,
    })
    this.children.add(child.once('exit', () => this.children.delete(child)))
    return child
  }

  async start(member, ...flags) {
    member.child = this.spawn(member, ['run', ...flags], ['ignore', 'ignore', 'pipe', 'ipc'])
    const { child } = member
    child.stderr.setEncoding('utf8').on('data', (text) => {
      this.stderr += text
    })
    const [ready] = await Promise.race([once(child, 'message'), once(child, 'close')])
    assert.ok(ready === 'ready' || child.killed, this.stderr)
  }

  async kill(child) {
    if (child.kill('SIGKILL')) await once(child, 'exit')
  }

  async remove() {
    await Promise.all([...this.children].map((child) => this.kill(child)))
    await rm(this.dir, { recursive: true })
  }

  request({ apiPort, token }, path, init) {
    return fetch(`http://127.0.0.1:${apiPort}${path}`, {
      headers: { authorization: `Bearer ${token}` },
      ...init,
    })
  }

  /** The member's log as text, once it has `length` entries. */
  async read(member, length) {
    while ((await (await this.request(member, '/v1/status')).json()).log.length < length) await sleep(50)
    const lines = (await (await this.request(member, '/v1/log')).text()).split('\n').slice(0, -1)
    return lines.map((line, place) => {
      const { index, value } = JSON.parse(line)
      assert.equal(index, place)
      return Buffer.from(value, 'base64').toString()
    })
  }
}
