// The changes that the short and the full form both run, as processes under load.
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'vitest'
import { Random } from '../../src/simulator/random.ts'
import { ocior } from '../support/processes.js'
import { succeeds } from './crew.js'

/** The dead member is the last, since the first one's folder has the file that verifiers keep. */
export async function replaceDead(crew) {
  const dead = crew.members.at(-1)
  await dead.kill()
  await crew.change({ add: await crew.newcomers(1, crew.firstFile), remove: [dead] })
  return dead
}

/** It has been removed while it was down, or has exited for that reason. */
export async function expectStaysOut(member) {
  member.spawn()
  const { stderr } = await succeeds(member.process.done)
  expect(stderr).toMatch(/has been removed from the committee/)
}

/** The first and the last entry and decision, proved by the newest member and checked with the first file. */
export async function expectProofs({ root, firstFile, load, running }) {
  const last = load.entries.size - 1
  const lastId = [...load.decisions.keys()].at(-1)
  const subjects = [
    ...[0, last].map((index) => [['--index', index], load.entries.get(index)]),
    ...['0', lastId].map((id) => [['--id', id], load.decisions.get(id)]),
  ]
  expect(JSON.parse(await readFile(firstFile, 'utf8')).epoch).toBeUndefined()
  const proof = join(root, 'proof')
  for (const [flags, input] of subjects) {
    await writeFile(proof, (await succeeds(ocior(['prove', '--dir', running.at(-1).dir, ...flags]))).stdout)
    await succeeds(ocior(['verify', '--committee', firstFile, ...flags, proof, '-'], { input }))
  }
}

/**
 * Replaces a member again and again. The first change is left alone, and its time is the span in which the
 * others are hit. `plans` says for each of those whether `one` or `all` are killed, the newcomer included.
 */
export async function killDuringChanges(crew, plans, seed) {
  const random = new Random(seed)
  const counts = { kills: 0, calledOff: 0, stages: [] }
  let spanMs
  for (const plan of [undefined, ...plans]) {
    const [newcomer] = await crew.newcomers(1)
    const leaver = random.pick(crew.members)
    const everyone = [...crew.members, newcomer]
    leaver.leaving = true
    const began = performance.now()
    const change = { add: [newcomer.address], remove: [leaver.peerId] }
    const operators = random.shuffled(crew.members).slice(0, crew.operators.length)
    const approvals = Promise.all(operators.map((member) => insist(crew, member, change, counts)))
    approvals.catch(() => {})
    if (plan !== undefined) {
      await sleep(random.fraction() * 1.2 * spanMs)
      const { epoch, change } = await everyone.find((member) => member !== leaver).status()
      counts.stages.push(epoch > crew.epoch ? 'after' : (change?.stage ?? 'before'))
      const victims = plan === 'all' ? everyone : [random.pick(everyone)]
      await Promise.all(victims.map((member) => member.kill()))
      await sleep(random.fraction() * 1000)
      for (const member of victims) member.spawn()
      counts.kills += victims.length
    }
    await approvals
    spanMs ??= performance.now() - began
    await crew.changed({ add: [newcomer], remove: [leaver] })
  }
  return counts
}

/** An operator who repeats the approval after a crash, or when the change has been called off. */
async function insist({ epoch, members }, member, change, counts) {
  const passed = async (at) => JSON.parse((await at.call('/v1/status')) ?? '{}').epoch > epoch
  for (;;) {
    const answer = await member.request('/v1/change', JSON.stringify(change))
    if (answer?.status === 200) return
    if ((await Promise.all(members.map(passed))).includes(true)) return
    if (answer !== undefined) {
      expect(JSON.parse(answer.text).error, answer.text).toBe('ChangeError')
      counts.calledOff++
    }
    await sleep(200)
  }
}
