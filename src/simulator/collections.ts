/** The `count` whole numbers from `first` on. */
export function range(count: number, first = 0): number[] {
  const numbers: number[] = []
  for (let at = 0; at < count; at++) numbers.push(first + at)
  return numbers
}

/** The entry under `key`, made on first use. */
export function entry<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  let value = map.get(key)
  if (value === undefined) {
    value = make()
    map.set(key, value)
  }
  return value
}

/** Adds `item`, and returns whether it is new. */
export function isNew<Item>(seen: Set<Item>, item: Item): boolean {
  return seen.size < seen.add(item).size
}
