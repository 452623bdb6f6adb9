// The breaks of the fetch's rules for pruned decisions that `runPruning` must catch. Each is a name, a file,
// text that occurs once in it, and what takes that text's place.

const inFile = (file, breaks) =>
  breaks.map(([name, ...edit]) => [`Pruned decisions: ${name}`, `protocols/halting/${file}`, ...edit])

export const BREAKS = [
  ...inFile('remains.ts', [
    ['t members settle the digest', 'reaching(this.scope.t + 1)', 'reaching(this.scope.t)'],
    ['t + 2 members are needed', 'reaching(this.scope.t + 1)', 'reaching(this.scope.t + 2)'],
    ['the rest get no time', 'this.nudges >= PATIENCE', 'true'],
    ['the rest get part of a pause', 'PATIENCE = 2', 'PATIENCE = 1'],
    ['the rest are waited for without end', 'this.nudges >= PATIENCE', 'false'],
    [
      'patience runs out before anyone has pruned',
      'if (this.digest !== undefined) this.nudges++',
      'this.nudges++',
    ],
    ['t members attest a value', 'givers.length >= t + 1', 'givers.length >= t'],
    ['a member attests twice', '!pruners.has(place) &&', ''],
    ['PRUNED attests no value', 'pruners.size + givers.length', 'givers.length'],
  ]),
  ...inFile('fetch.ts', [
    ['the rest are not asked', 'of this.remains.takeDue()', 'of []'],
    ['PRUNED is no digest in hash', 'if (this.byDigest) this.attested.add(from, digest)', ''],
  ]),
  ...inFile('halting.ts', [['a miss does not halt', 'if (this.missed !== undefined) return true', '']]),
]
