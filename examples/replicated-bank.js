// Four members keep the same balances, by applying signed transfers in the order of the log.
// Run: node examples/replicated-bank.js
import { execFileSync } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { createLibp2p } from 'libp2p'
import { mvba, replicate } from 'ocior-mvba'
import { loadMember } from 'ocior-mvba/node'
import { concat, fromString, toString as toText } from 'uint8arrays'

// `ocior testnet` makes four members' folders. In earnest, each operator makes one with `ocior create` or `join`.
const dir = mkdtempSync(join(tmpdir(), 'ocior-bank-'))
process.on('exit', () => rmSync(dir, { recursive: true }))
const ocior = fileURLToPath(new URL('../dist/src/cli/main.js', import.meta.url))
const flags = ['--dir', dir, '--nodes', '4', '--base-port', `${randomInt(7500, 7990)}`]
execFileSync(process.execPath, [ocior, 'testnet', ...flags], { stdio: 'pipe' })
const members = await Promise.all([0, 1, 2, 3].map((at) => loadMember(join(dir, `node${at}`))))

// Customers have keys of their own. The members need only the public halves.
const customers = new Map()
for (const name of ['alice', 'bob', 'carol']) customers.set(name, await generateKeyPair('Ed25519'))
const publicKeys = new Map([...customers].map(([name, key]) => [name, key.publicKey]))

// An entry is a signature and then a transfer in JSON. Signing the fingerprint too ties it to this committee.
const SIGNATURE_SIZE = 64
const signedPart = (json) => concat([fromString(members[0].committee.fingerprint), json])
const readTransfer = (entry) => JSON.parse(toText(entry.subarray(SIGNATURE_SIZE)))

async function sign(signer, transfer) {
  const json = fromString(JSON.stringify(transfer))
  return concat([await customers.get(signer).sign(signedPart(json)), json])
}

// The predicate judges an entry by itself. It must not look at balances, which differ from moment to moment.
function predicate(entry) {
  const { from, to, amount, serial } = readTransfer(entry)
  if (!publicKeys.has(from) || !publicKeys.has(to)) return false
  if (!Number.isSafeInteger(amount) || amount <= 0 || !Number.isSafeInteger(serial)) return false
  const [signature, json] = [entry.subarray(0, SIGNATURE_SIZE), entry.subarray(SIGNATURE_SIZE)]
  return publicKeys.get(from).verify(signedPart(json), signature)
}

// What depends on the order is settled here, alike at every member: an overdraft or a used serial pays nothing.
class Bank {
  accounts = Object.fromEntries([...publicKeys.keys()].map((name) => [name, { balance: 100, serial: 0 }]))

  apply(entry) {
    const { from, to, amount, serial } = readTransfer(entry)
    const payer = this.accounts[from]
    if (serial <= payer.serial) throw new Error(`${from} is past the serial ${serial}`)
    payer.serial = serial
    if (payer.balance < amount) throw new Error(`${from} has less than ${amount}`)
    payer.balance -= amount
    this.accounts[to].balance += amount
    return payer.balance
  }

  snapshot() {
    return fromString(JSON.stringify(this.accounts))
  }

  restore(snapshot) {
    this.accounts = JSON.parse(toText(snapshot))
  }
}

async function start(member) {
  const node = await createLibp2p({ ...member.libp2p, services: { mvba: mvba({ ...member, predicate }) } })
  const bank = new Bank()
  return { node, bank, replica: await replicate(node.services.mvba, bank) }
}
const branches = await Promise.all(members.map(start))

// Each customer talks to one member, whichever it likes.
const pay = (at, entry) => branches[at].replica.submit(entry).catch((error) => error.message)
const first = await sign('alice', { from: 'alice', to: 'bob', amount: 30, serial: 1 })
console.log(`a transfer: alice has ${await pay(0, first)} left`)
await Promise.all([
  pay(1, await sign('bob', { from: 'bob', to: 'carol', amount: 20, serial: 1 })),
  pay(2, await sign('carol', { from: 'carol', to: 'alice', amount: 10, serial: 1 })),
])

const overdraft = await sign('carol', { from: 'carol', to: 'bob', amount: 500, serial: 2 })
console.log(`an overdraft: ${await pay(3, overdraft)}`)
const forged = await sign('bob', { from: 'alice', to: 'bob', amount: 70, serial: 2 })
console.log(`a forged transfer: ${await pay(1, forged)}`)
console.log(`a repeated transfer: alice has ${await pay(3, first)} left, as before`)

for (const [member, { bank, replica }] of branches.entries()) {
  await replica.sync()
  const balances = Object.entries(bank.accounts).map(([name, { balance }]) => `${name} ${balance}`)
  console.log(`member ${member}: ${balances.join(', ')}`)
}
await Promise.all(branches.map(({ node }) => node.stop()))
