import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { generateKey } from '../../src/release/keys/generate.js';
import { onCleanUp, scratch } from './scratch.js';

/** A throwaway key in two files. */
export function newKey(name = 'Test key', lifetimeSeconds?: number) {
  return generateKey({ output: join(scratch(), 'key.asc'), name, lifetimeSeconds });
}

export type TestKey = Awaited<ReturnType<typeof newKey>>;

/** An empty GnuPG home, whose agent is stopped when the test file ends. */
export function newKeyring() {
  const env = { GNUPGHOME: scratch() };
  const options = { env: { ...process.env, ...env }, stdio: 'pipe' as const };
  onCleanUp(() => execFileSync('gpgconf', ['--kill', 'all'], options));

  function gpg(args: string[], input: string | Buffer = '') {
    const unattended = ['--batch', '--yes', '--pinentry-mode', 'loopback', '--passphrase', ''];
    return execFileSync('gpg', [...unattended, ...args], { ...options, input });
  }

  /** The primary key's fingerprint first, then those of its subkeys. */
  function fingerprints(name: string) {
    const listing = gpg(['--with-colons', '--list-keys', name]).toString();
    return [...listing.matchAll(/^fpr:+(\w+):/gm)].map(([, fingerprint]) => fingerprint);
  }

  function generate(name: string, { algorithm = 'ed25519', usage = 'sign', expires = 'never' } = {}) {
    gpg(['--quick-generate-key', name, algorithm, usage, expires]);
    return fingerprints(name)[0];
  }

  return { env, gpg, fingerprints, generate };
}
