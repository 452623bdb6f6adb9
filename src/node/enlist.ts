/** Makes the folder of a newcomer to a running committee. It talks to nobody. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { Committee } from '../committee/committee.ts'
import type { CommitteeMember } from '../committee/members.ts'
import { ownAddresses } from '../forming/form.ts'
import { FILES, holdsMember } from './folder/files.ts'
import { checkVacant, readMemberFolder, writeMemberFolder } from './folder/folder.ts'
import { FormingFile } from './folder/forming-file.ts'
import { fullAddresses } from './folder/newcomer.ts'
import { type FolderFormingOptions, startNode } from './forming.ts'

type EnlistOptions = Pick<FolderFormingOptions, 'listen' | 'announce' | 'apiPort' | 'name' | 'predicate'>

/** Keeps the key that `ocior id` has made in `dir`, if it has. */
export async function enlist(
  dir: string,
  committee: Committee,
  options: EnlistOptions,
): Promise<CommitteeMember> {
  if (holdsMember(dir)) {
    const { peerId, newcomer } = await readMemberFolder(dir)
    const who = newcomer ? `the newcomer ${fullAddresses(newcomer)[0]}` : `the member ${peerId}`
    throw new Error(`${dir} already holds ${who}. Start it with \`ocior run\`, or name a new folder.`)
  }
  await checkVacant(dir)
  const file = new FormingFile(dir)
  const before = await file.read()
  if (before?.state !== undefined) {
    throw new Error(`${dir} holds a ceremony in its ${FILES.forming}. Finish that, or name a new folder.`)
  }

  const privateKey = before?.privateKey ?? (await generateKeyPair('Ed25519'))
  // Only listening shows that the addresses work, and which ports and interfaces they stand for.
  const { node, listen } = await startNode(privateKey, [...options.listen], options)
  const { name, apiPort, predicate } = options
  const newcomer = { peerId: node.peerId.toString(), multiaddrs: ownAddresses(node), ...(name && { name }) }
  await node.stop()
  if (newcomer.multiaddrs.length === 0) {
    throw new Error(`The others cannot dial ${listen.join(' or ')}. Give --announce, or change --listen.`)
  }
  await writeMemberFolder(dir, { privateKey, committee, newcomer, listen, apiPort, predicate })
  await file.remove()
  return newcomer
}
