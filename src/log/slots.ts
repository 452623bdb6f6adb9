/** The tenant's letter of the log's instances. */
export const LOG_LETTER = 'l'

/** The ID that a slot's instance has inside the service. */
export function slotInstance(slot: number): string {
  return LOG_LETTER + slot
}

/** A slot has one name only: its number in decimal, without leading zeros. */
export function isSlotName(name: string): boolean {
  return /^(0|[1-9]\d{0,14})$/.test(name)
}
