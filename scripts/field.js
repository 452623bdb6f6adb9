// The integers modulo p = 2^255 − 19 as WebAssembly text, for protocols/coin/curve.wat. A script writes it
// because every loop over limbs is unrolled. Nothing here branches, and no address depends on a value.
//
// An element is ten signed 32-bit limbs in memory, and limb i weighs 2^⌈25.5·i⌉. Its magnitude is m if no limb
// is much beyond ±m·2^width. $mul, $square and $unpack give limbs from 0 up to magnitude 1; $add and $sub do not
// carry. A column of a product stays below 125·2^52 times the factors' magnitudes, so 64 bits hold it while
// those multiply to at most 16. Functions take addresses, the result's first, which may be an operand's too.

const LIMBS = [...Array(10).keys()]
const offset = (limb) => Math.ceil(25.5 * limb)
const width = (limb) => offset(limb + 1) - offset(limb)

const get = (name) => `(local.get $${name})`
const set = (name, value) => `(local.set $${name} ${value})`
const operand = (value) => (typeof value === 'number' ? `(i64.const ${value})` : value)
const op = (name, ...values) => values.map(operand).reduce((a, b) => `(i64.${name} ${a} ${b})`)
const lowBits = (value, limb) => op('and', value, 2 ** width(limb) - 1)
const h = (limb) => get(`h${limb}`)

const load = (name, from) => LIMBS.map((i) => set(name + i, `(i64.load32_s offset=${4 * i} ${get(from)})`))
const storeH = LIMBS.map((i) => `(i64.store32 offset=${4 * i} ${get('out')} ${h(i)})`)

/** `limbs` has a prefix for each set of ten 64-bit locals. */
function func(name, params, limbs, ...body) {
  const locals = limbs.flatMap((prefix) => LIMBS.map((i) => `(local $${prefix}${i} i64)`))
  const head = [`func $${name}`, ...params.map((param) => `(param $${param} i32)`), ...locals]
  return `(${head.join(' ')}\n${body.flat(2).join('\n')})`
}

/** Moves a limb's excess into the next. That of the last goes into the first, since 2^255 = 19. */
function carry(limb) {
  const next = (limb + 1) % 10
  const excess = op('shr_s', h(limb), width(limb))
  return [
    set(`h${next}`, op('add', h(next), next === 0 ? op('mul', excess, 19) : excess)),
    set(`h${limb}`, lowBits(h(limb), limb)),
  ]
}

/** The product of f and the limbs named `other`. `count(i, j)` is how many times the term of two limbs is wanted. */
function product(other, count) {
  const scaled = (name, factor) => (factor === 1 ? get(name) : op('mul', get(name), factor))
  const column = (k) =>
    LIMBS.flatMap((i) => {
      const j = (k + 10 - i) % 10
      // The weights of two odd limbs are both rounded up, which makes one bit more than their column's.
      const factor = count(i, j) * (i % 2 === 1 && j % 2 === 1 ? 2 : 1)
      return factor === 0 ? [] : op('mul', scaled(`f${i}`, factor), scaled(other + j, i > k ? 19 : 1))
    })
  // Two chains of carries, which the processor runs side by side.
  const carries = [0, 4, 1, 5, 2, 6, 3, 7, 4, 8, 9, 0].flatMap(carry)
  return [...LIMBS.map((k) => set(`h${k}`, op('add', ...column(k)))), ...carries, ...storeH]
}

/** `value` gets a function that reads the limb of an operand. */
function limbwise(name, params, value) {
  const store = (i) =>
    `(i32.store offset=${4 * i} ${get('out')} ${value((from) => `(i32.load offset=${4 * i} ${get(from)})`)})`
  return func(name, ['out', ...params], [], LIMBS.map(store))
}

/** The low 255 bits of 32 little-endian bytes. Each limb is read from the 8 bytes that start nearest below it. */
function unpack(limb) {
  const byte = Math.min(offset(limb) >> 3, 24)
  return set(
    `h${limb}`,
    lowBits(op('shr_u', `(i64.load offset=${byte} ${get('a')})`, offset(limb) - 8 * byte), limb),
  )
}

/** Two rounds of carries leave 0 ≤ h < 2^255. Then h ≥ p if h + 19 reaches 2^255, and if so h − p is that sum's rest. */
const reduceFully = [
  ...[...LIMBS, ...LIMBS].flatMap(carry),
  set(
    'h0',
    op(
      'add',
      h(0),
      op(
        'mul',
        LIMBS.reduce((sum, i) => op('shr_s', op('add', h(i), sum), width(i)), 19),
        19,
      ),
    ),
  ),
  ...LIMBS.slice(0, -1).flatMap(carry),
  set('h9', lowBits(h(9), 9)),
]

function packWord(word) {
  const inside = LIMBS.filter((i) => offset(i + 1) > 64 * word && offset(i) < 64 * (word + 1))
  const placed = inside.map((i) => {
    const shift = offset(i) - 64 * word
    return op(shift < 0 ? 'shr_u' : 'shl', h(i), Math.abs(shift))
  })
  return `(i64.store offset=${8 * word} ${get('out')} ${op('or', ...placed)})`
}

export default [
  func(
    'mul',
    ['out', 'a', 'b'],
    ['f', 'g', 'h'],
    load('f', 'a'),
    load('g', 'b'),
    product('g', () => 1),
  ),
  func(
    'square',
    ['out', 'a'],
    ['f', 'h'],
    load('f', 'a'),
    product('f', (i, j) => 1 + Math.sign(j - i)),
  ),
  limbwise('add', ['a', 'b'], (limb) => `(i32.add ${limb('a')} ${limb('b')})`),
  limbwise('sub', ['a', 'b'], (limb) => `(i32.sub ${limb('a')} ${limb('b')})`),
  // A mask is all ones for yes, and zero for no.
  limbwise(
    'negateIf',
    ['mask'],
    (limb) => `(i32.sub (i32.xor ${limb('out')} ${get('mask')}) ${get('mask')})`,
  ),
  limbwise('copyIf', ['a', 'mask'], (limb) => {
    return `(i32.xor ${limb('out')} (i32.and ${get('mask')} (i32.xor ${limb('out')} ${limb('a')})))`
  }),
  func('unpack', ['out', 'a'], ['h'], LIMBS.map(unpack), storeH),
  // The one encoding below p, as 32 little-endian bytes.
  func('pack', ['out', 'a'], ['h'], load('h', 'a'), reduceFully, [0, 1, 2, 3].map(packWord)),
].join('\n')
