/** What the schemas of bodies and answers share. */
import * as z from 'zod'
import type { ErrorLine } from './answers.ts'

/** The schemas that have a name in OpenAPI, and so a type in a generated client. */
export const components = z.registry<{ id: string }>()

export function named<Schema extends z.ZodType>(id: string, schema: Schema): Schema {
  components.add(schema, { id })
  return schema
}

export type Frozen<T> = T extends readonly (infer Item)[]
  ? readonly Frozen<Item>[]
  : { readonly [Key in keyof T]: Frozen<T[Key]> }

/** With this, an optional field that only one of two types has makes them differ. */
type Full<T> = T extends readonly (infer Item)[] ? Full<Item>[] : { [Key in keyof T]-?: Full<T[Key]> }

type Both<T> = [Frozen<T>, Full<T>]
type Same<A, B> = Both<A> extends Both<B> ? (Both<B> extends Both<A> ? true : false) : false

/** Like `named`, but it compiles only while the schema has exactly the fields of `T`. */
export function mirror<T>() {
  return <Schema extends z.ZodType>(
    id: string,
    schema: Schema & (Same<z.output<Schema>, T> extends true ? unknown : 'must have the fields of its type'),
  ): Schema => named(id, schema)
}

export const count = z.int().min(0)
export const base64 = z.string().meta({ format: 'byte' })
export const emptySchema = named('Empty', z.object({}))

export const errorSchema = mirror<ErrorLine>()(
  'ApiError',
  z.object({
    error: z.string().describe('Its name, such as InvalidIdError.'),
    message: z.string().describe('For people. The wording may change.'),
    first: count.optional().describe('Of a PrunedError of the log: the first index that is kept.'),
  }),
)
