import { onTestFinished } from 'vitest'

/** Stops the clock that refills allowances, until the test ends. The result moves it on, in milliseconds. */
export function stopClock() {
  const { now } = performance
  let time = performance.now()
  performance.now = () => time
  onTestFinished(() => {
    performance.now = now
  })
  return (milliseconds) => {
    time += milliseconds
  }
}
