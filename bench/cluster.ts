/** A process per member, and calls to the `Worker` in each. */
import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import type { Worker } from './worker.ts'

/** Only a stall takes this long. */
const PATIENCE_MS = 300_000

type Method = keyof Worker
type Answer<Name extends Method> = Awaited<ReturnType<Worker[Name]>>

export interface Call {
  readonly method: Method
  readonly argument: unknown
}

export type Reply = { readonly result: unknown } | { readonly error: string }

export class Cluster {
  private readonly children: ChildProcess[]

  constructor(readonly size: number) {
    const script = new URL('worker-process.js', import.meta.url)
    this.children = Array.from({ length: size }, () => fork(script, { serialization: 'advanced' }))
  }

  /** A member takes one call at a time. */
  call<Name extends Method>(
    member: number,
    method: Name,
    ...[argument]: Parameters<Worker[Name]>
  ): Promise<Answer<Name>> {
    const child = this.children[member]
    return new Promise((resolve, reject) => {
      const settle = (reply: Reply): void => {
        clearTimeout(timer)
        child.off('message', settle).off('exit', exited)
        if ('result' in reply) resolve(reply.result as Answer<Name>)
        else reject(new Error(`Member ${member} failed in ${method}: ${reply.error}`))
      }
      const exited = (): void => settle({ error: 'its process ended' })
      const timer = setTimeout(settle, PATIENCE_MS, { error: 'it does not answer' })
      child.on('message', settle).on('exit', exited)
      child.send({ method, argument } satisfies Call, (error) => error && settle({ error: error.message }))
    })
  }

  all<Name extends Method>(method: Name, ...argument: Parameters<Worker[Name]>): Promise<Answer<Name>[]> {
    return Promise.all(this.children.map((_, member) => this.call(member, method, ...argument)))
  }

  close(): Promise<void> {
    return endProcesses(this.children)
  }
}

export async function endProcesses(children: readonly ChildProcess[]): Promise<void> {
  const alive = children.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null)
  for (const child of alive) child.kill('SIGKILL')
  await Promise.all(alive.map((child) => once(child, 'exit')))
}
