/** Runs `task` in a turn of its own, once the sockets that are ready have been read. */
export const afterReads: (task: () => void) => void = globalThis.setImmediate ?? ((task) => setTimeout(task))
