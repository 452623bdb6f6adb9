/** Signs points for peers that want to prune, and passes their demands for snapshots on to the app. */
import { Cursor, NUMBER_SIZE, pack } from './fields.ts'
import type { Lasting } from './lasting.ts'
import type { Peers } from './peers.ts'
import {
  isSameName,
  nameFields,
  type Point,
  pointStatement,
  readName,
  SNAPSHOT_NAME_SIZE,
  type SnapshotName,
} from './point.ts'
import type { Ports, Terms } from './ports.ts'

/** Why a member does not sign. messages.proto explains each. */
export const REFUSAL = { missed: 1, app: 2, differs: 3 } as const

/** What an answer and a snapshot cost the peer that asked, and what it may owe, in ticks. */
const ANSWER_COST = 1 / 4
const SNAPSHOT_COST = 40
const MOST_OWED = { answers: 2, snapshots: 8 * SNAPSHOT_COST }

interface Request {
  readonly slots: number
  readonly snapshot?: SnapshotName
}

export function encodeRequest({ slots, snapshot }: Request): Uint8Array {
  return pack([[slots, NUMBER_SIZE], ...(snapshot === undefined ? [] : nameFields(snapshot))])
}

export class Witness {
  /** The peers whose latest compared snapshot is another than this member's. */
  readonly differing = new Set<number>()

  /** By member: its latest request until that can be answered, and its latest demand until the log is there. */
  private readonly requests = new Map<number, Request>()
  private readonly demands = new Map<number, number>()
  private readonly owed: { answers: number; snapshots: number }[]

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly lasting: Lasting,
    private readonly peers: Peers,
  ) {
    this.owed = Array.from({ length: terms.n }, () => ({ answers: 0, snapshots: 0 }))
  }

  get busy(): boolean {
    return this.owed.some(({ answers, snapshots }) => answers + snapshots > 0)
  }

  receiveRequest(from: number, bytes: Uint8Array): void {
    if (bytes.length !== NUMBER_SIZE && bytes.length !== NUMBER_SIZE + SNAPSHOT_NAME_SIZE) {
      this.ports.blame(from, 'malformed')
      return
    }
    const cursor = new Cursor(bytes)
    const slots = cursor.number(NUMBER_SIZE)
    this.requests.set(from, { slots, snapshot: cursor.more ? readName(cursor) : undefined })
  }

  /** Also for this member's own. */
  receiveDemand(from: number, index: number): void {
    this.demands.set(from, index)
  }

  /** Due in the turn that applies a slot, before its entries can be read. */
  turn(): void {
    const { history } = this.lasting
    for (const [member, index] of this.demands) {
      if (index > history.applied.length || this.owed[member].snapshots > MOST_OWED.snapshots) continue
      this.demands.delete(member)
      if (this.passOn(index) && member !== this.terms.self) this.owed[member].snapshots += SNAPSHOT_COST
    }
    for (const [member, request] of this.requests) {
      if (request.slots > history.written.slots || this.owed[member].answers > MOST_OWED.answers) continue
      const verdict = this.judge(request)
      if (verdict === undefined) continue
      this.requests.delete(member)
      this.owed[member].answers += ANSWER_COST
      this.answer(member, request, verdict)
    }
  }

  tick(): void {
    for (const owed of this.owed) {
      owed.answers = Math.max(0, owed.answers - 1)
      owed.snapshots = Math.max(0, owed.snapshots - 1)
    }
  }

  private passOn(index: number): boolean {
    const { snapshots } = this.lasting
    const { app } = snapshots
    if (app === undefined || app.applied() > index || snapshots.newest?.index === index) return false
    app.demand(index)
    return true
  }

  /** A refusal, 'sign', or undefined if it is too early to say. */
  private judge({ snapshot }: Request): number | 'sign' | undefined {
    const { snapshots } = this.lasting
    if (snapshots.hasApp !== (snapshot !== undefined)) return REFUSAL.app
    if (snapshot === undefined) return 'sign'
    const own = snapshots.names.filter(({ index }) => index === snapshot.index)
    if (own.some((name) => isSameName(name, snapshot))) return 'sign'
    if (own.length > 0) return REFUSAL.differs
    const passed = Math.max(snapshots.app?.applied() ?? 0, snapshots.newest?.index ?? 0) > snapshot.index
    return passed && !snapshots.isComing(snapshot.index) ? REFUSAL.missed : undefined
  }

  private answer(member: number, request: Request, verdict: number | 'sign'): void {
    const about = encodeRequest(request)
    const point = verdict === 'sign' ? this.pointOf(request) : undefined
    if (verdict === REFUSAL.differs) this.differing.add(member)
    else if (verdict === 'sign') this.differing.delete(member)
    if (point === undefined) {
      this.peers.tell(member, { vote: { about, refusal: verdict === 'sign' ? REFUSAL.missed : verdict } })
      return
    }
    this.ports.keys.sign(pointStatement(this.terms.fingerprint, point), (signature) => {
      this.peers.tell(member, { vote: { about, signature } })
    })
  }

  private pointOf({ slots, snapshot }: Request): Point | undefined {
    const point = this.lasting.history.pointAt(slots)
    return point !== undefined && (snapshot?.index ?? 0) <= point.length ? { ...point, snapshot } : undefined
  }
}
