// The breaks of src/membership, and of what counts as a vote, that `runMembership` must catch. Each is a name,
// a file, text that occurs once in it, and what takes that text's place.

const inFile = (file, breaks) => breaks.map(([name, ...edit]) => [`Membership: ${name}`, file, ...edit])
const inRules = (file, breaks) => inFile(`src/membership/${file}`, breaks)

/** A threshold one lower, and one higher. */
const bothWays = (name, text) => [
  [`${name}, one less`, text, `${text} - 1`],
  [`${name}, one more`, text, `${text} + 1`],
]

export const BREAKS = [
  ...inRules('agenda.ts', [
    ...bothWays('an attempt starts at n − t approvals', 'approving.length >= quorum'),
    ...bothWays('an attempt stops below n − t approvals', 'roster).length < quorum'),
    ...bothWays('an epoch ends at n − t closings', 'fingerprint).length >= quorum'),
    ['an old note counts again', ' || note.serial <= (noteOf(before, note.member)?.serial ?? 0)', ''],
    ['any approval counts', ' && rosterOf(terms, note.approval).join() === roster.join()', ''],
    ['closings of any attempt count', 'closing?.attempt === attempt && closing.', 'closing?.'],
    ['closings for any committee count', ' && closing.fingerprint === fingerprint', ''],
    ['the next attempt has the same number', 'attempt: agenda.attempt + 1', 'attempt: agenda.attempt'],
  ]),
  ...inRules('pool.ts', [
    ['a cut may carry a false note', 'then(!verdicts.includes(false))', 'then(true)'],
    ['a false note is passed on', 'if (holds) this.add(note, signed)', 'this.add(note, signed)'],
    ['an old note replaces a later one', 'if (this.isNews(note)) this.held.set', 'this.held.set'],
    ['a logged note is proposed again', 'note.serial > this.logged(note.member)', 'true'],
  ]),
  ...inRules('notes.ts', [['a note holds in any epoch', '{fingerprint}$', '{0}$']]),
  ...inRules('council.ts', [
    ['closes with a vote open', ' && sitting.unsettled().length === 0', ''],
    ['closes before it has inherited', '(isClosed || sitting.isWhole())', 'true'],
    ['never takes a closing back', 'if (may !== isClosed)', 'if (may && !isClosed)'],
    ['votes while its closing is on its way', ' || inTransit', ''],
    ['votes before the log has reopened it', ' || logged?.closing?.attempt === attempt', ''],
    [
      'a reopening forgets the closing',
      'closing === undefined ? this.own.closed',
      'closing === undefined ? undefined',
    ],
    ['a closing outlasts its attempt', 'logged?.closing?.attempt === attempt', 'logged?.closing'],
    ['a note is not stored', 'this.ports.records.save(OWN_KEY, this.own)', ''],
    ['a note outlasts its epoch', 'stored?.fingerprint === fingerprint', 'stored'],
    ['follows t closers', 'fingerprint).length > terms.t', 'fingerprint).length >= terms.t'],
    ['stays ready for an old attempt', 'this.ready?.attempt !== attempt', 'this.ready === undefined'],
    ['a failure is ignored', 'failure !== undefined && since', 'false && since'],
    ['an old failure stops a new attempt', ' && since <= attempt', ''],
    ['giving up does not reopen', 'this.givenUp = agenda.attempt', ''],
    ['a new approval does not undo giving up', 'this.givenUp = -1\n    this.write', 'this.write'],
  ]),
  ...inRules('ceremony.ts', [
    ['confirms before the share is kept', " && this.preparation === 'done'", ''],
    ['the share is not stored', 'this.ports.records.save(CEREMONY_KEY, this.record)', ''],
    ['a bad dealing is not named', 'if (problem !== undefined) this.fail(problem, [peerId])', ''],
    ['two dealings are not noticed', 'theirs.fingerprint === made.committee.fingerprint', 'true'],
    ['a liar is believed about a dealer', '[dealer, peerId]', '[dealer]'],
    ['a dealer of two sets is not named', '[dealer, peerId]', '[peerId]'],
    ['deals only until a peer has answered', 'theirs?.confirmation === undefined', 'theirs === undefined'],
  ]),
  ...inRules('signatures.ts', [
    ...bothWays('a handover takes n − t signatures', 'size >= members.length - t'),
    ['a false signature counts', 'if (holds) this.valid', 'if (true) this.valid'],
    ['signatures of different ends add up', 'const key = toText(statement)', "const key = ''"],
  ]),
  ...inRules('lineage.ts', [
    ['the chain is not stored', 'records.save(CHAIN_KEY, chain)', ''],
    ['the share is not taken over', 'if (own !== undefined) records', 'if (false) records'],
  ]),
  ...inRules('seat.ts', [
    ['t claims start a ceremony', 'other === text).length > t', 'other === text).length >= t'],
    ['a claim takes t + 2 members', 'other === text).length > t', 'other === text).length > t + 1'],
    ['the seed is not stored', 'ports.records.save(CEREMONY_KEY, record)', ''],
    ['a ceremony is not resumed', 'if (record?.epoch === this.lineage.epoch) this.resume(record)', ''],
    [
      'one confirmation is enough',
      'confirmed.size === 1 ? [...confirmed][0] : undefined',
      '[...confirmed].find(Boolean)',
    ],
    ['parts of any attempt count', 'part?.attempt === attempt ? part : undefined', 'part'],
    ['views of any epoch count', 'view?.epoch === this.lineage.epoch ? view : undefined', 'view'],
    ['made-up culprits go into a note', 'kind: failure.kind, culprits,', '...failure,'],
    ['notes are not passed on', 'notes.length > 0 && { notes }', 'false'],
    ['a chain is not checked', '!holds || ', ''],
    ['a chain may end in any committee', ' || chain.handovers.length !== committee.epoch', ''],
    ['a chain is taken twice', 'if (isNews() && this.isVouched', 'if (this.isVouched'],
    ...bothWays('t + 1 members show where the last log ended', 'other === hash).length > terms.t'),
    ['a newcomer with a later file gets no chain', ' || (theirs.epoch === epoch && theirs.chainless)', ''],
    ...bothWays('a leaver serves until n − t have settled', 'this.unsettled.length <= lineage.terms.t'),
    ['settled without the decisions', ' && this.inherited === this.lineage.epoch', ''],
    ['a leaver that came back does not serve', 'this.served > last', 'this.served > 0'],
    ['a leaver serves through later epochs', ' || last < lineage.epoch - 1', ''],
    ['former members are not sought', 'return sought.slice(0, SOUGHT)', 'return []'],
    ['a leaver is told of the next committee only', 'lastEpochOf(peer) + 2', 'lastEpochOf(peer) + 1'],
  ]),
  ...inRules('heir.ts', [
    ...bothWays('n − t old lists', 'previous.members.length - previous.t'),
    ...bothWays('t + 1 lists of heirs', "complete('heir') > present.t"),
    ...bothWays('t + 1 holders', 'peers.has(peer)).length > t'),
    ["a newcomer's own list counts", 'Number(ownList)', '1'],
    ['only old members attest', '[previous, present]', '[previous]'],
    ['only new members attest', '[previous, present]', '[present]'],
    ['only the first page is read', 'list.more = page.more', 'list.more = false'],
    ['a list is done before its items are in', '!this.more && this.open.length === 0', '!this.more'],
    ["one member's word that it has pruned is enough", ' && this.isAttested(pruners)', ''],
    ['a failed list is not asked for again', "if (list.state === 'failed') list.state = 'due'", ';'],
  ]),
  ...inFile('protocols/instance.ts', [
    ['voting: outlasts a failed pass', ' && !this.agreement.spent', ''],
    ['voting: from the start', 'this.context.voted && ', ''],
  ]),
  ...inFile('protocols/abba/abba.ts', [['voting: an AUX is none', 'this.scope.vote()', '']]),
  ...inFile('protocols/leaf/leaf.ts', [["voting: a leaf's value is none", 'this.scope.vote()', '']]),
  ...inFile('protocols/core/scope.ts', [
    ['voting: in a half counts too', 'if (this.n === this.context.member.n) ', ''],
  ]),
  ...inFile('protocols/election/elected.ts', [
    [
      'voting: a later pass is none',
      'return this.turns.rank === this.scope.n',
      'return this.turns.reached === this.scope.n',
    ],
    [
      'voting: ends at the last leader',
      'return this.turns.rank === this.scope.n',
      'return this.turns.rank >= this.scope.n - 1',
    ],
  ]),
]
