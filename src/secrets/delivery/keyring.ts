// The keys with which this workstation decrypts.
import { existsSync } from 'node:fs';
import { readSmallFile } from '../../basics/bounded-read.js';
import { sha256 } from '../../basics/digest.js';
import { UsageError } from '../../basics/errors.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import type { Identity } from '../file.js';
import { recipientsOf } from '../stanzas.js';
import type { Encryption } from './encrypted.js';
import type { EnvironmentSecrets, Share } from './environment-secrets.js';

export type Lock = 'secrets' | Encryption;

export interface Keyring extends Context {
  identity: Identity;
  /** Differs for other keys. */
  fingerprint: string;
}

export function locksOf(secrets: EnvironmentSecrets, shares: readonly Share[]): Lock[] {
  const locks = shares.flatMap(({ needs, encrypted }): Lock[] => [
    ...(needs.length > 0 ? (['secrets'] as const) : []),
    ...encrypted.flatMap(({ source }) => secrets.encrypted.get(source)?.encryption ?? []),
  ]);
  return [...new Set(locks)].sort();
}

/** Why these cannot be opened here, as in a pull request's job. A machine with an identity is meant to have every key. */
export function lackOfKeys({ build }: Settings, locks: readonly Lock[]): string | undefined {
  if (build.identity !== null) return undefined;
  if (locks.some((lock) => lock !== 'eyaml')) return 'build.identity is not set';
  const { eyaml } = build.decrypt;
  return locks.length === 0 || existsSync(eyaml ?? '')
    ? undefined
    : `there is no ${eyaml} (build.decrypt.eyaml)`;
}

/** Undefined when there is nothing to open. It refuses to do without a key, so that no stand-in reaches a machine. */
export async function openKeyring(
  context: Context,
  locks: readonly Lock[],
  readIdentity: (context: Context) => Promise<Identity>,
): Promise<Keyring | undefined> {
  const { settings, log } = context;
  if (locks.length === 0) return undefined;
  const lack = lackOfKeys(settings, locks);
  if (lack !== undefined) {
    throw new UsageError(`The data needs secrets, but ${lack}.`, {
      advice: 'Set it to the file of an operator\'s private key. "pupistry check" works without one.',
    });
  }
  const identity = await readIdentity(context);
  const eyaml = locks.includes('eyaml')
    ? sha256(await readSmallFile(settings.build.decrypt.eyaml ?? ''))
    : null;
  return { settings, log, identity, fingerprint: sha256(JSON.stringify([recipientsOf(identity), eyaml])) };
}
