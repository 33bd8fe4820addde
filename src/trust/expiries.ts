// Everything with a date that an accepted statement rests on.
import { type Expiry, expiryAt, listExpiry, statementExpiry } from '../format/expiry.js';
import type { Accepted } from './accept.js';
import { knownCopies } from './anchors.js';
import { latestCertified } from './known-keys.js';
import { type PublicKey, expiryOf, findSubkey, fingerprintOf } from './public-keys.js';
import { type TrustInputs, type TrustedList, rememberedList } from './signers.js';

/** `inputs.memory` is as it is once the statement has been accepted. */
export async function channelExpiries(
  { statement, signer, signingKey }: Accepted,
  inputs: TrustInputs,
): Promise<Expiry[]> {
  if (signer === null) return statementExpiry(statement);
  const copies = await knownCopies(signer, inputs.anchors, inputs.memory);
  const list = await rememberedList(inputs);
  return [
    ...statementExpiry(statement),
    ...(await keyExpiries(copies, signingKey ?? signer, inputs.now)),
    ...(list?.list.fleet === statement.fleet ? await listExpiries(list, inputs) : []),
  ];
}

/** Nothing rests on a list that names nobody. */
export async function listExpiries(
  { list, key, signer, signingKey }: TrustedList,
  { anchors, memory, now }: TrustInputs,
): Promise<Expiry[]> {
  if (list.keys.length === 0) return [];
  const copies = [key, ...(await knownCopies(signer, anchors, memory))];
  return [...listExpiry(list), ...(await keyExpiries(copies, signingKey, now, 'list'))];
}

/** Of a key, and of the subkey that it would sign with now. */
export async function signerExpiries(key: PublicKey, now: Date): Promise<Expiry[]> {
  return keyExpiries([key], fingerprintOf(await key.getSigningKey(undefined, now).catch(() => key)), now);
}

/** As nodes judge them: by the owner's latest word among the copies of one key. */
async function keyExpiries(
  copies: readonly PublicKey[],
  signingKey: string,
  now: Date,
  signs: 'statement' | 'list' = 'statement',
): Promise<Expiry[]> {
  if (copies[0] === undefined) return [];
  const primary = fingerprintOf(copies[0]);
  const [prefix, role, command] =
    signs === 'list' ? ['list_', ', which signed the signers list,', 'keys renew'] : ['', '', 'renew'];
  const expiries: Expiry[] = [];
  for (const fingerprint of new Set([primary, signingKey])) {
    const copy = await latestCertified(copies, fingerprint, now);
    const part = copy && findSubkey(copy, fingerprint);
    const expires = part && (await expiryOf(part));
    if (!expires) continue;
    const [kind, subkey] = fingerprint === primary ? ['key', ''] : ['subkey', ` ${fingerprint}`];
    const advice =
      `Have its holder run "gpg --quick-set-expire ${primary} 1y${subkey}", export it again if it is kept in a file, ` +
      `and run "pupistry ${command}".`;
    const subject = `The ${kind} ${fingerprint}${role}`;
    expiries.push(expiryAt({ what: `${prefix}${kind}`, subject, advice }, expires));
  }
  return expiries;
}
