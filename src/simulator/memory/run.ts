/** One seeded attack on the rules of src/memory: a committee that has run meets one kind of trouble. */
import { MAX_SLOTS, MOMENT } from '../../memory/limits.ts'
import { Random } from '../random.ts'
import { type Disk, EMPTY } from './disk.ts'
import { Liar } from './liar.ts'
import { type Seat, Violation, World } from './world.ts'

export interface MemoryResult {
  readonly violation?: { readonly kind: string; readonly detail: string }
  /** The situations that the run came to. */
  readonly reached: string[]
}

const SIZES = [1, 2, 2, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 5, 7]
/** IDs that were decided and have halted, and IDs that are open. */
const OLD = ['aold 1', 'aold 2', 'aold 3']
const OPEN = ['aopen 1', 'aopen 2']
const NEW = 'anew'

export function runMemory(seed: number): MemoryResult {
  const story = new Story(new Random(seed))
  try {
    story.tell()
    return { reached: [...story.world.reached] }
  } catch (error) {
    const { kind = 'exception', message } = error as Violation
    return { violation: { kind, detail: message }, reached: [...story.world.reached] }
  }
}

class Story {
  readonly world: World
  private readonly honest: Seat[]
  /** How many more members may fail. A lone loss is borne even where t is 0. */
  private readonly spare: number

  constructor(private readonly random: Random) {
    const n = random.pick(SIZES)
    const t = Math.floor((n - 1) / 3)
    const faulty = random.below(t + 1)
    const liar = (): Liar => new Liar(random, [...OLD, ...OPEN, NEW])
    const liars = random.shuffled(Array.from({ length: n }, (_, at) => (at < faulty ? liar() : undefined)))
    this.world = new World(random, liars, n > 1 && random.chance(0.2))
    this.honest = this.world.honest
    this.spare = t === 0 && n > 1 ? 1 : t - faulty
  }

  tell(): void {
    const { world, random, honest } = this
    for (const id of OLD) {
      const holders = random.chance() ? honest : random.shuffled(world.seats).slice(0, 2 * world.t + 1)
      for (const seat of holders) seat.disk = { ...seat.disk, decided: [...seat.disk.decided, id] }
    }
    for (const seat of honest) world.start(seat)
    world.drain()
    if (honest.length === world.seats.length && honest.some(({ guard }) => guard?.condition !== 'intact')) {
      throw new Violation('slow', 'an ordinary first start waits for a timer')
    }
    this.settle(honest)
    random.pick([this.chaos, this.blow, this.blow, this.late, this.twin]).call(this)
  }

  /** Any schedule, with crashes, failing links and stores set back to any write. */
  private chaos(): void {
    const { world, random, honest } = this
    const victims = random.shuffled(honest).slice(0, random.below(3))
    world.crashes = 0.03
    for (let turn = 0; turn < 16; turn++) {
      const seat = random.pick(honest)
      const dice = random.below(8)
      if (dice === 0) world.kill(seat)
      else if (dice === 1 || seat.guard === undefined) world.start(seat)
      else if (dice === 2 && victims.length > 0) {
        const victim = random.pick(victims)
        this.harm(victim, this.earlier(victim.disk))
        world.start(victim, { afresh: random.chance(0.1) })
      } else if (dice === 3) world.lie(random.pick(world.seats), seat.self)
      else if (dice === 4) for (let tick = 0; tick < MOMENT; tick++) world.tick(seat)
      else if (world.standing(seat, OPEN[0]) === 'speak') world.speak(seat, OPEN[0])
      for (let left = random.below(12); left > 0; left--) world.deliver(random.chance(0.01))
    }
    world.crashes = 0
    for (const seat of honest) if (seat.guard === undefined) world.start(seat)
    // A store that was set back to before its peers' words or decisions may leave too few that hold them.
    this.settle(victims.length <= this.spare ? honest : honest.filter(({ harmed }) => !harmed), false)
  }

  /** Stores are lost together, and every message of an honest member comes within a moment. */
  private blow(): void {
    const { world, random, honest } = this
    const { t, storeless } = world
    const copies = honest.map(({ disk }) => disk)
    for (const seat of honest) for (const id of OPEN) if (random.chance()) world.speak(seat, id)
    world.drain()
    const victims = random.shuffled(honest).slice(0, random.chance(0.6) ? 1 : 1 + random.below(honest.length))
    const kept = honest.filter((seat) => !victims.includes(seat))
    if (storeless && kept.length === 0) return
    const ranBefore = !storeless && (kept.length === 0 || random.chance(0.2))
    const bearable = victims.length <= this.spare
    const tooMany = !storeless && victims.length > (world.seats.length > 1 ? Math.max(t, 1) : 0)
    const forgotten = (seat: Seat, id: string): boolean =>
      !seat.disk.said.includes(id) &&
      kept.some(({ disk }) => disk.heard.some(([peer, other]) => peer === seat.self && other === id))
    const isOld = (id: string): boolean =>
      kept.filter(({ disk }) => disk.decided.includes(id)).length >= (bearable ? 1 : kept.length)
    for (const seat of victims) {
      const older = !storeless && !ranBefore && seat.disk.said.length > 0 && random.chance()
      this.harm(seat, older ? copies[honest.indexOf(seat)] : EMPTY)
    }
    for (const seat of victims) world.start(seat, { ranBefore })

    const check = (seat: Seat): void => {
      const id = random.pick([...OLD, ...OPEN, NEW])
      if (world.standing(seat, id) !== 'speak') return
      const member = `member ${seat.self}`
      if (tooMany)
        throw new Violation('second-log', `${member} goes on, though ${victims.length} stores are lost`)
      if (forgotten(seat, id)) throw new Violation('contradiction', `${member} speaks again in ${id}`)
      if (OLD.includes(id) && isOld(id) && !seat.disk.decided.includes(id)) {
        throw new Violation('anew', `${member} helps to decide ${id} anew`)
      }
    }
    const restartAt = random.below(2 * MOMENT)
    for (let tick = 0; tick <= MOMENT + 3; tick++) {
      if (tick === restartAt) world.start(random.pick(victims), { ranBefore })
      world.lie(random.pick(world.seats), random.pick(victims).self)
      do check(random.pick(victims))
      while (world.deliver())
      if (bearable) for (const seat of victims) this.checkTakesPart(seat)
      for (const seat of victims) world.tick(seat)
    }
    if (bearable) this.checkRecovered(victims, kept)
    else if (tooMany) this.beginAfresh(victims)
    else if (storeless && honest.length === world.seats.length) this.settle(honest, false)
    else if (storeless && victims.length === 1 && OLD.every(isOld)) this.settle(honest)
    for (const seat of victims) if (!seat.afresh) for (let left = 4; left > 0; left--) check(seat)
  }

  /** A member that is still getting back its decisions needs only a round trip to speak in a new ID. */
  private checkTakesPart(seat: Seat): void {
    if (seat.guard?.condition !== 'mending') return
    this.world.standing(seat, NEW)
    this.world.drain()
    if (this.world.standing(seat, NEW) !== 'speak') {
      throw new Violation('kept-out', `member ${seat.self} does not speak in a new ID while it mends`)
    }
  }

  private checkRecovered(victims: Seat[], kept: Seat[]): void {
    const { world } = this
    this.settle(this.honest)
    for (const { self, disk } of victims) {
      const lacking = OLD.filter((id) => !disk.decided.includes(id))
      if (lacking.some((id) => kept.some((seat) => seat.disk.decided.includes(id)))) {
        throw new Violation('not-refilled', `member ${self} has not got back ${lacking}`)
      }
      const slots = disk.out.filter((id) => id[0] === 'l').length
      if (slots > MAX_SLOTS * (world.seats.length - this.honest.length)) {
        throw new Violation('kept-out', `liars keep member ${self} out of ${slots} slots`)
      }
      if (disk.out.length > 0) world.reached.add('out')
    }
    world.reached.add('recovered')
    // What a liar has kept from before must not begin the loss again.
    for (const seat of victims) {
      seat.harmed = false
      world.start(seat)
      for (const other of world.seats) world.lie(other, seat.self)
    }
    this.settle(this.honest)
  }

  private beginAfresh(victims: Seat[]): void {
    for (const seat of victims) this.world.start(seat, { afresh: true })
    this.settle(this.honest)
    this.world.reached.add('afresh')
  }

  /** The one peer with a member's newest mark is down while an older copy of that member's store runs on. */
  private late(): void {
    const { world, random } = this
    const [seat, holder, ...others] = random.shuffled(this.honest)
    if (holder === undefined || this.spare === 0) return
    const copy = seat.disk
    for (const other of others) world.kill(other)
    world.speak(seat, OPEN[0])
    world.drain()
    world.kill(holder)
    this.harm(seat, copy)
    for (const back of [seat, ...others]) world.start(back)
    this.pass(MOMENT, [seat, ...others])
    for (let left = random.below(3); left > 0; left--) {
      if (world.standing(seat, OPEN[1]) === 'speak') world.speak(seat, OPEN[1])
    }
    world.start(holder)
    this.settle(this.honest)
  }

  /** A second process with a member's key has its links for a while. */
  private twin(): void {
    const { world, random } = this
    const seat = random.pick(this.honest)
    const original = { ...seat }
    this.harm(seat, random.chance() ? EMPTY : seat.disk)
    world.start(seat)
    this.pass(MOMENT + 2, [seat])
    if (world.standing(seat, OPEN[0]) === 'speak') world.speak(seat, OPEN[0])
    world.drain()
    world.kill(seat)
    Object.assign(seat, original)
    world.relink(seat)
    this.settle(this.honest)
    world.start(seat)
    for (const other of world.seats) world.lie(other, seat.self)
    this.settle(this.honest)
    world.reached.add('twin')
  }

  private harm(seat: Seat, disk: Disk): void {
    this.world.kill(seat)
    Object.assign(seat, { disk, harmed: true })
  }

  private earlier(disk: Disk): Disk {
    let earlier = this.random.chance(0.3) ? undefined : disk
    while (earlier !== undefined && this.random.chance(0.8)) earlier = earlier.before
    return earlier ?? EMPTY
  }

  private pass(ticks: number, seats: Seat[]): void {
    for (let tick = 0; tick < ticks; tick++) {
      this.world.drain()
      for (const seat of seats) this.world.tick(seat)
    }
    this.world.drain()
  }

  /** With fair links, `seats` must come to speak in a new ID, and with `whole` to have all their decisions. */
  private settle(seats: Seat[], whole = true): void {
    const { world } = this
    const isStuck = (seat: Seat): boolean =>
      world.standing(seat, NEW) !== 'speak' || (whole && seat.guard?.condition !== 'intact')
    world.drain()
    for (let tick = 0; seats.filter(isStuck).length > 0; tick++) {
      if (tick === 8 * MOMENT) {
        const { self, guard } = seats.filter(isStuck)[0]
        throw new Violation('stall', `member ${self} stays ${guard?.condition}, and ${guard?.standing(NEW)}`)
      }
      this.pass(1, this.honest)
    }
  }
}
