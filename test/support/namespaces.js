// Hosts as Linux network namespaces on one bridge. The bridge has a namespace of its own, and nothing
// is linked to the machine's, so no packet can leave.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

/** The commands that the tests run, and the Debian package of each. */
const TOOLS = {
  ip: 'iproute2',
  nft: 'nftables',
  vde_switch: 'vde-switch',
  wirefilter: 'vde-wirefilter',
  curl: 'curl',
}

/** Waits for the end of its input, which also comes when the test's process is interrupted or killed. */
const JANITOR = `
  cat
  folder=$1; shift
  for name; do ip netns pids "$name" | xargs -r kill -KILL; ip netns delete "$name"; done
  rm -rf "$folder"`

const ip = (...args) => execFileSync('ip', args, { encoding: 'utf8', stdio: 'pipe' })
const uniqueName = () => `ocior-${randomBytes(4).toString('hex')}`

export function whyNoNamespaces() {
  if (process.platform !== 'linux') return 'these tests need the network namespaces of Linux.'
  if (process.getuid() !== 0) return 'these tests need root, to make network namespaces. Run them with sudo.'
  const missing = Object.keys(TOOLS).filter(
    (tool) => spawnSync('sh', ['-c', `command -v ${tool}`]).status !== 0,
  )
  if (missing.length > 0) {
    const packages = missing.map((tool) => TOOLS[tool]).join(' ')
    return `these tests need ${missing.join(', ')}. On Debian or Ubuntu: apt-get install ${packages}`
  }
  const name = uniqueName()
  try {
    ip('netns', 'add', name)
    ip('netns', 'delete', name)
  } catch (error) {
    return `this machine lets root make no network namespace (${error.stderr.trim()}).`
  }
}

/**
 * `count` hosts at 10.77.0.1 and on, removed by `cleanUp`, such as `onTestFinished`. Each has `eth0`,
 * whose other end is its `port` on `bridge0` in the namespace of `hub`. A host and the hub are
 * `{ name, prefix, run }`: `prefix` starts a command inside, as `launch` takes it, and `run` runs one.
 * Whatever still runs inside ends with the network, and its scratch folder `dir` goes too.
 */
export function createNetwork(count, cleanUp) {
  const network = uniqueName()
  const dir = join(tmpdir(), network)
  const names = ['hub', ...Array(count).keys()].map((suffix) => `${network}-${suffix}`)
  // In a process group of its own, where Ctrl-C does not reach it.
  const options = { detached: true, stdio: ['pipe', 'ignore', 'ignore'] }
  const janitor = spawn('sh', ['-c', JANITOR, 'sh', dir, ...names], options)
  cleanUp(() => {
    janitor.stdin.end()
    return once(janitor, 'exit')
  })
  mkdirSync(dir, { mode: 0o700 })

  const namespace = (name) => {
    ip('netns', 'add', name)
    const run = (...command) => ip('netns', 'exec', name, ...command)
    run('ip', 'link', 'set', 'lo', 'up')
    return { name, prefix: ['ip', 'netns', 'exec', name], run }
  }
  const hub = namespace(names[0])
  hub.run('ip', 'link', 'add', 'bridge0', 'up', 'type', 'bridge', 'mcast_snooping', '0')
  const hosts = Array.from({ length: count }, (_, index) => {
    const host = { ...namespace(names[index + 1]), address: `10.77.0.${index + 1}`, port: `port${index}` }
    hub.run('ip', 'link', 'add', host.port, 'type', 'veth', 'peer', 'name', 'eth0', 'netns', host.name)
    hub.run('ip', 'link', 'set', host.port, 'master', 'bridge0', 'up')
    host.run('ip', 'link', 'set', 'eth0', 'up')
    moveHost(host, host.address)
    return host
  })
  return { hub, hosts, dir }
}

/** Gives a host another address in place of its own. Its only routes are to that /24 and to multicast. */
export function moveHost(host, address) {
  host.run('ip', '-4', 'address', 'flush', 'dev', 'eth0')
  host.run('ip', 'address', 'add', `${address}/24`, 'dev', 'eth0')
  host.run('ip', 'route', 'replace', '224.0.0.0/4', 'dev', 'eth0')
  host.address = address
}

/**
 * Takes `host` off the bridge and puts it behind `router`, which is on it, at 10.78.`lan`.2. The router
 * masquerades what goes out, and drops without a word whatever else comes, as a home router does.
 */
export function hideBehind({ hub }, router, host, lan) {
  hub.run('ip', 'link', 'set', host.port, 'netns', router.name)
  router.run('ip', 'address', 'add', `10.78.${lan}.1/24`, 'dev', host.port)
  router.run('ip', 'link', 'set', host.port, 'up')
  router.run('sh', '-c', 'echo 1 > /proc/sys/net/ipv4/ip_forward')
  const unasked = 'iifname eth0 ct state new counter drop'
  router.run(
    'nft',
    `table ip home {
      chain out { type nat hook postrouting priority 100; oifname eth0 counter masquerade; }
      chain input { type filter hook input priority 0; ${unasked}; }
      chain forward { type filter hook forward priority 0; ${unasked}; }
    }`,
  )
  moveHost(host, `10.78.${lan}.2`)
  host.run('ip', 'route', 'add', '10.77.0.0/24', 'via', `10.78.${lan}.1`)
  return {
    count() {
      const [translated, dropped] = router
        .run('nft', 'list', 'table', 'ip', 'home')
        .matchAll(/packets (\d+)/g)
      return { translated: Number(translated[1]), dropped: Number(dropped[1]) }
    },
  }
}

/** Drops the packets that come to `host` and fit an nftables `match`, and counts them and all that come. */
export function dropAt(host, match) {
  const rules = `iifname eth0 counter; iifname eth0 ${match} counter drop;`
  host.run('nft', `table ip faults { chain input { type filter hook input priority 0; ${rules} }; }`)
  return {
    count() {
      const [came, dropped] = host.run('nft', 'list', 'table', 'ip', 'faults').matchAll(/packets (\d+)/g)
      return { came: Number(came[1]), dropped: Number(dropped[1]) }
    },
    end: () => host.run('nft', 'delete', 'table', 'ip', 'faults'),
  }
}

/**
 * Delays what `host` sends, and what it receives, by `ms` each. The packets go through two tap devices
 * and vde's wirefilter, which also works on kernels without netem. Once for each host.
 */
export function delayAt({ hub, dir }, { port }, ms) {
  const [near, far, bridge] = ['near', 'far', 'side'].map((name) => `${name}-${port}`)
  const link = (...args) => hub.run('ip', 'link', ...args)
  link('add', bridge, 'up', 'type', 'bridge')
  for (const tap of [near, far]) hub.run('ip', 'tuntap', 'add', tap, 'mode', 'tap')
  link('set', near, 'master', bridge, 'up')
  link('set', far, 'master', 'bridge0', 'up')

  const socket = join(dir, port)
  const quiet = '</dev/null >/dev/null 2>&1'
  hub.run('sh', '-c', `vde_switch --daemon --hub --tap ${near} --sock "$0" ${quiet}`, socket)
  const filter = `sleep infinity | wirefilter -v "$0:tap://${far}" -d ${ms}`
  hub.run('sh', '-c', `setsid -f sh -c '${filter}' "$0" ${quiet}`, socket)
  link('set', port, 'master', bridge)
  return {
    end() {
      link('set', far, 'down')
      link('set', port, 'master', 'bridge0')
    },
  }
}
