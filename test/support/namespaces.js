// Hosts as Linux network namespaces on one bridge. The bridge has a namespace of its own, and nothing
// is linked to the machine's, so no packet can leave.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'

const ip = (...args) => execFileSync('ip', args, { encoding: 'utf8', stdio: 'pipe' })
const uniqueName = () => `ocior-${randomBytes(4).toString('hex')}`

export function whyNoNamespaces() {
  if (process.platform !== 'linux') return 'these tests need the network namespaces of Linux.'
  if (process.getuid() !== 0) return 'these tests need root, to make network namespaces. Run them with sudo.'
  const name = uniqueName()
  try {
    ip('netns', 'add', name)
    ip('netns', 'delete', name)
  } catch (error) {
    if (error.code === 'ENOENT') return 'these tests need the ip command. Install iproute2.'
    return `this machine lets root make no network namespace (${error.stderr.trim()}).`
  }
}

/**
 * `count` hosts at 10.77.0.1 and on, removed by `cleanUp`, such as `onTestFinished`. Each has `eth0`,
 * whose other end is its `port` on `bridge0` in the namespace of `hub`. A host and the hub are
 * `{ name, prefix, run }`: `prefix` starts a command inside, as `launch` takes it, and `run` runs one.
 */
export function createNetwork(count, cleanUp) {
  const network = uniqueName()
  const namespace = (suffix) => {
    const name = `${network}-${suffix}`
    ip('netns', 'add', name)
    cleanUp(() => ip('netns', 'delete', name))
    const run = (...command) => ip('netns', 'exec', name, ...command)
    run('ip', 'link', 'set', 'lo', 'up')
    return { name, prefix: ['ip', 'netns', 'exec', name], run }
  }
  const hub = namespace('hub')
  hub.run('ip', 'link', 'add', 'bridge0', 'up', 'type', 'bridge', 'mcast_snooping', '0')
  const hosts = Array.from({ length: count }, (_, index) => {
    const host = { ...namespace(index), address: `10.77.0.${index + 1}`, port: `port${index}` }
    hub.run('ip', 'link', 'add', host.port, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', host.name)
    hub.run('ip', 'link', 'set', host.port, 'master', 'bridge0', 'up')
    host.run('ip', 'link', 'set', 'eth0', 'up')
    moveHost(host, host.address)
    return host
  })
  return { hub, hosts }
}

/** Gives a host another address in place of its own. Its only routes are to that /24 and to multicast. */
export function moveHost(host, address) {
  host.run('ip', '-4', 'address', 'flush', 'dev', 'eth0')
  host.run('ip', 'address', 'add', `${address}/24`, 'dev', 'eth0')
  host.run('ip', 'route', 'replace', '224.0.0.0/4', 'dev', 'eth0')
  host.address = address
}
