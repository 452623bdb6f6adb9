// Kills members with SIGKILL while they decide, and checks that nobody can tell afterwards.
import { readFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect } from 'vitest'
import { Random } from '../../src/simulator/random.ts'
import { eventually } from '../support/committee.js'
import { agree, inParallel, probedTestnet } from './members.js'

/** Instances that are open at a time. */
const WIDTH = 4

class Campaign {
  /** By instance: the first decision that was reported. */
  decisions = new Map()
  /** By member: the instances whose decision it has reported. */
  reported = new Map()
  /** By member that is down: resolves when it is back. */
  returns = new Map()
  reports = 0
  kills = 0
  interrupted = 0

  constructor(testnet, random, flags) {
    Object.assign(this, { testnet, random, flags })
    for (const member of testnet.members) this.reported.set(member, new Set())
  }

  /** An app that proposes another value each time that its member has died under it. */
  async propose(member, id) {
    for (let attempt = 0; ; attempt++) {
      await this.returns.get(member)?.promise
      const { child, port } = member
      try {
        const value = `${id} by ${port} in attempt ${attempt}`.padEnd(2000, '.')
        return this.note(member, id, await this.testnet.propose(member, id, value))
      } catch (error) {
        if (!child.killed || error.name === 'AssertionError') throw error
        this.interrupted++
      }
    }
  }

  note(member, id, value) {
    expect(value.startsWith(`${id} by `), `${id} has a value that was proposed`).toBe(true)
    if (!this.decisions.has(id)) this.decisions.set(id, value)
    expect(value).toBe(this.decisions.get(id))
    this.reported.get(member).add(id)
    this.reports++
  }

  /** Runs the instances `from` to `to`. At moments among them, as many members are down as `waves` says. */
  async stage(from, to, waves) {
    const { testnet, random } = this
    const answers = []
    const running = inParallel(from, to, WIDTH, (id) => {
      answers.push(...testnet.members.map((member) => this.propose(member, `${id}`)))
      return Promise.race(answers.slice(-testnet.members.length))
    })
    const killing = async () => {
      const victims = random.shuffled(testnet.members)
      for (const [wave, down] of waves.entries()) {
        const goal = from + Math.floor(((wave + random.fraction()) * (to - from - WIDTH)) / waves.length)
        while (this.returns.size <= testnet.t && this.decisions.size < goal) await sleep(1)
        for (const member of victims.slice(this.returns.size, down)) {
          await sleep(random.below(20))
          this.returns.set(member, Promise.withResolvers())
          await this.kill(member)
        }
      }
      // The others go on without so few.
      if (this.returns.size <= testnet.t) await running
      await Promise.all([...this.returns.keys()].map((member) => this.restart(member, waves.length === 1)))
    }
    await Promise.all([running, killing()])
    await Promise.all(answers)
  }

  kill({ child }) {
    this.kills++
    return this.testnet.kill(child)
  }

  /** With `stumble`, it may be killed once more while it opens its store or replays it. */
  async restart(member, stumble) {
    const { testnet, random, flags } = this
    if (stumble && random.chance()) {
      const moment = sleep((0.5 + random.fraction() / 2) * this.startMs)
      await Promise.all([testnet.start(member, ...flags), moment.then(() => this.kill(member))])
    }
    const began = performance.now()
    await testnet.start(member, ...flags)
    this.startMs = performance.now() - began
    // A wait of 0 reads the member's own store, and asks nobody.
    for (const id of this.reported.get(member)) {
      expect(await testnet.decision(member, id, 0)).toBe(this.decisions.get(id))
    }
    this.returns.get(member).resolve()
    this.returns.delete(member)
  }

  /** Too few members propose, and are never asked again. Only their journals can carry this to its end. */
  async proposeOnce(id) {
    const { testnet } = this
    const { members, t } = testnet
    const proposers = members.slice(t + 1)
    let decided = false
    for (const member of proposers) {
      const answer = testnet.propose(member, id, `${id} by ${member.port}`)
      // `recursive` can do with so few.
      answer.then(() => (decided = true)).catch(() => {})
    }
    for (const member of proposers) {
      await eventually(async () => {
        const { instances } = await testnet.status(member)
        expect(decided || instances[0]?.waitingFor.startsWith(`${proposers.length} of`)).toBe(true)
      })
    }
    // Writes are in order, so a later decision shows that the proposals are on disk.
    await agree(testnet, members, 'later')
    return async () => {
      const value = await testnet.propose(members[0], id, `${id} by the last`)
      for (const member of members) expect(await testnet.decision(member, id, 'forever')).toBe(value)
    }
  }
}

/** A number names one message for good. It is first sent once, and then only resent. */
function checkTranscript(transcript) {
  const said = new Map()
  let resent = 0
  for (const line of transcript.trimEnd().split('\n')) {
    const [member, id, time, number, protocol, p, theta, , digest] = line.split(' ')
    const slot = `member ${member} in ${id} under number ${number}`
    const message = [protocol, p, theta, digest].join(' ')
    if (said.has(slot)) expect([time, message], slot).toEqual(['again', said.get(slot)])
    said.set(slot, message)
    if (time === 'again') resent++
  }
  return { messages: said.size, resent }
}

/** `stages(t)` gives a list of waves for each stage, and the instances are spread evenly over the stages. */
export async function killCampaign(protocol, n, { seed, instances, stages, flags = [] }) {
  const testnet = await probedTestnet(protocol, n, { transcribe: true })
  const { members } = testnet
  const campaign = new Campaign(testnet, new Random(seed), flags)
  const began = performance.now()
  await Promise.all(members.map((member) => testnet.start(member, ...flags)))
  campaign.startMs = performance.now() - began

  const finish = await campaign.proposeOnce('once')
  const plan = stages(testnet.t)
  const bound = (stage) => Math.round((stage * instances) / plan.length)
  for (const [stage, waves] of plan.entries()) await campaign.stage(bound(stage), bound(stage + 1), waves)
  await finish()

  for (const member of members) {
    await eventually(async () => expect((await testnet.status(member)).instances).toEqual([]))
  }
  const { kills, interrupted, reports } = campaign
  expect(reports).toBe(n * instances)
  expect(testnet.stderr).not.toMatch(/fault by|Warning/)
  return { kills, interrupted, ...checkTranscript(await readFile(testnet.transcript, 'utf8')) }
}
