import { bytes, text } from '../support/committee.js'

/** A machine whose state is the list of its entries. The result of each is the list's new length. */
export class List {
  items = []
  applies = 0
  restores = 0

  apply(entry) {
    this.applies++
    return this.items.push(text(entry))
  }

  snapshot() {
    return bytes(JSON.stringify(this.items))
  }

  restore(snapshot) {
    this.restores++
    this.items = JSON.parse(text(snapshot))
  }
}

export const numbered = (from, end) => Array.from({ length: end - from }, (_, at) => `${from + at}`)
