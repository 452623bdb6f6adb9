import { readFileSync } from 'node:fs'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { describe, expect, test } from 'vitest'
import { verifierKeys, verify, verifyHead } from '../../src/verify/index.ts'
import { bytes, handOver, nameOf, newKeys, seat, signing } from './helpers.js'

const ENTRIES = [...'abcdefg']
const VALUE = bytes('c')

const first = await seat(await newKeys(4))
const { committee, keys } = first
const honest = signing(first, keys.slice(0, 2), ENTRIES)

const refused = (promise, reason, message = /./) =>
  expect(promise).rejects.toMatchObject({
    name: 'InvalidProofError',
    reason,
    message: expect.stringMatching(message),
  })

describe.each([
  ['a decision', { id: 'blöck 7\n%' }, (by) => by.decision('blöck 7\n%', VALUE)],
  ['an entry', { index: 2 }, (by) => by.entry(2)],
])('the proof of %s', async (_, subject, make) => {
  const proof = await make(honest)
  const signedBy = (by, seated = first) => make(signing(seated, by, ENTRIES))

  test('holds, and says what it shows and who signed', async () => {
    const shown = { ...subject, committee: committee.fingerprint, signers: keys.slice(0, 2).map(nameOf) }
    expect(await verify(committee, proof, VALUE, subject)).toEqual(shown)
  })

  test.each([
    ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['CR alone', (text) => text.replaceAll('\n', '\r')],
    ['CRLF made twice', (text) => text.replaceAll('\n', '\r\r\n')],
    ['a byte-order mark', (text) => `\ufeff${text}`],
    ['both, as bytes', (text) => bytes(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
    ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['no last line end', (text) => text.trimEnd()],
    ['indents and blank lines around it', (text) => `\n${text.replace(/^/gm, '  ')}\n\n`],
    ["a witness's signature", (text) => `${text}— witness.example AAAAAAAA\n`],
  ])('holds with %s', async (_, save) => {
    expect(await verify(committee, save(proof), VALUE)).toMatchObject(subject)
  })

  test('is refused if it is cut anywhere, or any character is changed', async () => {
    const outcome = (text) =>
      verify(committee, text, VALUE).then(
        () => text,
        ({ name }) => name,
      )
    const outcomes = new Set()
    for (let at = 0; at < proof.length - 1; at++) {
      outcomes.add(await outcome(proof.slice(0, at)))
      outcomes.add(
        await outcome(
          proof.slice(0, at) + String.fromCharCode(proof.charCodeAt(at) ^ 1) + proof.slice(at + 1),
        ),
      )
    }
    expect([...outcomes]).toEqual(['InvalidProofError'])
    await refused(verify(committee, proof.slice(0, -10), VALUE), 'malformed', /cut short/)
    await refused(verify(committee, proof.slice(0, proof.indexOf('—')), VALUE), 'malformed', /cut short/)
    await refused(verify(committee, proof.replaceAll('—', '?'), VALUE), 'malformed', /UTF-8/)
    await refused(verify(committee, proof.replace(/(1)\n/, '2\n'), VALUE), 'malformed', /Upgrade/)
  })

  test('is refused for other bytes, or another subject', async () => {
    await refused(verify(committee, proof, bytes('d')), 'value', /for other bytes/)
    await refused(verify(committee, proof, bytes('c\r\n')), 'value', /without its last line end/)
    for (const other of [{ id: '2' }, { index: 3 }])
      await refused(verify(committee, proof, VALUE, other), 'subject')
  })

  test('is refused from another committee, even one with the same members', async () => {
    await refused(verify((await seat(keys)).committee, proof, VALUE), 'committee', /another committee/)
  })

  test('is refused with t signers, one signer t + 1 times, outsiders, or signatures of something else', async () => {
    const few = /by 1 of .* needs 2/
    await refused(verify(committee, await signedBy([keys[0]]), VALUE), 'signatures', few)
    await refused(verify(committee, await signedBy([keys[0], keys[0]]), VALUE), 'signatures', /counts once/)
    await refused(
      verify(committee, await signedBy([keys[0], ...(await newKeys(2))]), VALUE),
      'signatures',
      /other keys/,
    )
    const moved = proof.replace(/—.*/s, /—.*/s.exec(await honest.head(3))[0])
    await refused(verify(committee, moved, VALUE), 'signatures', /is false/)
  })

  describe('after changes of members', async () => {
    const second = await handOver(first, await seat([keys[0], ...(await newKeys(6))]), 3)
    const third = await handOver(second, await seat(await newKeys(4)), 5)

    test('holds from every committee file on its chain, and from no other', async () => {
      const latest = await signedBy(third.keys.slice(2), third)
      for (const { committee } of [first, second, third]) {
        expect(await verify(committee, latest, VALUE)).toMatchObject({
          committee: third.committee.fingerprint,
        })
      }
      await refused(verify((await seat(third.keys)).committee, latest, VALUE), 'committee', /does not pass/)
      await refused(verify(second.committee, proof, VALUE), 'committee', /an earlier file/)
    })

    test('needs t + 1 of the last committee on its chain', async () => {
      await refused(
        verify(committee, await signedBy(second.keys.slice(0, 2), second), VALUE),
        'signatures',
        /needs 3/,
      )
      const mixed = await signedBy([third.keys[0], ...keys], third)
      await refused(verify(committee, mixed, VALUE), 'signatures', /by 1 of/)
    })

    test('is refused on a chain that too few have signed, or that starts elsewhere', async () => {
      const usurpers = await handOver(first, third, 2)
      await refused(verify(committee, await signedBy(third.keys, usurpers), VALUE), 'committee', /needs 3/)
      const forged = await handOver(await seat(await newKeys(1)), second, 1)
      for (const { committee } of [first, second]) {
        await refused(
          verify(committee, await signedBy(second.keys, forged), VALUE),
          'committee',
          /does not pass/,
        )
      }
    })
  })
})

test('a hostile text is refused with a reason', async () => {
  await refused(verify(committee, `a${'\r'.repeat(500_000)}b`, VALUE), 'malformed')
  const second = await handOver(first, await seat(await newKeys(4)), 3)
  second.chain.handovers[0].signatures[0][1] = 'AB=='
  const proof = await signing(second, second.keys).decision('x', VALUE)
  await refused(verify(committee, proof, VALUE), 'committee', /false signature/)
})

test('members may have keys of any type, and relaxed has a smaller t', async () => {
  const mixed = await Promise.all([generateKeyPair('secp256k1'), generateKeyPair('RSA', 1024)])
  const seated = await seat([...mixed, ...(await newKeys(8))], 'relaxed')
  const proof = await signing(seated, mixed).decision('x', VALUE)
  expect((await verify(seated.committee, proof, VALUE)).signers).toEqual(mixed.map(nameOf))
  await refused(verify(seated.committee, proof.replace('id x', 'id y'), VALUE), 'signatures', /is false/)
})

describe('a head', () => {
  test('holds alone, and as an extension of any earlier head or proof', async () => {
    expect(await verifyHead(committee, await honest.head(0))).toMatchObject({
      length: 0,
      root: expect.stringMatching(/^e3b0c442/),
    })
    for (const earlier of [honest.head(3), honest.entry(1, 3), honest.extension(2, 3)]) {
      expect(await verifyHead(committee, await honest.extension(3), await earlier)).toMatchObject({
        length: 7,
      })
    }
    for (const length of [0, 7]) await verifyHead(committee, await honest.head(), await honest.head(length))
  })

  test('is refused if it does not show that it extends the earlier one', async () => {
    const [later, earlier] = [await honest.extension(3), await honest.head(3)]
    const forked = signing(first, keys.slice(0, 2), [...'aXcdefg'])
    await refused(verifyHead(committee, later, await forked.head(3)), 'consistency', /does not extend/)
    await refused(
      verifyHead(committee, await honest.head(), await forked.head()),
      'consistency',
      /does not extend/,
    )
    await refused(verifyHead(committee, later, await honest.head(4)), 'consistency', /since 4/)
    await refused(verifyHead(committee, await honest.head(), earlier), 'consistency', /since 3/)
    await refused(verifyHead(committee, earlier, later), 'consistency', /swapped/)
    await refused(verifyHead(committee, later), 'consistency', /earlier head too/)
    await refused(
      verifyHead(committee, later, await signing(first, [keys[0]], ENTRIES).head(3)),
      'signatures',
      /earlier/,
    )
  })

  test('extends one from before a change of members, from either committee file', async () => {
    const second = await handOver(first, await seat(await newKeys(4)), 3)
    const later = await signing(second, second.keys, ENTRIES).extension(3)
    for (const { committee } of [first, second]) await verifyHead(committee, later, await honest.head(3))
  })

  test('is no proof of a value, and a decision is no head', async () => {
    await refused(verify(committee, await honest.head(), VALUE), 'malformed', /head/)
    await refused(verifyHead(committee, await honest.decision('x', VALUE)), 'malformed', /decision/)
  })
})

test('the stored proofs of format 1 hold', async () => {
  const read = (name) => readFileSync(new URL(`../fixtures/proofs/${name}`, import.meta.url))
  const committee = JSON.parse(read('committee.json'))
  expect(await verify(committee, read('decision.proof'), VALUE)).toMatchObject({ id: 'block 7' })
  expect(await verify(committee, read('entry.tlog-proof'), VALUE)).toMatchObject({ index: 2 })
  expect(await verifyHead(committee, read('later.head'), read('earlier.head'))).toMatchObject({ length: 7 })
  expect(`${verifierKeys(committee).join('\n')}\n`).toBe(read('keys.txt').toString())
})
