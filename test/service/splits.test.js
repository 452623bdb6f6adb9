import { expect, test } from 'vitest'
import { HALTING } from '../../protocols/halting/halting.ts'
import { levelStore } from '../../src/node/index.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { bytes, eventually, TestCommittee } from '../support/committee.js'
import { frame, startImpostor } from '../support/impostor.js'
import { scratch } from '../support/processes.js'

test('a member names one that decided otherwise, and stops for good when t + 1 have', async () => {
  const store = levelStore(await scratch())
  const committee = await TestCommittee.start(4, { service: (member) => (member === 0 ? { store } : {}) })
  const [service] = committee.services
  await committee.agree('x')
  await eventually(() => expect(service.status().instances).toEqual([]))
  const splits = () => service.status().problems.filter(({ kind }) => kind === 'split')
  expect(splits()).toEqual([])

  const differ = async (member) => {
    await committee.nodes[member].stop()
    const stream = await (await startImpostor(committee, member)).open(0, HALTING)
    stream.send(frame(HALTING, 'x', { decided: true, digest: sha256(bytes('another')) }, { number: 999 }))
    return service.status().members[member].name
  }
  const first = await differ(1)
  const named = { message: expect.stringMatching(new RegExp(`${first}.*"x"`)), blocking: false }
  await eventually(() => expect(splits()).toMatchObject([named]))
  expect(service.status().failure).toBeUndefined()

  const second = await differ(2)
  await eventually(() => expect(service.status().failure).toContain(`${first}, ${second} differ`))
  await expect(service.decision('x')).rejects.toMatchObject({ name: 'SplitError' })
  await committee.nodes[0].stop()
  await expect(committee.start(0, { store })).rejects.toMatchObject({ name: 'SplitError' })
})
