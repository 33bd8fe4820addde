import { lstat, mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { PrivateKey } from 'openpgp';
import { UsageError } from '../../basics/errors.js';
import { syncDirectory, unlessMissing } from '../../basics/files.js';
import { formatTime } from '../../basics/units.js';
import { homeDirectory } from '../../settings/values.js';
import { expiryOf, fingerprintOf, nameOf } from '../../trust/public-keys.js';
import { PASSPHRASE_VARIABLE } from '../../trust/signer.js';

export interface NewKeyOptions {
  output?: string | undefined;
  name: string;
  email?: string | undefined;
  lifetimeSeconds?: number | undefined;
}

export interface GeneratedKey {
  fingerprint: string;
  name: string;
  expires: string | null;
  secretKeyFile: string;
  publicKeyFile: string;
  /** Whether the secret key has a passphrase. */
  locked: boolean;
}

/** Makes an Ed25519 key that GnuPG 2.1 and later can use too. It never replaces a file. */
export async function generateKey({
  output,
  name,
  email,
  lifetimeSeconds,
}: NewKeyOptions): Promise<GeneratedKey> {
  const secretKeyFile = resolve(output ?? join(homeDirectory(), '.pupistry', 'signing-key.asc'));
  const publicKeyFile = `${secretKeyFile.replace(/\.asc$/, '')}.pub.asc`;
  for (const file of [secretKeyFile, publicKeyFile]) {
    if (await unlessMissing(lstat(file))) {
      throw new UsageError(`${file} exists already.`, { advice: 'Choose another path with --output.' });
    }
  }
  const passphrase = process.env[PASSPHRASE_VARIABLE] || undefined;
  const openpgp = await import('openpgp');
  const { privateKey: plain } = await openpgp
    .generateKey({
      type: 'ecc',
      curve: 'ed25519Legacy',
      userIDs: [{ name, email }],
      subkeys: [],
      keyExpirationTime: lifetimeSeconds ?? 0,
      format: 'object',
    })
    .catch((cause: unknown) => {
      throw new UsageError(`Cannot make a key: ${(cause as Error).message}.`, {
        advice: 'Check --name and --email.',
        cause,
      });
    });
  await preferCommonHashes(plain);
  const publicKey = plain.toPublic();
  const privateKey =
    passphrase === undefined ? plain : await openpgp.encryptKey({ privateKey: plain, passphrase });
  await mkdir(dirname(secretKeyFile), { recursive: true, mode: 0o700 });
  await writeNewFile(secretKeyFile, privateKey.armor(), 0o600);
  await writeNewFile(publicKeyFile, publicKey.armor(), 0o644);
  await syncDirectory(dirname(secretKeyFile));
  const expires = await expiryOf(publicKey);
  return {
    fingerprint: fingerprintOf(publicKey),
    name: nameOf(publicKey),
    expires: expires && formatTime(expires),
    secretKeyFile,
    publicKeyFile,
    locked: passphrase !== undefined,
  };
}

/** The library always lists SHA-3 among a key's preferences, and "gpg --import" then warns and asks to edit the key. */
async function preferCommonHashes(key: PrivateKey): Promise<void> {
  const { config, enums } = await import('openpgp');
  const { user, selfCertification } = await key.getPrimaryUser();
  selfCertification.preferredHashAlgorithms = [enums.hash.sha512, enums.hash.sha256];
  // The library adds a fresh salt here, and refuses to find one.
  selfCertification.rawNotations = [];
  // Its published types leave out the arguments that a self-signature needs.
  const packet = selfCertification as unknown as { sign(...args: unknown[]): Promise<void> };
  await packet.sign(
    key.keyPacket,
    { userID: user.userID, key: key.keyPacket },
    key.getCreationTime(),
    false,
    config,
  );
}

async function writeNewFile(file: string, content: string, mode: number): Promise<void> {
  await writeFile(file, '', { flag: 'wx', mode });
  await writeFile(file, content, { flush: true }).catch(async (error: unknown) => {
    await rm(file, { force: true });
    throw error;
  });
}

export function describeGeneratedKey({
  fingerprint,
  secretKeyFile,
  publicKeyFile,
  locked,
}: GeneratedKey): string {
  return [
    `Made key ${fingerprint}.`,
    `  Secret: ${secretKeyFile} (${locked ? `locked with ${PASSPHRASE_VARIABLE}` : 'no passphrase'}; keep a backup)`,
    `  Public: ${publicKeyFile}`,
    '',
    'In the settings of every node and workstation:',
    '  general:',
    `    trusted_keys: ['${fingerprint}']`,
    'And on this workstation:',
    '  build:',
    `    signing_key_file: ${JSON.stringify(secretKeyFile)}`,
    '',
    'If you are joining a fleet that exists, leave trusted_keys as it is. Send the public file to',
    'whoever has the fleet\'s key, who gives it to "pupistry keys add".',
  ].join('\n');
}
