// Makes the fixture of the present store format: a member's folder for each protocol, with what its journal must
// replay to. Run it once, after a build, when the format is about to be released. It overwrites nothing.
//
//   node scripts/fixture.js test/fixtures/members-3
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createLibp2p } from 'libp2p'
import { PROTOCOLS } from '../dist/protocols/core/group.js'
import { mvba } from '../dist/src/index.js'
import { Network } from '../dist/src/network/network.js'
import { writeTestnet } from '../dist/src/node/folder/testnet.js'
import { loadMember } from '../dist/src/node/index.js'
import { describeMessage, overhear } from '../test/support/speech.js'

/** The committee keeps these ports, and its member dials them in every test. No test listens there. */
const BASE_PORT = 31_400
const LIMIT_MS = 600_000
/** LevelDB's lock and its notes for debugging. */
const NO_DATA = /^(LOCK|LOG|LOG\.old)$/

const bytes = (text) => new TextEncoder().encode(text)

async function start(dir, options) {
  const member = await loadMember(dir)
  return createLibp2p({ ...member.libp2p, services: { mvba: mvba({ ...member, ...options }) } })
}

/** Leaves a pruned and a kept decision and entry, a change of keys, and an instance half done. Gives what member 0 said there. */
async function play(dirs) {
  const speech = overhear(Network)
  const nodes = await Promise.all(
    dirs.map((dir, at) => start(dir, at === 0 ? { retain: { decisions: 1 } } : {})),
  )
  const services = nodes.map(({ services }) => services.mvba)
  const [first] = services
  const everyone = (call) => Promise.all(services.map(call))
  const until = async (holds) => {
    while (!(await holds())) await sleep(100)
  }

  await everyone((service) => service.propose('pruned', bytes('an old decision')))
  await first.append(bytes('an old entry'))
  await everyone((service) => service.change())
  await everyone((service) => service.propose('done', bytes('the decision')))
  await first.append(bytes('an entry'))
  await first.prune({ before: 1 })
  await until(() =>
    first.decision('pruned').then(
      () => false,
      ({ name }) => name === 'PrunedError',
    ),
  )
  await until(() => services.every((service) => service.status().instances.length === 0))

  await Promise.all(nodes.slice(2).map((node) => node.stop()))
  for (const service of services.slice(0, 2))
    service.propose('half done', bytes('a proposal')).catch(() => {})
  await until(() => speech.by(0, 'half done').length > 0 && speech.by(1, 'half done').length > 0)
  // With two of four members the instance soon stands still.
  await sleep(2000)
  for (const node of [nodes[1], nodes[0]]) await node.stop()
  speech.stop()
  return speech
    .by(0, 'half done')
    .filter(({ resent }) => !resent)
    .map(describeMessage)
}

const [out] = process.argv.slice(2)
if (out === undefined) throw new Error('Name the folder to make.')
setTimeout(() => {
  throw new Error('The committee has stalled.')
}, LIMIT_MS).unref()
await mkdir(out)
for (const protocol of PROTOCOLS) {
  const dir = await mkdtemp(join(tmpdir(), 'ocior-'))
  const { members } = await writeTestnet(dir, {
    nodes: 4,
    protocol,
    hosts: ['127.0.0.1'],
    basePort: BASE_PORT,
  })
  const said = await play(members.map((member) => member.dir))
  const folder = join(out, protocol)
  await cp(members[0].dir, folder, { recursive: true, filter: (path) => !NO_DATA.test(basename(path)) })
  const settings = JSON.parse(await readFile(join(folder, 'settings.json'), 'utf8'))
  const anyPort = { listen: ['/ip4/127.0.0.1/tcp/0'], api: { host: '127.0.0.1', port: 0 } }
  const write = (path, data) => writeFile(path, `${JSON.stringify(data, undefined, 2)}\n`)
  await write(join(folder, 'settings.json'), { ...settings, ...anyPort })
  await write(`${folder}.said.json`, said)
  await rm(dir, { recursive: true })
}
