/**
 * What a member may do in a tenant's instances around a change of members.
 *
 * - `barred`: it only listens, since it does not know yet what earlier committees have decided.
 * - `holding`: it makes no new proposal.
 * - `closed`: nor does it vote.
 */
export type Passage = 'barred' | 'open' | 'holding' | 'closed'

/**
 * A user of instances: the app, or the ordered log. Inside the service, on the wire and on disk, an
 * instance's ID is its tenant's letter and then the tenant's own name for it, so tenants never collide.
 */
export interface Tenant {
  /** One character. */
  readonly letter: string
  /** In place of the committee's. */
  readonly maxValueSize?: number
  /** Whether its decisions are pruned by their age. Only one tenant's are. */
  readonly ordered?: boolean
  /**
   * Whether the instance may open now, in which case it does. For a tenant that keeps its instances few
   * by itself: this replaces `maxOpenInstances` and `maxOpenBytes`, so that the app's cannot use up its room.
   */
  readonly admits?: (name: string) => boolean
  /** Always `open` without it. After a change, call the engine's `gate.changed`. */
  readonly passage?: () => Passage
  /**
   * Whether the instance is decided and the tenant is done with it, so that nothing of it need be stored and it
   * never opens again. After a change, call the engine's `closePast`.
   */
  readonly isPast?: (name: string) => boolean
  /** Whether the tenant could have an instance of this name. */
  owns(name: string): boolean
  /** The predicate. Never throws or rejects. */
  validate(name: string, value: Uint8Array): boolean | Promise<boolean>
  /** This member has begun to take part. Also called for each instance that a restart finds undecided. */
  opened(name: string): void
  /** This member no longer waits for the instance. */
  abandoned?(name: string): void
  /** The instance has ended here with a digest alone, since others have pruned the value. `decided` may yet follow. */
  missed?(name: string): void
  /** The decision is on disk. `value` is not to be changed. */
  decided(name: string, value: Uint8Array): void
}
