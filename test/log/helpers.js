import { expect } from 'vitest'
import { eventually, text } from '../support/committee.js'

export const SIZES = { recursive: 4, hash: 4, relaxed: 6 }

/** The first `length` entries as text, once the member has them. */
export async function readTexts(service, length) {
  const texts = []
  for await (const { index, value } of service.log()) {
    expect(index).toBe(texts.length)
    if (texts.push(text(value)) === length) break
  }
  return texts
}

export async function readAll(service, options) {
  const entries = []
  for await (const { index, value } of service.log({ follow: false, ...options })) {
    entries.push([index, text(value)])
  }
  return entries
}

/** Waits until no member has an open instance or a waiting entry, and all have the same length. */
export function settled({ services }) {
  return eventually(() => {
    const { length } = services[0].status().log
    for (const service of services) {
      expect(service.status()).toMatchObject({ instances: [], log: { length, waiting: 0 } })
    }
  })
}

/** A store that outlives its member. Writes for which `refuses` is true fail, as in a crash before them. */
export class MapStore {
  reads = 0
  refuses = () => false

  constructor(entries = []) {
    this.map = new Map(entries)
  }

  async open() {}
  async close() {}

  get(key) {
    this.reads++
    return this.map.get(key)
  }

  async *entries(prefix) {
    for (const key of [...this.map.keys()].filter((key) => key.startsWith(prefix)).sort()) {
      yield [key, this.get(key)]
    }
  }

  async write(changes) {
    await new Promise(setImmediate)
    if (this.refuses(changes)) throw new Error('the power is off')
    for (const [key, value] of changes) {
      if (value === undefined) this.map.delete(key)
      else this.map.set(key, value)
    }
  }
}
