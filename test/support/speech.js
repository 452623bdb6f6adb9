// What members say to each other.
import { createHash } from 'node:crypto'

/** A numbered message as one line, with a digest for its body. */
export function describeMessage({ number, protocol, p, theta, to, body }) {
  const digest = createHash('sha256').update(body).digest('hex').slice(0, 32)
  return `${number} ${protocol.name} p=${p} theta=${theta} to=${to.first}+${to.n} ${digest}`
}

/**
 * Notes every numbered message that a member in this process hands to its network, until `stop`.
 * `by(member, id)` lists those of one of the app's instances, as `{ ...outgoing, resent }`.
 * `Network` is the class, from the sources or from the build. Given `note`, it calls that and keeps nothing.
 */
export function overhear(Network, note) {
  const heard = []
  note ??= (message) => heard.push(message)
  const { send } = Network.prototype
  Network.prototype.send = function (id, outgoing, resent = false) {
    if (outgoing.protocol.numbered) note({ member: this.init.self, id, ...outgoing, resent })
    send.call(this, id, outgoing, resent)
  }
  return {
    by: (member, id) => heard.filter((message) => message.member === member && message.id === `a${id}`),
    stop: () => Object.assign(Network.prototype, { send }),
  }
}
