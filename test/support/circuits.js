// Asks a relay for things by hand, to see what it grants.

/** Requests of the circuit relay protocol, each behind its length. */
export const RESERVE = Uint8Array.of(2, 8, 0)
function naming(type, peerId) {
  const id = peerId.toMultihash().bytes
  return Uint8Array.of(id.length + 6, 8, type, 18, id.length + 2, 10, id.length, ...id)
}
export const connectTo = (peerId) => naming(1, peerId)
export const bringFrom = (peerId) => naming(0, peerId)

/** The stream, if the answer has the status OK. */
export async function granted(connection, protocol, request) {
  try {
    const stream = await connection.newStream(protocol, { maxOutboundStreams: 100 })
    stream.send(request)
    for await (const answer of stream)
      return (
        Buffer.from(answer.subarray()).includes(protocol.includes('stop') ? '2064' : '2864', 'hex') && stream
      )
  } catch {}
  return false
}
