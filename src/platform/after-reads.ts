type Schedule = (task: () => void) => void

/** Browsers delay nested timers by 4 ms, and those of a hidden tab by a second or more. Messages they do not. */
function byMessage(): Schedule {
  const tasks: (() => void)[] = []
  const { port1, port2 } = new MessageChannel()
  port1.onmessage = () => tasks.shift()?.()
  return (task) => {
    tasks.push(task)
    port2.postMessage(undefined)
  }
}

/** Runs `task` in a turn of its own, once the sockets that are ready have been read. */
export const afterReads: Schedule = globalThis.setImmediate ?? byMessage()
