import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect, onTestFinished, test } from 'vitest'
import { Requests } from '../../src/network/requests.ts'
import { bytes, eventually, startHost, text } from '../support/committee.js'

async function pair(server) {
  const start = async (init) => {
    const limits = { name: 'test', maxQuestion: 100, maxAnswer: 2 ** 23, allowed: () => true }
    const services = { requests: (components) => new Requests(components, { ...limits, ...init }) }
    return startHost(await generateKeyPair('Ed25519'), { services })
  }
  const answerer = await start(server)
  const address = answerer.getMultiaddrs()[0].toString().split('/p2p/')[0]
  const asker = await start({ addresses: () => [address] })
  const ask = (question, signal) => asker.services.requests.ask(answerer.peerId.toString(), question, signal)
  const streams = () =>
    [asker, answerer].flatMap((node) => node.getConnections().flatMap(({ streams }) => streams))
  return { ask, asker, streams }
}

test('many questions at once each get their own answer, and leave no stream', async () => {
  const { ask, streams } = await pair({ answer: (_, question) => bytes(text(question).repeat(2 ** 16)) })
  const questions = Array.from({ length: 30 }, (_, number) =>
    `${number}`.repeat(number === 7 ? 64 : number % 2),
  )
  const answers = await Promise.all(questions.map((question) => ask(bytes(question))))
  expect(answers.map((answer, at) => text(answer) === questions[at].repeat(2 ** 16))).not.toContain(false)
  await eventually(() => expect(streams()).toEqual([]))
})

test('a refusal, an oversized question and an outsider make the call reject', async () => {
  let allowed = true
  const answer = (_, question) => (text(question) === 'no' ? Promise.reject(new Error('no')) : question)
  const { ask } = await pair({ allowed: () => allowed, answer })
  await expect(ask(bytes('no'))).rejects.toThrow()
  await expect(ask(new Uint8Array(101))).rejects.toThrow()
  expect(text(await ask(bytes('yes')))).toBe('yes')
  allowed = false
  await expect(ask(bytes('yes'))).rejects.toThrow()
})

test('an abort or a stop ends the calls in flight and those in line, and the answerer hears of it', async () => {
  let open = 0
  const answer = (_, __, signal) => {
    open++
    return new Promise((_, reject) => signal.addEventListener('abort', () => reject(open--)))
  }
  const { ask, asker } = await pair({ answer })
  const controller = new AbortController()
  onTestFinished(() => controller.abort())
  const aborted = Promise.allSettled(Array.from({ length: 6 }, () => ask(bytes('?'), controller.signal)))
  await eventually(() => expect(open).toBe(4))
  controller.abort(new Error('enough'))
  expect((await aborted).map(({ reason }) => reason.message)).toEqual(new Array(6).fill('enough'))
  await eventually(() => expect(open).toBe(0))

  const stopped = Promise.allSettled(Array.from({ length: 6 }, () => ask(bytes('?'))))
  await eventually(() => expect(open).toBe(4))
  await asker.stop()
  expect((await stopped).map(({ status }) => status)).toEqual(new Array(6).fill('rejected'))
})
