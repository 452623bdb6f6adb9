/**
 * Gives open instances the events that come from no peer: the predicate's verdicts, and that time has passed.
 * The timers here only pace. Whenever one goes off, the members decide alike.
 */
import type { Check } from '../../protocols/core/verdicts.ts'
import type { Instance, InstanceEvent, Step } from '../../protocols/instance.ts'

const FIRST_PAUSE_MS = 250
/** The longest pause before a refused value is judged again, and before an instance asks for help. */
const LONGEST_RECHECK_MS = 8000
const LONGEST_PATIENCE_MS = 2000
/** A call of the predicate that takes this long may be lost, so another is made beside it, ever more seldom. */
const FIRST_SILENCE_MS = 10_000
const LONGEST_SILENCE_MS = 300_000
/** A faulty member can ask for pass after pass, and each takes message numbers and room in the journal. */
const PASS_GROWTH = 1.5
const LONGEST_TIMER_MS = 2 ** 31 - 1

interface PrompterInit {
  /** Never throws or rejects. */
  validate(id: string, value: Uint8Array): boolean | Promise<boolean>
  give(id: string, event: InstanceEvent): void
}

/** One instance in memory and its timers: one for each kind of event, and one for each check. */
class Watch {
  readonly since = performance.now()
  private readonly timers = new Map<string | number, ReturnType<typeof setTimeout>>()

  constructor(
    readonly id: string,
    readonly instance: Instance,
  ) {}

  /** Does nothing if that timer is running. */
  start(key: string | number, ms: number, task: () => void): void {
    if (this.timers.has(key)) return
    const run = (): void => {
      this.timers.delete(key)
      task()
    }
    this.timers.set(key, setTimeout(run, Math.min(ms, LONGEST_TIMER_MS)))
  }

  cancel(key: string | number): void {
    clearTimeout(this.timers.get(key))
    this.timers.delete(key)
  }

  end(): void {
    for (const key of this.timers.keys()) this.cancel(key)
  }
}

export class Prompter {
  private readonly watches = new Map<string, Watch>()

  constructor(private readonly init: PrompterInit) {}

  /** The instance is in memory from now on, new or replayed. */
  watch(id: string, instance: Instance): void {
    this.forget(id)
    const watch = new Watch(id, instance)
    this.watches.set(id, watch)
    for (const check of instance.doubts()) watch.start(check.check, 0, () => this.judge(watch, check, 0, 0))
  }

  stepped(id: string, step: Step): void {
    const watch = this.watches.get(id)
    if (watch === undefined) return
    const { impatient, wantedPass } = watch.instance
    // An instance that has been slow so far has slow links or large values, and gets more time.
    const patience = Math.min(
      Math.max((performance.now() - watch.since) / 2, FIRST_PAUSE_MS),
      LONGEST_PATIENCE_MS,
    )
    this.prompt(watch, 'nudge', impatient ? patience : undefined)
    this.prompt(watch, 'pass', wantedPass && FIRST_PAUSE_MS * PASS_GROWTH ** (wantedPass - 1))
    for (const check of step.checks) this.judge(watch, check, 0, 0)
  }

  /** The instance has left memory. */
  forget(id: string): void {
    this.watches.get(id)?.end()
    this.watches.delete(id)
  }

  stop(): void {
    for (const id of this.watches.keys()) this.forget(id)
  }

  /** Gives the event after `ms`, unless there is no need for it by then. */
  private prompt(watch: Watch, type: 'nudge' | 'pass', ms: number | undefined): void {
    if (ms === undefined) watch.cancel(type)
    else watch.start(type, ms, () => this.init.give(watch.id, { type }))
  }

  /** Asks until the predicate accepts the value, or the instance no longer cares. */
  private judge(watch: Watch, check: Check, refusals: number, silences: number): void {
    const again = (ms: number, refused: number, silent: number): void =>
      watch.start(check.check, ms, () => {
        if (watch.instance.doubts().includes(check)) this.judge(watch, check, refused, silent)
      })
    const answered = (valid: boolean): void => {
      if (this.watches.get(watch.id) !== watch) return
      watch.cancel(check.check)
      if (valid || refusals === 0) this.init.give(watch.id, { type: 'verdict', check: check.check, valid })
      if (!valid) again(Math.min(FIRST_PAUSE_MS * 2 ** refusals, LONGEST_RECHECK_MS), refusals + 1, silences)
    }
    const answer = this.init.validate(watch.id, check.value)
    if (typeof answer === 'boolean') answered(answer)
    else {
      again(Math.min(FIRST_SILENCE_MS * 2 ** silences, LONGEST_SILENCE_MS), refusals, silences + 1)
      void answer.then(answered)
    }
  }
}
