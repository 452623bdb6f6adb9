/** A faulty member. It cannot sign for another, and does everything else. */
import type { Mark } from '../../memory/lineage.ts'
import { CONDITIONS, type Condition, type Message } from '../../memory/types.ts'
import type { Random } from '../random.ts'

const SLOTS = Array.from({ length: 40 }, (_, slot) => `l${slot}`)

export class Liar {
  /** By member: every mark that it has ever been sent. */
  private readonly marks = new Map<number, Mark[]>()
  private readonly silence: number
  private readonly poses: boolean
  private junk = 0

  constructor(
    private readonly random: Random,
    /** The IDs that honest members use. */
    private readonly ids: readonly string[],
  ) {
    this.silence = random.pick([0, 0, 0.3, 1])
    this.poses = random.chance(0.7)
  }

  get condition(): Condition {
    return this.poses ? 'intact' : this.random.pick(CONDITIONS)
  }

  /** A greeting with any mark of the member, or none. */
  greeting(to: number): Message {
    const marks = this.marks.get(to)
    const yours = marks !== undefined && this.random.chance(0.7) ? this.random.pick(marks) : undefined
    return { type: 'greeting', yours, ask: false }
  }

  unprompted(to: number): Message {
    const { random } = this
    const mark = { era: random.below(3), count: random.below(9), run: 'liar', follows: '' }
    return random.pick<Message>([
      this.greeting(to),
      { type: 'mark', mark },
      { type: 'reply', decided: [], undecided: this.ids },
      { type: 'reply', decided: this.ids, undecided: [] },
      { type: 'page', list: random.pick(['words', 'decided']), after: '', ids: SLOTS, more: false },
    ])
  }

  answer(from: number, message: Message): Message | undefined {
    const { random } = this
    if (message.type === 'mark') this.marks.set(from, [...(this.marks.get(from) ?? []), message.mark])
    if (random.chance(this.silence)) return undefined
    if (message.type === 'greeting') return message.ask ? this.greeting(from) : undefined
    if (message.type === 'query') {
      const [decided, undecided] = random.chance(0.7) ? [[], message.ids] : [message.ids, []]
      return { type: 'reply', decided, undecided }
    }
    if (message.type !== 'list') return undefined
    const { list, after } = message
    const ids = random.pick([[], [`ajunk ${this.junk++}`], list === 'words' ? SLOTS : ['anew']])
    return { type: 'page', list, after, ids, more: random.chance(list === 'words' ? 0.3 : 0.6) }
  }
}
