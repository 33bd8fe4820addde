// A password's hashes. Salts come from the secret's seed, so every machine makes the same.
import { createHash, createHmac, pbkdf2Sync } from 'node:crypto';
import { PupistryError } from '../../basics/errors.js';
import { runProgram } from '../../basics/program.js';
import { isAscii } from '../../basics/text.js';
import type { HashFormat } from './names.js';
import { ALPHANUMERIC, type ValueOptions } from './options.js';

export const CRYPT_IDS = { md5crypt: '1', sha256crypt: '5', sha512crypt: '6' } as const;
export const SCRAM_ROUNDS = 4096;
export const ARGON2 = { memorySize: 65_536, iterations: 3, parallelism: 1, hashLength: 32 } as const;
/** openssl would hash only this much. */
const LONGEST_FOR_CRYPT = 256;
/** As in every implementation, the rest does not count. */
const BCRYPT_BYTES = 72;

const digest = (algorithm: string, content: string | Buffer): Buffer =>
  createHash(algorithm).update(content).digest();
const hmac = (key: string | Buffer, content: string): Buffer =>
  createHmac('sha256', key).update(content).digest();

export async function hashOf(
  format: HashFormat,
  password: string,
  seed: string,
  options: ValueOptions,
): Promise<string> {
  const salt = hmac(seed, `salt for ${format}`).subarray(0, 16);
  const letters = [...salt].map((byte) => ALPHANUMERIC.charAt(byte % ALPHANUMERIC.length)).join('');
  switch (format) {
    case 'mysql':
      return `*${digest('sha1', digest('sha1', password)).toString('hex').toUpperCase()}`;
    case 'sha1':
      // trocla's ends in a line feed, and files that hold it should not change.
      return `{SHA}${digest('sha1', password).toString('base64')}\n`;
    case 'ssha': {
      const text = options.salt ?? letters;
      return `{SSHA}${Buffer.concat([digest('sha1', password + text), Buffer.from(text)]).toString('base64')}`;
    }
    case 'md5crypt':
    case 'sha256crypt':
    case 'sha512crypt':
      return crypt(format, password, letters.slice(0, 8));
    case 'bcrypt': {
      const { bcrypt } = await import('./slow-hashes.js');
      const start = Buffer.from(password).subarray(0, BCRYPT_BYTES);
      return bcrypt({ password: start, salt, costFactor: options.cost ?? 12, outputType: 'encoded' });
    }
    case 'argon2': {
      const { argon2id } = await import('./slow-hashes.js');
      return argon2id({ ...ARGON2, password: Buffer.from(password), salt, outputType: 'encoded' });
    }
    case 'pgsql':
      if (options.username === undefined) return scram(password, salt);
      return `md5${digest('md5', password + options.username).toString('hex')}`;
  }
}

async function crypt(format: keyof typeof CRYPT_IDS, password: string, salt: string): Promise<string> {
  if (/[\0\r\n]/.test(password) || Buffer.byteLength(password) > LONGEST_FOR_CRYPT)
    throw new PupistryError(`${format} needs a password of one line and at most ${LONGEST_FOR_CRYPT} bytes.`);
  const id = CRYPT_IDS[format];
  const { exitCode, stdout, stderr } = await runProgram(
    'openssl',
    ['passwd', `-${id}`, '-salt', salt, '-stdin'],
    {
      input: `${password}\n`,
      installAdvice: `Install OpenSSL 1.1.1 or later, which makes ${format} hashes.`,
    },
  );
  const hash = stdout.toString().trim();
  if (exitCode === 0 && hash.startsWith(`$${id}$${salt}$`)) return hash;
  throw new PupistryError(`openssl could not make a ${format} hash: ${stderr.trim().split('\n')[0]}`, {
    advice: 'It needs OpenSSL 1.1.1 or later. LibreSSL will not do.',
  });
}

/** RFC 5802's keys, as PostgreSQL stores them. */
async function scram(password: string, salt: Buffer): Promise<string> {
  const salted = pbkdf2Sync(await prepared(password), salt, SCRAM_ROUNDS, 32, 'sha256');
  const keys = [digest('sha256', hmac(salted, 'Client Key')), hmac(salted, 'Server Key')];
  return `SCRAM-SHA-256$${SCRAM_ROUNDS}:${salt.toString('base64')}$${keys.map((key) => key.toString('base64')).join(':')}`;
}

/** PostgreSQL's clients normalise a password, and take it as it is where SASLprep forbids it. */
async function prepared(password: string): Promise<string> {
  if (isAscii(password)) return password;
  const { default: saslprep } = await import('@mongodb-js/saslprep');
  try {
    return saslprep(password) || password;
  } catch {
    return password;
  }
}
