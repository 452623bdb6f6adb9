// The small breaks of the log's rules that `npm run mutants -- --only log` makes, one at a time. Each is a
// name, a file, text that occurs once in it, and what takes that text's place.

const within = (folder) => (file) => (name, text, replacement) => [
  `log: ${name}`,
  `src/${folder}/${file}.ts`,
  text,
  replacement,
]
const at = within('log')
const [author, offer, line, signer, adopter] = ['author', 'offer', 'line', 'signer', 'adopter'].map(at)
const [cut, tips, slots, backlog, history] = ['cut', 'tips', 'slots', 'backlog', 'history'].map(at)
const [ports, replica, shelf] = ['ports', 'replica', 'shelf'].map(at)
const [fetcher, peers, sync] = ['fetcher', 'peers', 'sync'].map(at)
const [canvass, witness, rescue, lasting] = ['canvass', 'witness', 'rescue', 'lasting'].map(at)
const [sweeper, snapshots, point] = ['sweeper', 'snapshots', 'point'].map(at)
const [cargo, haul, survey, job] = ['cargo', 'haul', 'survey', 'job'].map(within('transfer'))

export const BREAKS = [
  ports('a certificate of t signatures', 'Math.max(t + 1, Math.min(n, 2))', 'Math.max(t, 1)'),
  cut('one signer counts twice', 'member <= (signatures', 'member < (signatures'),
  replica('a cut is not checked', 'then(!verdicts.includes(false))', 'then(true)'),
  tips(
    'an announced tip is not checked',
    'if (valid) this.add(certificate)',
    'if (true) this.add(certificate)',
  ),
  replica('no tip is relayed', 'if (stuck.length > 0)', 'if (false)'),
  signer('signs without the ancestors', ' && shelf.isRooted(outline, applied)', ''),
  signer('signs what it refuses', 'if (!valid) refused.push(place)', ''),
  signer(
    'signs before the write',
    'this.ports.disk.afterWrite(() => this.conclude(offered, { signature }))',
    'this.conclude(offered, { signature })',
  ),
  signer('signs without storing', 'this.store(offered.batch)', ''),
  signer('signs any empty batch', 'rivals().length === 0', 'false'),
  signer('signs no empty batch', 'rivals().length === 0', 'true'),
  signer('no bound on a lane', 'shelf.weightOf(this.lane) >= bounds.lane', 'false'),
  adopter('a stranded batch is not taken over', 'this.parts.adopt(entriesOf(bytes) ?? [])', 'undefined'),
  shelf(
    'drops forks above the applied height',
    'if (outline.height <= height)',
    'if (outline.height <= height + 1)',
  ),
  adopter('a forgotten batch is not taken over', 'this.forgotten ??= { ...stranded, age: 0 }', 'undefined'),
  shelf('forgets its list', 'if (this.lanes[lane].size === 0) this.disk', 'if (true) this.disk'),
  offer(
    'rejects at t refusals',
    'return this.refusals.length > this.terms.t',
    'this.refusals.push(...this.refusals)\nreturn this.refusals.length > this.terms.t',
  ),
  offer(
    'waits for t + 2 refusals',
    'this.refusals.length > this.terms.t',
    'this.refusals.length > this.terms.t + 1',
  ),
  offer('takes any signature', 'if (valid) this.checked', 'if (true) this.checked'),
  offer('a lost batch is not sent again', 'this.unsent.add(from)', 'undefined'),
  author('doubtful entries stay together', 'this.mostEntries = Math.ceil(entries.length / 2)', 'undefined'),
  author('an overtaken offer is kept', 'outline.height <= this.height || this.parts', 'this.parts'),
  author('an offer of logged entries is kept', 'this.parts.history.leaves.hasAll(outline.leaves)', 'false'),
  line('acknowledges before the write', 'this.ports.disk.afterWrite(', ';((then) => then())('),
  backlog('applies a stale tip', 'if (height <= floor) continue', 'if (height === floor) continue'),
  backlog("the lanes' order differs by member", '(slot % n)', 'this.terms.self'),
  history('a repeat gets a new index', 'this.leaves.find(source.leaves, at) === undefined', 'true'),
  history(
    "forgets the lanes' heights",
    'this.heights.push(cursor.number(NUMBER_SIZE))',
    'this.heights.push(0 * cursor.number(NUMBER_SIZE))',
  ),
  fetcher('waits for one supplier for ever', '++request.age >= this.patience', 'false'),
  peers("believes t members' heads", 'claims[this.terms.t]', 'claims[0]'),
  peers('compares logs of different lengths', 'this.history.headAt(theirs.slots)', 'this.history.written'),
  slots('forgets its proposal', 'this.ports.disk.put(PROPOSAL_KEY, cut)', ''),
  slots(
    'proposes without a reason',
    'chosen.length === 0 && rider === undefined && this.lastOpened !== this.next',
    'false',
  ),
  sync('waits for t + 1 claims', '.length < n - t', '.length < t + 1'),
  sync(
    'claims only what is applied',
    'Math.max(slots.reached, history.applied.slots)',
    'history.applied.slots',
  ),
  sync('takes a claim for an earlier round', 'number <= round && ', ''),
  canvass('prunes with t + 1 signatures', 'round.signatures.size >= n - t', 'round.signatures.size > t'),
  canvass('takes any signature of a point', 'if (!valid) {', 'if (false) {'),
  canvass('t refusals end a prune', 'refusers.length > t', 'refusers.length > 0'),
  canvass('a refused round is never begun anew', '&& round.refusals.size > 0', '&& false'),
  witness('signs a snapshot that it lacks', "if (snapshot === undefined) return 'sign'", "return 'sign'"),
  lasting('prunes past its snapshot', '? point.snapshot.index : 0', '? point.length : 0'),
  lasting('forgets its point', 'this.ports.disk.put(POINT_KEY, encodeSigned(signed))', ''),
  lasting('does not go on deleting after a restart', '    this.sweeper.sweep()\n', ''),
  rescue('a point is not checked', "if (!valid) this.ports.blame(from, 'invalid')", 'if (false) {}'),
  rescue('takes a point of t signatures', 'signatures.length !== n - t', 'signatures.length === 0'),
  point('one signer of a point counts twice', 'member <= (signatures', 'member < (signatures'),
  rescue('a member that is stuck does not say so', 'this.parts.peers.tellAll({ stuck: true })', ''),
  slots('opens a slot that is past', 'slot < this.history.kept.past', 'false'),
  replica(
    'keeps the batches that it has jumped over',
    'this.shelf.pass(lane, this.history.heights[lane], [])',
    ';',
  ),
  replica('keeps its plans after a jump', 'this.backlog.jumped()', ''),
  history('a jump leaves the heights behind', 'this.hasCut = hasCut\n    this.heights = [...heights]', ''),
  history('a jump hides its hole', 'kept.first = this.firstAfterJump(length)', ''),
  history('forgets the leaves that it has copied', 'this.kept.copied = this.leaves.known', ''),
  history('prunes a slot with kept entries', 'this.slotOf(before))', 'this.slotOf(before) + 1)'),
  sweeper('forgets how far it has deleted', 'kept.save()', ''),
  sweeper('leaves the decisions', 'decisions.drop(slot)', ''),
  sweeper('deletes copies that it needs', ' && kept.jumpOver(from, to) === undefined', ''),
  snapshots(
    'a piece is not checked',
    'equalBytes(hash(bytes), manifest.subarray(end - HASH_SIZE, end))',
    'true',
  ),
  cargo('leaves are not checked', 'if (!runHolds(head, from, run, path)) return undefined', ''),
  cargo('entries are not checked', 'return holds ? values : undefined', 'return values'),
  haul(
    'believes t peers that have pruned',
    'this.suppliers.honestlyReached((peerId) => this.keptFrom.get(peerId) ?? 0)',
    'Math.max(0, ...this.keptFrom.values())',
  ),
  survey("believes t peers' snapshot", 'Number(by.has(peerId))', '1'),
  job('jumps without the entries', 'yield this.haul(entriesCargo(lasting, head.length))', ''),
]
