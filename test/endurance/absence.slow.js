import { expect, test } from 'vitest'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { COMMITTEES } from './members.js'

const shared = { streams: 'shared' }

test.each(COMMITTEES)(
  '%s goes on with a member that was cut off for 100 instances, in place of one that stops',
  async (protocol, n) => {
    const committee = await TestCommittee.start(n, { protocol, down: [0], service: shared })
    let cut = false
    const connectionGater = {
      denyInboundUpgradedConnection: () => cut,
      denyOutboundUpgradedConnection: () => cut,
    }
    const absent = await committee.start(0, shared, { connectionGater })
    await committee.connected()
    await committee.agree('before')
    await eventually(() => expect(absent.status().instances).toEqual([]))
    cut = true
    for (const connection of committee.nodes[0].getConnections()) connection.abort(new Error('cut'))

    const ids = Array.from({ length: 100 }, (_, index) => `${index}`)
    const others = committee.services.slice(1)
    const decide = async (id) => {
      const decisions = await Promise.all(
        others.map((other, at) => other.propose(id, bytes(`${id} by ${at}`))),
      )
      return text(decisions[0].value)
    }
    // Its app proposes in half of them, in vain, and asks for the rest afterwards.
    const proposed = ids.slice(0, 50).map((id) => absent.propose(id, bytes('unheard')))
    const values = await Promise.all(ids.map(decide))
    expect(absent.status().instances.map(({ waitingFor }) => waitingFor)).toEqual(
      Array(50).fill(`1 of ${n - 1} proposals`),
    )

    cut = false
    await committee.nodes[1].stop()
    expect(new Set(await committee.agree('needed')).size).toBe(1)
    const caughtUp = await Promise.all([...proposed, ...ids.slice(50).map((id) => absent.decision(id))])
    expect(caughtUp.map(({ value }) => text(value))).toEqual(values)
    expect(committee.faults).toEqual([])
  },
)
