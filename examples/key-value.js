// A key-value store with compare-and-set, on one member's folder. It keeps its data across restarts.
// Make folders with `ocior testnet --dir net --nodes 4`, and run for each: node examples/key-value.js net/node0
// Then type commands: `set KEY VALUE`, `cas KEY OLD NEW` or `get KEY`.
import { createInterface } from 'node:readline'
import { createLibp2p } from 'libp2p'
import { mvba, replicate } from 'ocior-mvba'
import { loadMember } from 'ocior-mvba/node'

const encode = (data) => new TextEncoder().encode(JSON.stringify(data))
const decode = (bytes) => JSON.parse(new TextDecoder().decode(bytes))

const member = await loadMember(process.argv[2])
const node = await createLibp2p({ ...member.libp2p, services: { mvba: mvba(member) } })

let data = new Map()
const replica = await replicate(node.services.mvba, {
  apply(entry) {
    const { key, old, value } = decode(entry)
    if (old !== undefined && data.get(key) !== old) return false
    data.set(key, value)
    return true
  },
  snapshot: () => encode([...data]),
  restore(snapshot) {
    data = new Map(decode(snapshot))
  },
})

// The same bytes are applied only once, so each command gets an ID of its own.
const write = (command) => replica.submit(encode({ id: crypto.randomUUID(), ...command }))
const read = (key) => replica.sync().then(() => data.get(key))

for await (const line of createInterface({ input: process.stdin })) {
  const [verb, key, ...rest] = line.trim().split(/\s+/)
  if (verb === 'set' && rest.length === 1) console.log(await write({ key, value: rest[0] }))
  else if (verb === 'cas' && rest.length === 2)
    console.log(await write({ key, old: rest[0], value: rest[1] }))
  else if (verb === 'get' && key && rest.length === 0) console.log((await read(key)) ?? '(none)')
  else console.log('Type: set KEY VALUE, cas KEY OLD NEW, or get KEY')
}
await node.stop()
