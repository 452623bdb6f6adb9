// A run that kills the members of a testnet while entries are appended.
import assert from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { FILES } from '../../dist/src/node/folder/files.js'

/**
 * Appends `count` entries through all members, and tries the next member when one dies. In each round t
 * members are killed in the middle of that and started again; in the last, without their stores.
 * Resolves with the entries by acknowledged index, and every member's log.
 */
export async function appendThroughKills(testnet, { count, rounds, clients, flags = [] }) {
  const { members, t } = testnet
  const acknowledged = []
  let next = 0
  let done = 0

  const append = async (entry, first) => {
    for (let attempt = first; testnet.children.size > 0; attempt++) {
      const answer = await testnet
        .request(members[attempt % members.length], '/v1/append', { method: 'POST', body: entry })
        .then((response) => response.json())
        .catch(() => undefined)
      if (answer === undefined) continue
      assert.equal(typeof answer.index, 'number', answer.message)
      assert.equal(acknowledged[answer.index], undefined, `index ${answer.index} was given twice`)
      acknowledged[answer.index] = entry
      return done++
    }
  }
  // The clients hold back the next stage's entries, so that a slow restart cannot let them finish first.
  const stage = count / (2 * rounds + 1)
  let allowed = stage
  const client = async () => {
    while (next < count && testnet.children.size > 0) {
      if (next >= allowed) await sleep(10)
      else await append(`entry ${next}`.padEnd(250, '.'), next++)
    }
  }
  const finishMostOfStage = async () => {
    const goal = allowed - stage / 2 + randomInt(Math.ceil(stage / 4))
    while (done < goal && testnet.children.size > 0) await sleep(2)
    allowed += stage
  }
  const killer = async () => {
    for (let round = 1; round <= rounds; round++) {
      const victims = Array.from({ length: t }, (_, at) => members[(round * t + at) % members.length])
      await finishMostOfStage()
      await Promise.all(victims.map(({ child }) => testnet.kill(child)))
      await finishMostOfStage()
      if (round === rounds)
        for (const { dir } of victims) await rm(join(dir, FILES.store), { recursive: true })
      await Promise.all(victims.map((member) => testnet.start(member, ...flags)))
    }
    allowed = count
  }
  await Promise.all([killer(), ...Array.from({ length: clients }, client)])
  return { acknowledged, logs: await Promise.all(members.map((member) => testnet.read(member, count))) }
}
