/** `ocior-mvba/simulator`: the protocols on a seeded network with faulty members. See docs/simulator.md. */
export type { Violation } from './run.ts'
export type { SimulateOptions } from './settings.ts'
export { type SimulateResult, simulate } from './simulate.ts'
