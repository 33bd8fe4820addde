// Packages are encrypted with age. For the gem's certificates they are S/MIME, which only the openssl command can do.
import { type KeyObject, randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { type ProgramResult, runProgram } from '../basics/program.js';
import type { Cipher } from '../format/data-package.js';
import type { PrivateKey } from './private-key.js';
import type { PublicKey } from './public-key.js';

const PASSPHRASE_VARIABLE = 'PUPISTRY_OPENSSL_PASSPHRASE';
const installAdvice =
  'Install openssl, which the certificates of the Ruby gem need, or enrol with an Ed25519 key.';

export function cipherFor({ type }: PublicKey): Cipher {
  return type === 'x509' ? 'smime' : 'age';
}

/** Each call gives other bytes. */
export async function encrypt(plaintext: Buffer, key: PublicKey): Promise<Buffer> {
  if (cipherFor(key) === 'smime') return encryptSmime(plaintext, key.recipient);
  return encryptToRecipients(plaintext, [key.recipient]);
}

/** One age file, which each of them can open. */
export async function encryptToRecipients(plaintext: Buffer, recipients: readonly string[]): Promise<Buffer> {
  const { Encrypter } = await import('age-encryption');
  const encrypter = new Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  try {
    return Buffer.from(await encrypter.encrypt(plaintext));
  } catch (cause) {
    throw new PupistryError('nothing can be encrypted to its key.', { cause });
  }
}

/** Undefined when the package is not for this key. `scratch` is a private directory. */
export async function decrypt(
  ciphertext: Buffer,
  key: PrivateKey,
  scratch?: string,
): Promise<Buffer | undefined> {
  if (key.cipher === 'smime') {
    const { exitCode, stdout } = await withKey(key.key, ['smime', '-decrypt', '-inkey'], ciphertext, scratch);
    // S/MIME has no check of its own: the wrong key sometimes gives noise in place of an error.
    return exitCode === 0 && stdout.toString('hex', 0, 3) === '1f8b08' ? stdout : undefined;
  }
  const { Decrypter } = await import('age-encryption');
  const decrypter = new Decrypter();
  decrypter.addIdentity(key.identity);
  return decrypter.decrypt(ciphertext).then(
    (plaintext) => Buffer.from(plaintext),
    () => undefined,
  );
}

/** A self-signed certificate, which is how S/MIME names an RSA key. */
export async function certificateFor(key: KeyObject): Promise<string> {
  const args = ['req', '-new', '-x509', '-days', '36500', '-subj', '/CN=Pupistry', '-key'];
  return outputOf(await withKey(key, args, Buffer.alloc(0)), 'make a certificate').toString();
}

function encryptSmime(input: Buffer, certificate: string): Promise<Buffer> {
  return withTemporaryDirectory(async (directory) => {
    const file = join(directory, 'certificate.pem');
    await writeFile(file, `${certificate}\n`);
    const args = ['smime', '-encrypt', '-binary', '-aes256', file];
    return outputOf(
      await runProgram('openssl', args, { input, installAdvice }),
      'encrypt to its certificate',
    );
  });
}

/** openssl cannot read OpenSSH's format. The copy that it gets is locked, so one that a kill leaves is useless. */
function withKey(key: KeyObject, args: string[], input: Buffer, scratch?: string): Promise<ProgramResult> {
  return withTemporaryDirectory(async (directory) => {
    const file = join(directory, 'key.pem');
    const passphrase = randomBytes(32).toString('hex');
    const pem = key.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase });
    await writeFile(file, pem, { mode: 0o600 });
    return runProgram('openssl', [...args, file, '-passin', `env:${PASSPHRASE_VARIABLE}`], {
      input,
      env: { [PASSPHRASE_VARIABLE]: passphrase },
      installAdvice,
    });
  }, scratch);
}

function outputOf({ exitCode, stdout, stderr }: ProgramResult, task: string): Buffer {
  if (exitCode === 0) return stdout;
  throw new PupistryError(`openssl could not ${task}: ${stderr.trim().split('\n')[0]}`);
}
