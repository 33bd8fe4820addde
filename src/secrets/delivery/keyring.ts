// The keys with which this workstation decrypts.
import { sha256 } from '../../basics/digest.js';
import { UsageError } from '../../basics/errors.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import { type Encryption, FileDecrypter, canDecrypt, readEyamlKey } from '../decrypt/files.js';
import type { Identity } from '../file.js';
import { recipientsOf } from '../stanzas.js';
import type { EnvironmentSecrets, Share } from './environment-secrets.js';

export type Lock = 'secrets' | Encryption;

export interface Keyring {
  identity: Identity;
  files: FileDecrypter;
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

/** Why these cannot be opened here, as in a pull request's job. */
export function lackOfKeys(settings: Settings, locks: readonly Lock[]): string | undefined {
  const { identity, decrypt } = settings.build;
  const shut = locks.filter((lock) => (lock === 'secrets' ? identity === null : !canDecrypt(settings, lock)));
  if (shut.some((lock) => lock !== 'eyaml')) return 'build.identity is not set';
  return shut.length > 0 ? `there is no ${decrypt.eyaml} (build.decrypt.eyaml)` : undefined;
}

/** Undefined when there is nothing to open. It refuses to do without a key, so that no stand-in reaches a machine. */
export async function openKeyring(
  context: Context,
  locks: readonly Lock[],
  readIdentity: (context: Context) => Promise<Identity>,
): Promise<Keyring | undefined> {
  if (locks.length === 0) return undefined;
  const lack = lackOfKeys(context.settings, locks);
  if (lack !== undefined) {
    throw new UsageError(`The data needs secrets, but ${lack}.`, {
      advice: 'Name the file of the private key in that setting. "pupistry check" works without one.',
    });
  }
  const identity = await readIdentity(context);
  const eyaml = locks.includes('eyaml') ? (await readEyamlKey(context)).export({ format: 'jwk' }).n : null;
  return {
    identity,
    files: new FileDecrypter(context, () => Promise.resolve(identity)),
    fingerprint: sha256(JSON.stringify([recipientsOf(identity), eyaml])),
  };
}
