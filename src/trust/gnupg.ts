// The user's GnuPG keyring and agent, through the gpg command.
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { type ProgramResult, findProgram, runProgram } from '../basics/program.js';
import { requireTrustedKeyPath } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { homeDirectory } from '../settings/values.js';
import { KEY_KINDS_ADVICE, type PublicKey, readKeys } from './public-keys.js';
import type { Content } from './signature.js';

export interface SecretKeyEntry {
  primary: string;
  /** The primary key and its subkeys. */
  parts: { fingerprint: string; canSign: boolean }[];
}

/** What in a GnuPG home holds keys, or can name a program to run or a file to write. */
const KEYRING_ENTRIES = [
  'pubring.kbx',
  'pubring.gpg',
  'public-keys.d',
  'private-keys-v1.d',
  'gpg.conf',
  'gpg-agent.conf',
  'common.conf',
];

export function requireTrustedKeyring(settings: Settings): void {
  const home = process.env.GNUPGHOME || join(homeDirectory(), '.gnupg');
  for (const name of ['', ...KEYRING_ENTRIES])
    requireTrustedKeyPath(settings, 'the GnuPG home', name === '' ? home : `${home}/${name}`);
}

function gpg(
  settings: Settings,
  args: readonly string[],
  input: Content | string = '',
): Promise<ProgramResult> {
  requireTrustedKeyring(settings);
  return runProgram(findProgram('gpg') ?? findProgram('gpg2') ?? 'gpg', ['--batch', '--no-armor', ...args], {
    input,
    installAdvice: 'Install GnuPG, or use key files: general.trusted_keys and build.signing_key_file.',
  });
}

export function hasGnupg(): boolean {
  return (findProgram('gpg') ?? findProgram('gpg2')) !== undefined;
}

/** The keys in the keyring that have, themselves or as a subkey, this id or fingerprint. */
export async function exportKeys(settings: Settings, digits: string): Promise<PublicKey[]> {
  const options = ['--export-options', 'export-minimal,no-export-attributes'];
  const { stdout } = await gpg(settings, ['--no-autostart', ...options, '--export', '--', `0x${digits}`]);
  if (stdout.length === 0) return [];
  try {
    return (await readKeys(stdout)).map((key) => key.toPublic());
  } catch (cause) {
    throw new PupistryError(
      `Cannot read the key ${digits} from the GnuPG keyring: ${(cause as Error).message}.`,
      { advice: KEY_KINDS_ADVICE, cause },
    );
  }
}

export async function listSecretKeys(settings: Settings): Promise<SecretKeyEntry[]> {
  const { stdout } = await gpg(settings, [
    '--with-colons',
    '--with-fingerprint',
    '--with-fingerprint',
    '--list-secret-keys',
  ]);
  const entries: SecretKeyEntry[] = [];
  let record: string[] = [];
  for (const fields of stdout
    .toString()
    .split('\n')
    .map((line) => line.split(':'))) {
    if (fields[0] === 'sec' || fields[0] === 'ssb') record = fields;
    if (fields[0] !== 'fpr') continue;
    const fingerprint = fields[9] ?? '';
    if (record[0] === 'sec') entries.push({ primary: fingerprint, parts: [] });
    // Fields 2, 12 and 15 are validity, capabilities, and "#" where the secret half is kept elsewhere.
    const canSign = !/[erdi]/.test(record[1] ?? '') && (record[11] ?? '').includes('s') && record[14] !== '#';
    entries.at(-1)?.parts.push({ fingerprint, canSign });
  }
  return entries;
}

/** `user` is a fingerprint; with a closing "!" gpg uses exactly that key and no subkey of it. */
export async function signDetached(settings: Settings, user: string, content: Content): Promise<Buffer> {
  // These overrule gpg.conf. A signature that expired would have nodes refuse the release as tampered with.
  const options = ['--no-textmode', '--digest-algo', 'SHA512', '--default-sig-expire', '0', '--output', '-'];
  const { exitCode, stdout, stderr } = await gpg(
    settings,
    [...options, '--local-user', user, '--detach-sign'],
    content,
  );
  if (exitCode === 0) return stdout;
  throw new PupistryError(`gpg could not sign with ${user.replace('!', '')}:\n${stderr.trim()}`, {
    advice:
      'Unlock the key in gpg-agent (for a prompt, export GPG_TTY=$(tty)), or set build.signing_key_file.',
  });
}
