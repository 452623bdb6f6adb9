/** Tells the host who has arrived and whom the ceremony waits for, each thing once. */
import type { Ceremony } from './ceremony.ts'
import type { Mesh } from './mesh.ts'
import type { Refusal } from './messages.ts'
import type { FormingProgress } from './types.ts'

/** Strangers can make up peer IDs without end. */
const MAX_TURNED_AWAY = 100
const MAX_NAMED = 8

export class Reporter {
  private members: readonly string[] = []
  private lastStage: FormingProgress['stage'] = 'gathering'
  private lastWait = ''
  private readonly strangers = new Set<string>()

  constructor(
    private readonly ceremony: Ceremony,
    private readonly onProgress: (progress: FormingProgress) => void,
  ) {}

  changes(): void {
    const { members, self, invite } = this.ceremony
    const before = this.members
    this.members = members
    const left = members.length === 0 ? [] : before.filter((peer) => !members.includes(peer))
    let count = before.length
    for (const peer of left) this.say(`${peer} has left (${--count} of ${invite.size}).`)
    for (const peer of members.filter((peer) => !before.includes(peer))) {
      this.say(`${peer}${peer === self ? ', this member,' : ''} has arrived (${++count} of ${invite.size}).`)
    }
    const { stage } = this
    if (stage === this.lastStage) return
    this.lastStage = stage
    if (stage === 'dealing') this.say('The roster is fixed. Making the coin keys.')
    if (stage === 'confirming') this.say('The shares are checked and stored. Confirming.')
    if (stage === 'finishing') this.say(`All ${invite.size} members have confirmed.`)
  }

  /** For when a wait has lasted. */
  waiting(mesh: Mesh): void {
    const { awaited, members, invite } = this.ceremony
    const names = awaited.slice(0, MAX_NAMED).map((peer) => {
      return mesh.isLinked(peer) ? peer : `${peer} (${mesh.errors.get(peer) ?? 'not reached yet'})`
    })
    const whom =
      names.join(', ') + (awaited.length > MAX_NAMED ? ` and ${awaited.length - MAX_NAMED} more` : '')
    const missing = invite.size - members.length
    const message = {
      gathering:
        members.length === 0
          ? `Waiting for the creator ${whom}. If it has finished already, the committee is full.`
          : `Waiting for ${missing} more to join.`,
      dealing: `Waiting for the shares of ${whom}.`,
      confirming: `Waiting for the confirmation of ${whom}. A member that has finished gives it by running the committee.`,
      finishing: `Waiting a moment for ${whom} to finish too.`,
    }[this.stage]
    if (message !== this.lastWait) this.say(message)
    this.lastWait = message
  }

  turnedAway(peer: string, refusal: Refusal): void {
    if (refusal === 'notYet' || this.strangers.has(peer) || this.strangers.size === MAX_TURNED_AWAY) return
    this.strangers.add(peer)
    const why = {
      wrongInvite: 'its invite is wrong',
      notListed: 'it holds the invite, but the committee is full',
      notAllowed: 'it holds the invite, but is not on the list of those who may join',
    }[refusal]
    this.say(`Turned away ${peer}: ${why}.`)
  }

  say(message: string): void {
    const { members, awaited, invite } = this.ceremony
    this.onProgress({
      stage: this.stage,
      size: invite.size,
      members: [...members],
      waitingFor: awaited,
      message: this.ceremony.describe(message),
    })
  }

  private get stage(): FormingProgress['stage'] {
    const { roster, confirmed, formed } = this.ceremony.saved ?? {}
    if (confirmed) return formed ? 'finishing' : 'confirming'
    return roster ? 'dealing' : 'gathering'
  }
}
