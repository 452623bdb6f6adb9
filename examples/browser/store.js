// A `Store` on IndexedDB, so that a page which is reloaded goes on from what it had said.
// `get` must answer at once, so a copy of everything is held in memory.

const TABLE = 'entries'

const result = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
  })

export function indexedDbStore(name) {
  let database
  let copy
  return {
    async open() {
      const request = indexedDB.open(name)
      request.onupgradeneeded = () => request.result.createObjectStore(TABLE)
      database = await result(request)
      const table = database.transaction(TABLE).objectStore(TABLE)
      const [keys, values] = await Promise.all([result(table.getAllKeys()), result(table.getAll())])
      copy = new Map(keys.map((key, at) => [key, values[at]]))
    },

    get: (key) => copy.get(key),

    async *entries(prefix) {
      for (const key of [...copy.keys()].sort()) if (key.startsWith(prefix)) yield [key, copy.get(key)]
    },

    async write(changes) {
      const transaction = database.transaction(TABLE, 'readwrite', { durability: 'strict' })
      const table = transaction.objectStore(TABLE)
      for (const [key, value] of changes) {
        if (value === undefined) table.delete(key)
        else table.put(value, key)
      }
      await new Promise((resolve, reject) => {
        transaction.oncomplete = resolve
        transaction.onabort = () => reject(transaction.error)
      })
      for (const [key, value] of changes) {
        if (value === undefined) copy.delete(key)
        else copy.set(key, value)
      }
    },

    close: async () => database.close(),
  }
}
