import { describe, expect, test } from 'vitest'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'

const SIZES = { recursive: 4, hash: 4, relaxed: 6 }

describe.each(Object.entries(SIZES))('%s on real connections', (protocol, n) => {
  test('members with either stream setting decide many instances side by side, and free them', async () => {
    const service = (member) => ({ streams: member % 2 === 0 ? 'tuple' : 'shared' })
    const committee = await TestCommittee.start(n, { protocol, service })
    const ids = Array.from({ length: 8 }, (_, index) => `instance ${index}`)
    const decisions = await Promise.all(ids.map((id) => committee.agree(id)))

    decisions.forEach((values, index) => {
      expect(new Set(values).size).toBe(1)
      expect(values[0]).toMatch(new RegExp(`^${ids[index]} by \\d$`))
    })
    await eventually(() =>
      expect(committee.services.flatMap((member) => member.status().instances)).toEqual([]),
    )
    expect(committee.faults).toEqual([])
  })

  test('a member without a proposal decides, and so do the others when one is down', async () => {
    const committee = await TestCommittee.start(n, { protocol, service: { streams: 'shared' } })
    const [silent, ...proposers] = committee.services
    const waited = silent.decision('one')
    const proposed = await Promise.all(
      proposers.map((member, index) => member.propose('one', bytes(`${index}`))),
    )
    expect(text((await waited).value)).toBe(text(proposed[0].value))

    await committee.nodes[1].stop()
    expect(new Set(await committee.agree('two')).size).toBe(1)
  })

  test('a member that starts after the others have halted fetches what it is asked for', async () => {
    const committee = await TestCommittee.start(n, { protocol, down: [2], service: { streams: 'shared' } })
    const [[first], [second]] = await Promise.all([committee.agree('first'), committee.agree('second')])
    await eventually(() =>
      expect(committee.services.flatMap((member) => member.status().instances)).toEqual([]),
    )

    const late = await committee.start(2)
    expect(text((await late.decision('first')).value)).toBe(first)
    expect(text((await late.propose('second', bytes('too late'))).value)).toBe(second)
    expect(committee.faults).toEqual([])
  })
})
