import { expect, test } from 'vitest'
import { isRestoration, nextRestoration, Restoration } from '../../src/memory/restoration.ts'
import { firstRecord, isBlank, mayFollow } from '../../src/memory/stored.ts'
import { Random } from '../../src/simulator/random.ts'
import { Ledger } from '../../src/store/ledger.ts'

const [A, B] = ['a', 'b'].map((digit) => nextRestoration('', digit.repeat(64)))
const LATER = nextRestoration(A, 'c'.repeat(64))
const NAMES = ['', A, B, LATER]
const order = (name) => Number(name.split('-')[0])

/** Honest members, each blank or with a name, hear each other in a random order, and t liars say anything. */
function play(seed, make) {
  const random = new Random(seed)
  const t = random.below(3)
  const names = [random.pick(NAMES), random.pick(NAMES)]
  const honest = Array.from({ length: 2 * t + 1 + random.below(3) }, () => {
    const blank = random.below(4) === 0
    const first = blank ? '' : random.pick(names)
    return { blank, first, rules: make(t, first, blank), heard: new Map(), left: false }
  })
  const isHonest = (name) => honest.some(({ first }) => first === name)
  const deliver = (member, from, name) => {
    if (member.left || honest[from] === member) return
    member.heard.set(from, name)
    member.left = member.rules.hear(from, name) === 'left'
  }
  for (let step = 0; step < 60; step++) {
    const from = random.below(honest.length + t)
    deliver(random.pick(honest), from, honest[from]?.rules.own ?? random.pick(NAMES))
    for (const { blank, first, rules, heard, left } of honest) {
      const { own } = rules
      if (own !== first && !blank) return 'a member with a history took another name'
      if (!isHonest(own)) return "a member took a liar's name"
      if (left && !NAMES.some((name) => isHonest(name) && name !== own && order(name) >= order(own)))
        return 'liars or earlier stores stopped a member'
      for (const peer of honest.keys()) {
        if (rules.admits(peer) && (heard.get(peer) ?? '') !== own) return 'a stranger was admitted'
      }
      const later = [...heard.values()].filter((name) => order(name) > order(own))
      if (!blank && !left && later.length > t) return 'a store from before went on'
    }
  }
}

const firstViolation = (make) => {
  for (let seed = 0; seed < 500; seed++) {
    const violation = play(seed, make)
    if (violation !== undefined) return violation
  }
}

test('members of different restorations stay apart, and liars can neither stop nor rename one', () => {
  expect(firstViolation((...given) => new Restoration(...given))).toBeUndefined()
})

test.each(
  Object.entries({
    'believing t peers': (t, own, blank) => new Restoration(t - 1, own, blank),
    'waiting for t + 2': (t, own, blank) => new Restoration(t + 1, own, blank),
    'taking every store for blank': (t, own) => new Restoration(t, own, true),
    'admitting everyone': (...given) => Object.assign(new Restoration(...given), { admits: () => true }),
  }),
)('the play catches %s', (_, make) => {
  expect(firstViolation(make)).toBeDefined()
})

test('a blank member that has taken part with t + 1 others has a history', () => {
  const rules = new Restoration(1, '', true)
  const outcomes = ['', '', A, A].map((name, at) => rules.hear(at % 2, name))
  expect(outcomes).toEqual([undefined, undefined, undefined, 'left'])
})

test('a store whose log is pruned to its end has a history', async () => {
  const ledger = new Ledger(undefined, () => {})
  ledger.put(...firstRecord())
  expect(await isBlank(ledger)).toBe(true)
  ledger.put('log/point', new Uint8Array(1))
  expect(await isBlank(ledger)).toBe(false)
  await expect(mayFollow(ledger, A)).rejects.toMatchObject({ name: 'SplitError' })
})

test('a restored member admits a peer only once it has heard its name', () => {
  const rules = new Restoration(1, A, false)
  expect([rules.admits(1), rules.hear(1, A), rules.admits(1)]).toEqual([false, 'admitted', true])
})

test('a name is a count and a digest, and nothing else that a peer may send', () => {
  expect(NAMES.every(isRestoration)).toBe(true)
  expect([`0${A}`, `${A}\n`, '1', 'x'].some(isRestoration)).toBe(false)
})
