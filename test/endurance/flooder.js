// A faulty member that sends one other member all that it can, and reads nothing.
import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { encode as varint } from 'uint8-varint'
import { fromString } from 'uint8arrays/from-string'
import { ABBA } from '../../protocols/abba/abba.ts'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { frameHead, maxFrameSize, note } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HASH_RETRIEVAL } from '../../protocols/hash/retrieval.ts'
import { UA } from '../../protocols/ua/ua.ts'
import { RESEND } from '../../src/engine/recovery.ts'
import { HEADER_SIZE, LENGTH_SIZE } from '../../src/log/batch.ts'
import { MAX_BATCH_ENTRIES } from '../../src/log/limits.ts'
import { LANE } from '../../src/log/wire.ts'
import { frame, prefixed } from '../support/impostor.js'

const CONNECTIONS = 10
const STREAMS_PER_CONNECTION = 400

const many = (count, make) => Buffer.concat(Array.from({ length: count }, make))

/** A full batch of the empty entry, the most hashing for its bytes, at a height that the lane never reaches. */
function repeatedEntries(lane) {
  const batch = new Uint8Array(HEADER_SIZE + LENGTH_SIZE * MAX_BATCH_ENTRIES)
  batch.set([lane, 1])
  const outgoing = note(LANE, 0, { batch })
  return prefixed(Buffer.concat([frameHead('', outgoing, false), outgoing.body]))
}

export class Flooder {
  stopped = false
  /** What has been opened in all. */
  connections = 0
  streams = 0

  constructor(node, committee, { port, peerId }) {
    Object.assign(this, { node, committee, address: multiaddr(`/ip4/127.0.0.1/tcp/${port}/p2p/${peerId}`) })
    this.lane = committee.members.findIndex((member) => member.peerId === `${node.peerId}`)
    const value = new Uint8Array(committee.maxValueSize)
    const [protocol, message] =
      committee.protocol === 'hash'
        ? [HASH_RETRIEVAL, { root: new Uint8Array(32), symbol: value }]
        : [UA, { symbol: { receiver: value, sender: value } }]
    this.largest = { protocol, body: protocol.codec.encode(message) }
  }

  /** Its own flood can make a handshake time out. */
  async connect() {
    const old = this.connection
    while (!this.stopped && this.connection === old) {
      this.connection = await this.node.dial(this.address, { force: true }).catch(() => sleep(100, old))
    }
    this.connections++
  }

  async open(protocol) {
    const stream = await this.connection.newStream(protocol.id, { maxOutboundStreams: Infinity })
    stream.send(prefixed(fromString(this.committee.fingerprint, 'hex')))
    this.streams++
    return stream
  }

  /** Does `work` until stopped. Resets are how the other member defends itself, so they end nothing. */
  async repeat(work) {
    while (!this.stopped) {
      await work().catch(() => {})
      await sleep(100)
    }
  }

  /** Writes `next(count)` ten times a second, if the other member reads that fast. */
  pour(protocol, next) {
    let count = 0
    return this.repeat(async () => {
      const stream = await this.open(protocol)
      while (!this.stopped && stream.status === 'open') {
        if (stream.writeBufferLength === 0) stream.send(next(count++))
        await sleep(100)
      }
    })
  }

  /** `open` is an instance that the other member has open, and `decided` has a value of the largest size. */
  frames({ open, decided }) {
    const { protocol, body } = this.largest
    let serial = 1
    const request = () => ({ received: new Uint8Array(0), open: true, drops: serial++, reply: true })
    const farRound = () => frame(ABBA, open, { round: 1000 + serial++, bval: true }, { theta: 0 })
    return Promise.all([
      this.pour(protocol, (count) => frame(protocol, `unknown ${count}`, body, { theta: 0 })),
      this.pour(protocol, (count) => frame(protocol, open, body, { theta: 3, number: count + 1 })),
      this.pour(ABBA, () => many(100, () => frame(ABBA, `unknown ${serial++}`, { round: 0, bval: true }))),
      this.pour(ABBA, () => many(100, farRound)),
      this.pour(ABBA, () => many(100, () => frame(ABBA, decided, { round: 0, bval: true }))),
      this.pour(LANE, () => many(16, () => repeatedEntries(this.lane))),
      this.pour(FETCH, () => many(100, () => frame(FETCH, decided, { ask: true }))),
      this.pour(RESEND, () => many(100, () => frame(RESEND, open, request()))),
    ])
  }

  /** Frames of the largest size that never end, each on a stream of its own. */
  unfinishedFrames() {
    const { protocol } = this.largest
    const length = varint(maxFrameSize(protocol, this.committee.maxValueSize))
    return this.repeat(async () => {
      ;(await this.open(protocol)).send(Buffer.concat([length, new Uint8Array(200_000)]))
    })
  }

  /** Ends by itself. */
  async idleStreams() {
    const protocols = CATALOGUE[this.committee.protocol].subProtocols
    const open = (_, index) => this.open(protocols[index % protocols.length])
    for (let count = 0; count < CONNECTIONS; count++) {
      await this.connect()
      // yamux aborts a connection that starts with many streams at once.
      await open(0, 0).catch(() => {})
      await Promise.allSettled(Array.from({ length: STREAMS_PER_CONNECTION }, open))
    }
  }
}
