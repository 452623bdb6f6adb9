/**
 * The repairs of docs/spec/differences.md. Each scenario runs twice: on this code, where it must end well, and
 * on a copy with the paper's wording, where it must disagree or stall. An output that is still undefined
 * when no message is left is a stall.
 */
import { describe, expect, it } from 'vitest'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { Commitments } from '../../protocols/hash/commitment.ts'
import { favourite } from '../../protocols/recursive/recursive.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { idWithLeader, leadersOf } from '../support/machines/coins.js'
import { agreement, biased, instances, machine } from '../support/machines/driver.js'
import { silent, withholding } from '../support/machines/faulty.js'
import { bytes, idWhere } from '../support/machines/members.js'
import { matches, Network } from '../support/machines/network.js'
import { withWording } from '../support/machines/paper.js'
import * as ours from '../support/machines/protocols.js'

const STALL = undefined

/** In `recursive` with four members: the half {0, 1} goes first, and member 0 leads it. */
const ZERO_FIRST = idWhere(
  (id) => favourite(sha256, id, { p: 1, n: 4 }) < 2 && favourite(sha256, id, { p: 2, n: 2 }) === 0,
)
const byHalf = (member) => (member < 2 ? 'A' : 'second half')

describe('repair 1: SI2 counts as sent', async () => {
  const paper = await withWording({
    'rba/rba.ts': [
      ['this.ua.si2.count(bit)', 'this.filedUnder(bit)'],
      [
        'private receive(',
        `filedUnder(bit) {
          const { si2, matches } = this.ua
          const filed = (j) => (si2.ones.has(j) ? (bit ? matches.ones : matches.zeros).has(j) : !bit && si2.zeros.has(j))
          return [...Array(this.scope.n).keys()].filter(filed).length
        }
        private receive(`,
      ],
    ],
  })

  function run({ CATALOGUE, SHMDM, RBA, ABBBA, ABBA }) {
    const first = { p: 1, theta: 0 }
    const faulty = {
      0: withholding(
        { ...first, to: 3, kind: ['initial', 'symbol', 'si1'] },
        { ...first, to: [2, 3], kind: 'si2' },
        { ...first, kind: ['ready', 'a1'] },
      ),
    }
    const network = new Network(agreement(CATALOGUE), { n: 4, faulty, id: ZERO_FIRST })
    // Member 3 gets B, while 1 and 2 get A. Only member 1 hears SI2(1) from member 0.
    network.say(0, 3, SHMDM, { initial: Code.of(2, 1).symbol(bytes('B'), 0) }, first).deliver()
    network.propose(byHalf).deliverAllBut({ protocol: [ABBBA, ABBA] })
    // If member 3 has sent READY(0), this brings member 2 along.
    network.say(0, [2, 3], RBA, { ready: false }, first).deliver({ protocol: RBA })
    // With member 1's, this a1 = 1 makes binary agreement give 1.
    network.say(0, [2, 3], ABBBA, { a1: true }, first).deliver({ kind: 'a1' })
    return network.deliver().outputs()
  }

  it('agrees', () => expect(run(ours)).toEqual(['A', 'A', 'A']))
  it('disagrees if a mismatching sender is filed under 0', () => {
    expect(run(paper)).toEqual(['A', 'second half', 'second half'])
  })
})

describe('repair 2: a dispersal is filed under its proposer', async () => {
  const paper = await withWording({
    'hash/hash.ts': [["'./dispersal.ts'", "'../../test/support/machines/dispersal-by-root.js'"]],
  })
  const options = { n: 4, protocol: 'hash', id: idWithLeader('hash', 4, 0) }

  const allPropose = ({ CATALOGUE }, proposalOf) =>
    new Network(agreement(CATALOGUE), options).propose(proposalOf).deliver().outputs()

  function reuseRoots({ CATALOGUE, HASH_DISPERSAL, HASH_RETRIEVAL, ABBBA }) {
    const faulty = { 0: withholding({ protocol: HASH_RETRIEVAL, theta: 0 }, { kind: 'a1', theta: 0 }) }
    const network = new Network(agreement(CATALOGUE), { ...options, faulty })
    const commitments = new Commitments({ n: 4, t: 1, context: network.nodes[0].context })
    const [of2, of3] = ['value of 2', 'value of 3'].map((value) => commitments.commit(bytes(value)))
    network.propose((member) => (member === 0 ? undefined : `value of ${member}`)).deliver({ kind: 'share' })
    // Member 0 proposes the root of member 2 to member 1, and that of member 3 to member 2.
    network
      .say(0, 1, HASH_DISPERSAL, { share: of2[1] })
      .say(0, 2, HASH_DISPERSAL, { share: of3[2] })
      .deliver({ kind: 'share' })
    // As the first leader, it backs each of the two with its own share under that root.
    network
      .say(0, 1, HASH_RETRIEVAL, of2[0], { theta: 0 })
      .say(0, [2, 3], HASH_RETRIEVAL, of3[0], { theta: 0 })
    network.say(0, [1, 2, 3], ABBBA, { a1: true }, { theta: 0 })
    const echo = { protocol: HASH_RETRIEVAL }
    network.deliverAllBut({ ...echo, from: 1 }, { ...echo, from: 2, to: 1 })
    return network.deliver().outputs()
  }

  it('decides equal proposals', () => expect(allPropose(ours, () => 'A')).toEqual(['A', 'A', 'A', 'A']))
  it('stalls on equal proposals, and on those alone, if filed under the root', () => {
    expect(allPropose(paper, () => 'A')).toEqual([STALL, STALL, STALL, STALL])
    expect(allPropose(paper)).toEqual(new Array(4).fill('value of 0'))
  })
  it('agrees though a proposer reuses two roots', () => {
    expect(reuseRoots(ours)).toEqual(new Array(3).fill(`value of ${leadersOf('hash', 4, options.id)[1]}`))
  })
  it('disagrees on two reused roots if filed under the root', () => {
    expect(reuseRoots(paper)).toEqual(['value of 2', 'value of 3', 'value of 3'])
  })
})

describe('repair 3: either rule for READY(1) makes a member ready', async () => {
  // As printed, Algorithm 1 has a READY of its own, sent when Algorithm 4's first rule delivers 1.
  const paper = await withWording({
    'rba/rba.ts': [
      [
        'const due =',
        'if (bit && !this.ready.has(self) && this.ua.si2.count(bit) >= n - t) this.delivered = true\n const due =',
      ],
    ],
    'recursive/half.ts': [
      [
        'export class Half',
        "const SECOND_READY = subProtocol('second-ready', RBA.codec)\n export class Half",
      ],
      [
        'scope.expect(',
        `this.readies = new Tally()
        this.second = scope.open(SECOND_READY, (from) => void this.readies.add(from))
        scope.expect(`,
      ],
      [
        'if (this.rba.ready.ones.size',
        `if (this.rba.delivered && !this.readies.has(self)) this.second.broadcast({ ready: true })
        if (this.readies.size`,
      ],
      ['this.rba.ready.ones.has(self)', 'this.readies.has(self)'],
    ],
  })

  function run({ CATALOGUE }, ...late) {
    const network = new Network(agreement(CATALOGUE), { n: 4, faulty: { 0: silent }, id: ZERO_FIRST })
    return network
      .propose(byHalf)
      .deliverAllBut(...late)
      .deliver()
      .outputs()
  }
  const lateSi2 = { to: 3, kind: 'si2' }

  it('decides though a member hears READY before SI2', () => {
    expect(run(ours, lateSi2)).toEqual(new Array(3).fill('second half'))
  })
  it('stalls on that order, and on that alone, if only the first rule delivers', () => {
    expect(run(paper, lateSi2)).toEqual([STALL, STALL, STALL])
    expect(run(paper)).toEqual(new Array(3).fill('second half'))
  })
})

describe('repair 4: the repair multicast draws on all senders of SI2(1)', async () => {
  const paper = await withWording({
    'repair/repair.ts': [
      [
        'if (ua.si2.ones.has(place) && this.ownSymbol.add(place, receiver))',
        `if (ua.si2.ones.has(place) && ua.matches.ones.has(place)) this.ownSymbol.add(place, receiver)
        if (ua.si2.ones.has(place))`,
      ],
      [
        'this.output = this.decoder.output',
        'if (this.corrected.has(self)) this.output = this.decoder.output',
      ],
    ],
  })

  function run({ Rba }, inputOf3) {
    const network = new Network(
      machine((scope) => new Rba(scope)),
      { n: 4, faulty: { 0: withholding({ to: 3 }) } },
    )
    network.act([0, 1, 2], (rba) => rba.input(bytes('A')))
    if (inputOf3) network.act(3, (rba) => rba.input(bytes(inputOf3)))
    return network.deliver().outputs()
  }

  it.each(['B', undefined])('reaches a member whose input is %s', (input) => {
    expect(run(ours, input)).toEqual(['A', 'A', 'A'])
  })
  it.each(['B', undefined])(
    'leaves out a member whose input is %s if only matching senders count',
    (input) => {
      expect(run(paper, input)).toEqual(['A', 'A', STALL])
    },
  )
})

describe('repair 5: a1 is live', async () => {
  const paper = await withWording({
    'abbba/abbba.ts': [
      ['const { n, t, self } = this.scope', 'const { n, t, self } = this.scope\n a1 = this.first ??= a1'],
    ],
  })

  function run({ Abbba }) {
    const put = (a1, a2) => (one) => Object.assign(one, { input: [a1, a2] })
    const network = new Network(biased(Abbba), { n: 4, faulty: { 0: silent } })
    // Member 1 has finished. The members whose READY it counted become ready only after entering.
    network.act(1, put(true, true)).act([2, 3], put(false, false)).deliver()
    return network.act([2, 3], put(true, true)).deliver().outputs()
  }

  it('ends at members that become ready after entering', () => expect(run(ours)).toEqual([true, true, true]))
  it('stalls there if a1 is read once', () => expect(run(paper)).toEqual([true, STALL, STALL]))
})

describe('repair 6: deciding is not halting', async () => {
  const paper = await withWording({
    'halting/halting.ts': [
      [' && this.agreeing >= 2 * this.scope.t + 1', ''],
      ['this.channel.broadcast({ decided: true,', 'void ({'],
    ],
  })

  function run({ Instance, ABBA }) {
    const first = { p: 1, theta: 0 }
    const faulty = { 0: withholding({ protocol: ABBA }, { kind: ['a1', 'decided'] }) }
    const network = new Network(instances(Instance), { n: 4, faulty, id: ZERO_FIRST })
    // Only member 1 is ready for the first half, so binary agreement starts from 1, 0 and 0.
    network
      .propose(byHalf)
      .deliverAllBut({ ...first, to: [2, 3], kind: ['si2', 'ready'] }, { protocol: ABBA })
    // Member 3 sends AUX(0), and the other two AUX(1).
    network.say(0, 3, ABBA, { bval: false }, first).deliver({ to: 3, bval: false })
    network.say(0, [1, 2], ABBA, { bval: true }, first).deliver({ bval: true })
    // Member 0 lets member 1 decide in round 0, and falls silent. The others need round 1.
    network.say(0, 1, ABBA, { aux: true }, first).deliver({ to: 1, aux: true })
    expect(network.outputs()).toEqual(['A', undefined, undefined])
    return network.finish().outputs()
  }

  it('lets the slower members decide', () => expect(run(ours)).toEqual(['A', 'A', 'A']))
  it('stalls them if a member terminates on its output', () =>
    expect(run(paper)).toEqual(['A', STALL, STALL]))
})

describe('repair 7: the leaders are one permutation', async () => {
  const paper = await withWording({
    'election/permutation.ts': [
      ['const order =', 'return Array.from({ length: n }, () => bytes.next().value % n)\n const order ='],
    ],
  })
  const id = idWhere((one) => new Set(leadersOf('hash', 4, one, paper.permutation)).size === 1)
  const [down] = leadersOf('hash', 4, id, paper.permutation)

  function run({ CATALOGUE }) {
    const network = new Network(agreement(CATALOGUE), {
      n: 4,
      protocol: 'hash',
      faulty: { [down]: silent },
      id,
    })
    return network
      .propose(() => 'A')
      .deliver()
      .outputs()
  }

  it('reaches a member that is up', () => expect(run(ours)).toEqual(['A', 'A', 'A']))
  it('stalls if all n independent draws name the member that is down', () => {
    expect(run(paper)).toEqual([STALL, STALL, STALL])
  })
})

describe('repair 8: a missing share is an erasure', async () => {
  const paper = await withWording({
    'relaxed/retrieval.ts': [
      ['if (!this.answered.add(from))', 'share ??= new Uint8Array(0)\n if (!this.answered.add(from))'],
    ],
  })

  function run({ CATALOGUE, RELAXED_DISPERSAL, RELAXED_RETRIEVAL }) {
    const echo = { protocol: RELAXED_RETRIEVAL }
    const faulty = { 5: (packet) => (matches(packet, echo) ? { share: bytes('bad') } : packet.message) }
    const network = new Network(agreement(CATALOGUE), { n: 6, protocol: 'relaxed', faulty })
    network.propose((member) => (member === 5 ? undefined : 'A'))
    // For every leader one honest member lacks its share, and one right answer is late: each member
    // decodes from three right shares, a wrong one and a "none".
    const share = { protocol: RELAXED_DISPERSAL, kind: 'share' }
    network.deliverAllBut(
      { ...share, to: 4 },
      { ...share, from: 4, to: 3 },
      { ...echo, from: 0 },
      { ...echo, from: 1, to: 0 },
    )
    return network.deliver().outputs()
  }

  it('decodes beside t missing and t wrong shares', () => expect(run(ours)).toEqual(new Array(5).fill('A')))
  it('fails every leader if a missing share is an error', () =>
    expect(run(paper)).toEqual(new Array(5).fill(STALL)))
})
