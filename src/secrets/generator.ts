// New values. Only the "secrets" commands make them.
import { randomBytes, randomInt } from 'node:crypto';
import { PupistryError } from '../basics/errors.js';
import { newSshKey, wireguardKey } from './formats/keys.js';
import type { KeyFormat } from './formats/names.js';
import {
  CHARSETS,
  type Options,
  type PasswordOptions,
  passwordOptions,
  sshKeyOptions,
} from './formats/options.js';

/** The formats that are not made from another. */
export type SourceFormat = 'plain' | KeyFormat;

export function newPassword({ length, charset }: Pick<PasswordOptions, 'length' | 'charset'>): string {
  const characters = CHARSETS[charset];
  let password = '';
  for (let last = ''; password.length < length;) {
    const next = characters.charAt(randomInt(characters.length));
    // Hiera would take it for the start of an interpolation.
    if (last + next === '%{') continue;
    password += last = next;
  }
  return password;
}

export async function newValue(format: SourceFormat, options: Options): Promise<string> {
  const password = passwordOptions(options);
  if (format === 'x509' || !password.random) {
    const reason = format === 'x509' ? 'certificates are not generated.' : 'its options say "random: false".';
    const flag = format === 'plain' ? '' : ` --format ${format}`;
    throw new PupistryError(reason, { advice: `Give the value to "pupistry secrets set KEY${flag}".` });
  }
  if (format === 'plain') return newPassword(password);
  return format === 'sshkey' ? newSshKey(sshKeyOptions(options)) : wireguardKey(randomBytes(32));
}

/** When a value that is made now is due to be made again. */
export function deadlineOf(options: Options): string | undefined {
  const { expires } = passwordOptions(options);
  return expires === undefined ? undefined : new Date(Date.now() + expires * 1000).toISOString();
}

/** What `newValue` makes with these options. */
export function describeNewValue(format: SourceFormat, options: Options): string {
  if (format === 'sshkey') return `an SSH key of type ${sshKeyOptions(options).type}`;
  if (format !== 'plain') return `a ${format} key`;
  const { length, charset } = passwordOptions(options);
  return `a password of length ${length}${charset === 'default' ? '' : `, from the character set "${charset}"`}`;
}
