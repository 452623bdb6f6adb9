// What the campaign attacks. `load` gives the function that plays one seed. It returns the run's `violation`,
// if there is one, and the rare things that the run `reached`. `breaks` names the module of planted breaks.

async function loadAgreement() {
  const { loadRistretto } = await import('../dist/protocols/coin/ristretto.js')
  const { campaignRun } = await import('../dist/src/simulator/campaign.js')
  const { runOnce } = await import('../dist/src/simulator/run.js')
  await loadRistretto()
  return (seed, attacked) => {
    const settings = campaignRun(seed)
    if (attacked && settings.faulty === 0) return undefined
    const { violation, referee, traffic } = runOnce(settings)
    const reached = {
      'with the real coin': settings.coin === 'real',
      'with 14 to 31 members': settings.nodes >= 14,
      'without halting or fetch': !settings.halting,
      'with predicates that differ, flip, throw or hang': settings.predicates !== 'steady',
      'began a second pass over the leaders': referee.pass > 0,
      'upgraded the members one by one': settings.upgrade,
      'restarted a member': referee.marks.some(({ what }) => what === 'restarted'),
      'fetched a decision': traffic.has('fetch'),
      'tossed a coin in binary agreement': [...referee.coins].some((coin) => !coin.endsWith(' 0')),
      'reported a faulty member': referee.faults.size > 0,
    }
    return { violation, reached: Object.keys(reached).filter((what) => reached[what]) }
  }
}

async function loadMemory() {
  return (await import('../dist/src/simulator/memory/run.js')).runMemory
}

export const SUITES = {
  agreement: { load: loadAgreement, breaks: './breaks.js' },
  memory: { load: loadMemory, breaks: './breaks-memory.js' },
  'pruned-decisions': {
    load: async () => (await import('../dist/src/simulator/pruning.js')).runPruning,
    breaks: './breaks-pruning.js',
  },
  log: {
    load: async () => (await import('../dist/src/simulator/log/index.js')).runLog,
    breaks: './breaks-log.js',
  },
  membership: {
    load: async () => (await import('../dist/src/simulator/membership/index.js')).runMembership,
    breaks: './breaks-membership.js',
  },
}
