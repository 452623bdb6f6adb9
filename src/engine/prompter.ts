/** Gives open instances the events that come from no peer: the predicate's verdicts, and that time has passed. */
import type { Check } from '../../protocols/core/verdicts.ts'
import type { Instance, InstanceEvent, Step } from '../../protocols/instance.ts'

interface PrompterInit {
  /** Never throws or rejects. */
  validate(id: string, value: Uint8Array): boolean | Promise<boolean>
  give(id: string, event: InstanceEvent): void
}

export class Prompter {
  private readonly watched = new Map<string, Instance>()

  constructor(private readonly init: PrompterInit) {}

  /** The instance is in memory from now on, new or replayed. */
  watch(id: string, instance: Instance): void {
    this.watched.set(id, instance)
    for (const check of instance.unansweredChecks()) this.check(id, instance, check)
  }

  stepped(id: string, step: Step): void {
    const instance = this.watched.get(id)
    if (instance !== undefined) for (const check of step.checks) this.check(id, instance, check)
  }

  /** The instance has left memory. */
  forget(id: string): void {
    this.watched.delete(id)
  }

  stop(): void {
    this.watched.clear()
  }

  private check(id: string, instance: Instance, { check, value }: Check): void {
    void Promise.resolve().then(async () => {
      const valid = await this.init.validate(id, value)
      if (this.watched.get(id) === instance) this.init.give(id, { type: 'verdict', check, valid })
    })
  }
}
