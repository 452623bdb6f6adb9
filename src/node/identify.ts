/** A folder's peer ID, which a joiner may need before the ceremony, to get on the creator's list. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { holdsMember } from './folder/files.ts'
import { checkVacant, readMemberFolder } from './folder/folder.ts'
import { FormingFile } from './folder/forming-file.ts'

/** Makes the key if `dir` has none. */
export async function identify(dir: string): Promise<{ peerId: string; made: boolean }> {
  if (holdsMember(dir)) return { peerId: (await readMemberFolder(dir)).peerId, made: false }
  await checkVacant(dir)
  const file = new FormingFile(dir)
  const before = await file.read()
  const privateKey = before?.privateKey ?? (await generateKeyPair('Ed25519'))
  if (before === undefined) await file.write({ privateKey })
  return { peerId: peerIdFromPrivateKey(privateKey).toString(), made: before === undefined }
}
