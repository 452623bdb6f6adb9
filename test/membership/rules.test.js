import { describe, expect, test } from 'vitest'
import { applyNote, decodeAgenda } from '../../src/membership/agenda.ts'
import { Council } from '../../src/membership/council.ts'
import { Heir } from '../../src/membership/heir.ts'
import { encodeRider } from '../../src/membership/notes.ts'
import { Disk } from '../../src/simulator/membership/disk.ts'
import { hex, PEER_IDS } from '../../src/simulator/membership/fakes.ts'

const [A, B, C, D, E, F] = PEER_IDS
const OLD = { members: [A, B, C, D], t: 1 }
const NEXT = hex(1)

const replaceD = (newcomer) => ({ add: [{ peerId: newcomer, multiaddrs: [] }], remove: [D], since: 0 })
const approval = (member, newcomer = E, serial = 1) => ({ member, serial, approval: replaceD(newcomer) })
const closing = (member, attempt = 0, serial = 2) => ({
  ...approval(member, E, serial),
  closing: { attempt, fingerprint: NEXT },
})
const APPROVED = [approval(1), approval(2), approval(3)]

describe('the agenda', () => {
  const tally = (...notes) =>
    notes.reduce((agenda, note) => applyNote(OLD, agenda, note, 0), decodeAgenda(new Uint8Array(0)))

  test('starts an attempt only when n − t approve the same roster', () => {
    const divided = [approval(0), approval(1), approval(2, F), approval(3, F)]
    expect(tally(...divided).running).toBeUndefined()
    expect(tally(...divided, approval(2, E, 2)).running.roster).toEqual([A, B, C, E].sort())
  })

  test('stops it when fewer do, and an old approval does not bring it back', () => {
    const agenda = tally(...APPROVED, { member: 2, serial: 2 }, approval(2))
    expect(agenda).toMatchObject({ attempt: 1, stopped: { by: 2 } })
    expect(agenda.running).toBeUndefined()
  })

  test('ends the epoch when n − t are closed at once, for the attempt that runs', () => {
    const two = [...APPROVED, closing(1), closing(2)]
    expect(tally(...two, closing(3)).ended).toBe(NEXT)
    expect(tally(...two, closing(3, 1)).ended).toBeUndefined()
    expect(tally(...two, approval(2, E, 3), closing(3)).ended).toBeUndefined()
  })
})

describe('a sitting member', () => {
  /** Member 0, whose log the test writes. Gives its gate after each event. */
  function sit({ confirmed = NEXT } = {}) {
    const records = new Disk()
    const state = { agenda: new Uint8Array(0), unsettled: [] }
    const sitting = { agenda: () => state.agenda, unsettled: () => state.unsettled, isWhole: () => true }
    const start = () =>
      new Council({ ...OLD, self: 0, fingerprint: hex(0) }, { self: A, records, sign() {} }, sitting)
    let council = start()
    const advance = () => {
      council.advance(() => (confirmed ? { fingerprint: confirmed } : {}))
      return council.gate
    }
    return {
      note: () => council.note,
      log(...notes) {
        const rider = encodeRider(notes.map((note) => ({ text: JSON.stringify(note), signature: '' })))
        state.agenda = council.apply(state.agenda, rider, 0)
        return advance()
      },
      votesIn(...ids) {
        state.unsettled = ids
        return advance()
      },
      giveUp() {
        council.giveUp()
        return advance()
      },
      restart() {
        council = start()
        return advance()
      },
    }
  }

  test('holds proposals back until its votes are over, and then closes', () => {
    const member = sit()
    expect(member.votesIn('x')).toBe('open')
    expect(member.log(...APPROVED)).toBe('holding')
    expect(member.votesIn()).toBe('closed')
  })

  test('votes again only once the log has carried its reopening, even across a restart', () => {
    const member = sit()
    member.log(...APPROVED)
    const closed = member.note()
    expect(member.votesIn('x')).toBe('closed')
    expect(member.note().closing).toBeUndefined()
    expect(member.restart()).toBe('closed')
    expect(member.log(closed)).toBe('closed')
    expect(member.log(member.note())).toBe('holding')
  })

  test('opens when the attempt is called off', () => {
    const member = sit()
    member.log(...APPROVED)
    expect(member.log(member.note())).toBe('closed')
    expect(member.log({ member: 1, serial: 2 })).toBe('open')
  })

  test('that gives up opens, although the attempt goes on', () => {
    const member = sit()
    member.log(...APPROVED)
    expect(member.giveUp()).toBe('closed')
    expect(member.log(member.note())).toBe('open')
  })

  test('that has no confirmations follows t + 1 closings, and not t', () => {
    const member = sit({ confirmed: false })
    expect(member.log(...APPROVED)).toBe('open')
    expect(member.log(closing(1))).toBe('open')
    expect(member.log(closing(2))).toBe('closed')
  })
})

describe('a heir', () => {
  const NEW = { members: [A, B, C, E], t: 1 }
  const X = ['x', 'true']

  /** The newcomer E asks until nothing more comes. `old` and `heir` are the lists, by peer, of those that answer. */
  function inherit(lists, init = {}) {
    const [kept, answers] = [new Map(), []]
    const heir = new Heir(
      { self: E, previous: OLD, present: NEW, ownList: false, ...init },
      {
        list(peer, kind, _after, then) {
          const items = lists[kind]?.[peer]
          answers.push(() => then(items && { items, more: false }))
        },
        query: (peer, _ids, then) => answers.push(() => then(lists.old?.[peer] ?? lists.heir?.[peer])),
        fetch: (_peer, _item, then) => answers.push(() => then(Uint8Array.of(1))),
        held: (id) => kept.get(id),
        keep: ([id, digest]) => kept.set(id, digest),
      },
    )
    for (heir.advance(); answers.length > 0; heir.advance()) answers.shift()()
    return { done: heir.done, kept: [...kept] }
  }

  test('needs the lists of n − t old members', () => {
    expect(inherit({ old: { [A]: [], [D]: [] } }).done).toBe(false)
    expect(inherit({ old: { [A]: [], [B]: [X], [C]: [X] } })).toEqual({ done: true, kept: [X] })
  })

  test('takes no false item, and does not count the list that has it', () => {
    const old = { [B]: [X], [C]: [X], [D]: [['y', 'false']] }
    expect(inherit({ old })).toEqual({ done: false, kept: [X] })
    expect(inherit({ old: { ...old, [A]: [] } })).toEqual({ done: true, kept: [X] })
  })

  test('that comes late believes no old member, however many agree', () => {
    const old = Object.fromEntries(OLD.members.map((peer) => [peer, [['y', 'false']]]))
    expect(inherit({ old }, { previous: undefined })).toEqual({ done: false, kept: [] })
    expect(inherit({ heir: { [A]: [X], [B]: [X] } }, { previous: undefined })).toEqual({
      done: true,
      kept: [X],
    })
  })

  test('can do without the old members once t + 1 new ones have inherited', () => {
    expect(inherit({ heir: { [A]: [] } }).done).toBe(false)
    expect(inherit({ heir: { [A]: [X], [B]: [X] } })).toEqual({ done: true, kept: [X] })
  })
})
