/** How `replicate` reaches the log's snapshots through a service, which shows them to nobody else. */
import type { AppPort } from '../log/app-port.ts'
import type { App } from '../log/snapshots.ts'
import type { Problem } from '../problem.ts'
import type { Mvba } from './types.ts'

export const ATTACH = Symbol('attach an app')

export interface AttachedApp extends App {
  /** They stay in the service's status after the app has stopped, until another is attached. */
  problems(): Problem[]
}

export interface Host extends Mvba {
  [ATTACH](app: AttachedApp): AppPort
}
