/** What a simulation can be asked for, its defaults, and the command that asks for it again. */
import { committeeGroup, MAX_MEMBERS, PROTOCOLS, type Protocol } from '../../protocols/core/group.ts'

export const ADVERSARIES = [
  'silent',
  'crash',
  'twins',
  'selective',
  'flip',
  'split',
  'mirror',
  'corrupt-symbols',
  'resize-symbols',
  'non-codeword',
  'bad-padding',
  'invalid-value',
  'copy-root',
  'bad-coin',
  'replay-coin',
  'false-fetch',
  'random',
  'corrupt-leader',
] as const
export const SCHEDULES = ['lockstep', 'random', 'starve', 'partition', 'duplicate', 'steer'] as const
export const PREDICATES = ['steady', 'differ', 'flip', 'throw', 'hang'] as const
export const PLACEMENTS = ['anywhere', 'first-half', 'second-half'] as const
export const COINS = ['fast', 'real'] as const

export const MAX_SIZE = 64 * 2 ** 20
export const MAX_SEED = 2 ** 32 - 1

/** What `simulate` takes. docs/simulator.md describes each adversary and schedule. */
export interface SimulateOptions {
  /** Members in the committee, from 1 to 255. Default 4. */
  nodes?: number
  /** Default `hash`. */
  protocol?: Protocol
  /** Bytes in each proposal. Default 250. */
  size?: number
  /** How many members are faulty, at most t. Default t if an adversary is named, else 0. */
  faulty?: number
  /** What the faulty members do. Default `silent`. */
  adversary?: (typeof ADVERSARIES)[number]
  /** Where the faulty members sit in the committee's order. Default `anywhere`. */
  placement?: (typeof PLACEMENTS)[number]
  /** When messages arrive. Default `random`, or `lockstep` if `latency` is given. */
  schedule?: (typeof SCHEDULES)[number]
  /**
   * How long a frame takes from one member to another, in place of `lockstep`'s one delay. `delays` is
   * then in this unit. Frames that arrive at the same moment make one step, so return whole numbers.
   */
  latency?: (from: number, to: number, bytes: number) => number
  /** How the honest members' predicates behave until they settle. Default `steady`. */
  predicates?: (typeof PREDICATES)[number]
  /** How many honest members propose nothing. Default 0. */
  abstain?: number
  /** Whether members begin by the rules of store format 1, and are upgraded one by one. Default false. */
  upgrade?: boolean
  /** The threshold coin itself, or a stand-in without its cryptography. Default `fast`. */
  coin?: (typeof COINS)[number]
  /** If false, nobody halts or fetches: each member must decide by the protocol's own rules. Default true. */
  halting?: boolean
  /** Whether all members propose the same bytes. Default false. */
  sameValue?: boolean
  /** Kills and restarts one honest member at this write or send of its own, counted from 1. Default never. */
  restartAt?: number
  /** The first run's seed. Each further run takes the next. Default 1. */
  seed?: number
  /** Default 1. */
  runs?: number
}

type Unset = 'latency' | 'restartAt'
export type Settings = Readonly<Required<Omit<SimulateOptions, Unset>> & Pick<SimulateOptions, Unset>>

/** Fills in the defaults. Throws a RangeError that names the option at fault. */
export function resolveSettings(options: SimulateOptions): Settings {
  const { latency, restartAt, halting = true, sameValue = false, upgrade = false } = options
  const nodes = whole('nodes', options.nodes ?? 4, 1, MAX_MEMBERS)
  const protocol = oneOf('protocol', options.protocol ?? 'hash', PROTOCOLS)
  const { t } = committeeGroup(protocol, nodes)
  const faulty = whole('faulty', options.faulty ?? (options.adversary ? t : 0), 0, Number.MAX_SAFE_INTEGER)
  if (faulty > t) {
    const needed = (protocol === 'relaxed' ? 5 : 3) * faulty + 1
    const cure = needed > MAX_MEMBERS ? '' : `, or use at least ${needed} nodes`
    throw new RangeError(
      `${protocol} with ${nodes} nodes tolerates ${t} faulty, not ${faulty}. Lower that number${cure}.`,
    )
  }
  const schedule = oneOf('schedule', options.schedule ?? (latency ? 'lockstep' : 'random'), SCHEDULES)
  if (latency !== undefined && (typeof latency !== 'function' || schedule !== 'lockstep')) {
    throw new RangeError('latency must be a function, and goes with the lockstep schedule only.')
  }
  const predicates = oneOf('predicates', options.predicates ?? 'steady', PREDICATES)
  if (upgrade && (predicates !== 'steady' || restartAt !== undefined)) {
    throw new RangeError('upgrade goes with steady predicates only, and without restartAt.')
  }
  const seed = whole('seed', options.seed ?? 1, 0, MAX_SEED)
  return {
    nodes,
    protocol,
    size: whole('size', options.size ?? 250, 0, MAX_SIZE),
    faulty,
    adversary: oneOf('adversary', options.adversary ?? 'silent', ADVERSARIES),
    placement: oneOf('placement', options.placement ?? 'anywhere', PLACEMENTS),
    schedule,
    latency,
    predicates,
    abstain: whole('abstain', options.abstain ?? 0, 0, nodes - faulty),
    upgrade,
    coin: oneOf('coin', options.coin ?? 'fast', COINS),
    halting,
    sameValue,
    restartAt: restartAt === undefined ? undefined : whole('restartAt', restartAt, 1, MAX_SEED),
    seed,
    runs: whole('runs', options.runs ?? 1, 1, MAX_SEED - seed + 1),
  }
}

/** The command that runs this one seed again. It cannot carry a `latency` function. */
export function replayCommand(settings: Settings): string {
  const { protocol, nodes, size, faulty, adversary, placement, schedule, restartAt, seed } = settings
  const words = [
    `ocior simulate --protocol ${protocol} --nodes ${nodes} --size ${size}`,
    faulty > 0 && `--faulty ${faulty} --adversary ${adversary}`,
    placement !== 'anywhere' && `--placement ${placement}`,
    `--schedule ${schedule}`,
    settings.predicates !== 'steady' && `--predicates ${settings.predicates}`,
    settings.abstain > 0 && `--abstain ${settings.abstain}`,
    settings.upgrade && '--upgrade',
    settings.coin === 'real' && '--coin real',
    !settings.halting && '--no-halting',
    settings.sameValue && '--same-value',
    restartAt !== undefined && `--restart-at ${restartAt}`,
    `--seed ${seed}`,
  ]
  return words.filter(Boolean).join(' ')
}

function whole(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value
  throw new RangeError(`${name} must be a whole number from ${least} to ${most}, not ${value}.`)
}

function oneOf<Name extends string>(name: string, value: Name, choices: readonly Name[]): Name {
  if (choices.includes(value)) return value
  throw new RangeError(`${name} must be one of ${choices.join(', ')}, not ${value}.`)
}
