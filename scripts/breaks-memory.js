// The breaks of src/memory that `runMemory` must catch. Each is a name, a file, text that occurs once in it,
// and what takes that text's place.

const inFile = (file, breaks) =>
  breaks.map(([name, ...edit]) => [`Memory: ${name}`, `src/memory/${file}`, ...edit])

export const BREAKS = [
  ...inFile('lineage.ts', [
    ['a copy catches up by counting', '(this.runs.get(run) ?? this.floor)', 'this.count'],
    ['any count of a known run passes', 'count <= (this.runs.get(run) ?? this.floor)', 'this.runs.has(run)'],
    ['the last mark of a run is a proof', 'return count <= (', 'return count < ('],
    ['old eras are not settled', 'return era < this.era', 'return false'],
    ['later eras pass', 'return era < this.era', 'return true'],
    ['a loss begins no era', "this.beginEra()\n    return 'forgotten'", "return 'forgotten'"],
    ['a second process is a loss', 'this.living.has(mark.follows) || this.living.has(mark.run)', 'false'],
    ['any earlier run makes a twin', 'this.living.has(mark.follows)', 'this.runs.has(mark.follows)'],
    ["a twin's mark is not stored", 'this.note(mark.run, mark.count)', ''],
  ]),
  ...inFile('guard.ts', [
    [
      'speaks after one answer less',
      'if (this.peers.size < n - t - 1) return false',
      'if (this.peers.size > 0) return true',
    ],
    ['waits for every peer', ' || intact > t || this.waited >= MOMENT', ''],
    ['gives the rest no moment', 'intact > t || this.waited >= MOMENT', 'true'],
    ['t intact peers end the moment', 'intact > t', 'intact >= t'],
    ['always waits a moment', 'this.peers.size === n - 1 || intact', 'intact'],
    ['a late proof is ignored', "heard === 'forgotten' &&", "heard === 'forgotten' && this.unsure &&"],
    ['a loss is not stored', "else if (record?.condition === 'lost') this.lose()\n    else", 'else'],
    ['mending is not stored', "else if (record?.condition === 'mending') this.mend()", ''],
    ['where it is out is not stored', 'this.step.out = [...this.out]', ''],
    ['speaks where it is out', "if (this.out.has(id)) return 'out'", ''],
    [
      'speaks while lost',
      "this.unsure || this.words !== undefined) return 'wait'",
      "this.unsure) return 'wait'",
    ],
    ['speaks anywhere while mending', "this.refill?.standing(id) ?? 'speak'", "'speak'"],
    ['the marker is ignored', 'record === undefined && init.ranBefore', 'false'],
    ['a mark is not stored', 'this.mark = mark\n    this.save()', 'this.mark = mark'],
    ['no mark at a start', 'if (this.mark === undefined) this.renew()', ''],
    ['afresh does nothing', 'if (init.afresh) {', 'if (false) {'],
    [
      'the last lists get no moment',
      '(witnesses.length === this.init.n - 1 || this.waited >= MOMENT)',
      'true',
    ],
  ]),
  ...inFile('words.ts', [
    ['one witness less', 'n - t - 1 : n - t)', 'n - t - 1 : n - t - 1)'],
    ['a lone member needs no witness', 'Math.max(1, ', 'Math.max(0, '],
    [
      'lost members are witnesses',
      'this.setting.storeless || isSettled(this.setting.peers.get(peer))',
      'true',
    ],
    ['a storeless member waits for intact ones', 'this.setting.storeless || isSettled', 'isSettled'],
    ['a list may name any number of slots', 'slots.slice(0, MAX_SLOTS)', 'slots'],
  ]),
  ...inFile('refill.ts', [
    [
      't claims make an ID old',
      'doubt.decided.size > this.setting.t',
      'doubt.decided.size >= this.setting.t',
    ],
    ['one denial less makes an ID new', 'firm.size >= n - t - 1', 'firm.size >= n - t - 2'],
    ['only all peers make an ID new', 'firm.size >= n - t - 1 || ', ''],
    [
      "mending members' denials count",
      "if (this.setting.peers.get(from) === 'intact') this.doubts",
      'this.doubts',
    ],
    ['a storeless member overrules a holder', 'decided.size === 0 && ', ''],
    [
      'only the first page is read',
      'after, more, lacking, asked: undefined',
      'after, more: false, lacking, asked: undefined',
    ],
    ['a list is done before its decisions are back', '!walk.more && !this.isBusy(walk)', '!walk.more'],
    [
      'one list is enough',
      'if (all < peers.size) return',
      'if (all > 0) return true\n    if (all < peers.size) return',
    ],
    ["a liar's list must end", ' || fruitless', ''],
  ]),
]
