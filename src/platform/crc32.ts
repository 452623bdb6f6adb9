import portable from 'crc-32'

/** What `#crc32` names outside Node: zlib's CRC-32 of bytes or UTF-8, going on from that of what came before. */
export function crc32(data: Uint8Array | string, before = 0): number {
  return (typeof data === 'string' ? portable.str(data, before) : portable.buf(data, before)) >>> 0
}
