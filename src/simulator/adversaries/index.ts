/** The adversaries by name. Each draws its details from the seed, and its members act as one. */
import type { Adversary, Plan } from '../opponent.ts'
import type { Settings } from '../settings.ts'
import { badCoin, replayCoin } from './coins.ts'
import { badPadding, copyRoot, invalidValue, nonCodeword } from './dealers.ts'
import { falseFetch } from './fetch.ts'
import { corruptLeader } from './leader.ts'
import { noise } from './noise.ts'
import { crash, selective, silent, twins } from './omissions.ts'
import { corruptSymbols, resizeSymbols } from './symbols.ts'
import { flip, mirror, split } from './votes.ts'

export const PLANS: Record<Settings['adversary'], Plan<Adversary>> = {
  silent,
  crash,
  twins,
  selective,
  flip,
  split,
  mirror,
  'corrupt-symbols': corruptSymbols,
  'resize-symbols': resizeSymbols,
  'non-codeword': nonCodeword,
  'bad-padding': badPadding,
  'invalid-value': invalidValue,
  'copy-root': copyRoot,
  'bad-coin': badCoin,
  'replay-coin': replayCoin,
  'false-fetch': falseFetch,
  random: noise,
  'corrupt-leader': corruptLeader,
}
