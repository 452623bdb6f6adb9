import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import '../../src/platform/with-resolvers.ts'
import { Prompter } from '../../src/engine/prompter.ts'

beforeEach(() => vi.useFakeTimers())
afterEach(() => vi.useRealTimers())

const check = { check: 0, value: Uint8Array.of(1) }

function watched(validate, fields = {}) {
  const given = []
  const instance = { doubts: () => [], ...fields }
  const prompter = new Prompter({ validate, give: (_, event) => given.push(event) })
  prompter.watch('ax', instance)
  instance.doubts = () => (given.some(({ valid }) => valid) ? [] : [check])
  return { prompter, given, instance }
}

test('a refused value is judged again at growing pauses, until it is accepted', async () => {
  const validate = vi.fn(() => false)
  const { prompter, given } = watched(validate)
  prompter.stepped('ax', { checks: [check] })
  await vi.advanceTimersByTimeAsync(60_000)
  expect(validate).toHaveBeenCalledTimes(12)
  validate.mockReturnValue(true)
  await vi.advanceTimersByTimeAsync(8000)
  expect(given.map(({ valid }) => valid)).toEqual([false, true])
  expect(vi.getTimerCount()).toBe(0)
})

test('a call that never returns is made again', async () => {
  const validate = vi.fn(async () => true).mockReturnValueOnce(new Promise(() => {}))
  const { prompter, given } = watched(validate)
  prompter.stepped('ax', { checks: [check] })
  await vi.advanceTimersByTimeAsync(10_000)
  expect(given).toEqual([{ type: 'verdict', check: 0, valid: true }])
  expect(vi.getTimerCount()).toBe(0)
})

test('each pass waits longer than the last, and a nudge is dropped once it is not needed', () => {
  const { prompter, given, instance } = watched(() => true, { impatient: true, wantedPass: 3 })
  prompter.stepped('ax', { checks: [] })
  instance.impatient = false
  prompter.stepped('ax', { checks: [] })
  vi.advanceTimersByTime(560)
  expect(given).toEqual([])
  vi.advanceTimersByTime(5)
  expect(given).toEqual([{ type: 'pass' }])
})

test('an instance that has left memory gets no verdict and keeps no timer', async () => {
  const answer = Promise.withResolvers()
  const { prompter, given } = watched(() => answer.promise)
  prompter.stepped('ax', { checks: [check] })
  prompter.forget('ax')
  answer.resolve(false)
  await vi.advanceTimersByTimeAsync(0)
  expect([given, vi.getTimerCount()]).toEqual([[], 0])
})
