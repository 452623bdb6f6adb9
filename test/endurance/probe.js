// Loaded into a member's process before the command. It writes down what the member says, at once so
// that SIGKILL loses none of it, and answers a message from the test with what the process holds.
import { openSync, writeSync } from 'node:fs'
import { Network } from '../../dist/src/network/network.js'
import { describeMessage, overhear } from '../support/speech.js'

const transcript = new URL(import.meta.url).searchParams.get('transcript')
if (transcript !== null) {
  const file = openSync(transcript, 'a')
  overhear(Network, (message) => {
    const { member, id, resent } = message
    writeSync(file, `${member} ${id} ${resent ? 'again' : 'first'} ${describeMessage(message)}\n`)
  })
}

let connectionManager
const { connect } = Network.prototype
Network.prototype.connect = function () {
  connectionManager = this.components.connectionManager
  connect.call(this)
}

process.on('message', () => {
  // The second collection waits until the first has freed its buffers.
  globalThis.gc()
  globalThis.gc()
  const { heapUsed, external, rss } = process.memoryUsage()
  const connections = connectionManager.getConnections()
  const streams = connections.reduce((sum, connection) => sum + connection.streams.length, 0)
  process.send({ held: heapUsed + external, rss, connections: connections.length, streams })
})
