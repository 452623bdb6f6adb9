/** A process per member, and calls to the `Worker` in each. */
import { fork } from 'node:child_process'
import { Sandbox } from './sandbox.ts'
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
  protected readonly sandbox = new Sandbox()

  constructor(readonly size: number) {
    const script = new URL('worker-process.js', import.meta.url)
    for (let member = 0; member < size; member++)
      this.sandbox.children.push(fork(script, { serialization: 'advanced' }))
  }

  /** A member takes one call at a time. */
  call<Name extends Method>(
    member: number,
    method: Name,
    ...[argument]: Parameters<Worker[Name]>
  ): Promise<Answer<Name>> {
    const child = this.sandbox.children[member]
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
    return Promise.all(this.sandbox.children.map((_, member) => this.call(member, method, ...argument)))
  }

  close(): Promise<void> {
    return this.sandbox.close()
  }
}
