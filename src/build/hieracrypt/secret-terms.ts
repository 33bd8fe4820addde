// On what terms one environment's nodes get their secrets in this build.
import { plural, someOf } from '../../basics/text.js';
import { isSecretBranch, originOfBranch } from '../../secrets/delivery/branches.js';
import { type Keyring, type Lock, lackOfKeys, openKeyring } from '../../secrets/delivery/keyring.js';
import type { Context } from '../../settings/context.js';
import { readOperatorKeys } from '../../workstation/operator-keys.js';
import type { Subject } from './protect.js';

const NAMED = 5;

export type Terms =
  { kind: 'decrypt'; keyring: Keyring | undefined } | { kind: 'withhold' | 'standIn'; reason: string };

export async function decideTerms(
  context: Context,
  subject: Subject,
  locks: readonly Lock[],
): Promise<Terms> {
  const { settings } = context;
  const { branch, workingTree, nameIsAssumed = false } = subject;
  const lack = lackOfKeys(settings, locks);
  // Were this to withhold, a push by someone who forgot the setting would leave the whole fleet without packages.
  if (settings.build.secret_branches.length === 0)
    return {
      kind: 'standIn',
      reason: [lack, 'build.secret_branches names no branch to decrypt'].filter(Boolean).join(', and '),
    };
  const origin = { ...originOfBranch(branch), workingTree };
  if (nameIsAssumed)
    return {
      kind: 'withhold',
      reason: 'this working tree is on no known branch to match with build.secret_branches',
    };
  if (!(await isSecretBranch(settings, origin)))
    return { kind: 'withhold', reason: 'it is not in build.secret_branches' };
  return lack === undefined
    ? { kind: 'decrypt', keyring: await openKeyring(context, locks, readOperatorKeys) }
    : { kind: 'standIn', reason: lack };
}

export function termsWarnings(terms: Terms, readers: readonly string[]): string[] {
  if (terms.kind === 'decrypt') return [];
  return [
    terms.kind === 'withhold'
      ? `Since ${terms.reason}, no package goes to the ${plural(readers.length, 'node')} whose data needs secrets: ${someOf(readers, NAMED)}.`
      : `Since ${terms.reason}, its secrets are stand-ins. This build serves check, lookup and diff, and cannot be pushed.`,
  ];
}
