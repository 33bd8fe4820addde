// The formats in which a secret can be asked for. They have trocla's names and options.
import { PupistryError } from '../../basics/errors.js';
import { didYouMean } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';

/** These follow from `plain`. */
export const HASH_FORMATS = [
  'mysql',
  'sha1',
  'ssha',
  'md5crypt',
  'sha256crypt',
  'sha512crypt',
  'bcrypt',
  'argon2',
  'pgsql',
] as const;
/** These stand alone, and hold a private key. */
export const KEY_FORMATS = ['sshkey', 'wireguard', 'x509'] as const;
export const FORMATS = ['plain', ...HASH_FORMATS, ...KEY_FORMATS] as const;

export type HashFormat = (typeof HASH_FORMATS)[number];
export type KeyFormat = (typeof KEY_FORMATS)[number];
export type Format = (typeof FORMATS)[number];

export function isFormat(name: string): name is Format {
  return (FORMATS as readonly string[]).includes(name);
}

export function isHashFormat(name: string): name is HashFormat {
  return (HASH_FORMATS as readonly string[]).includes(name);
}

export function isKeyFormat(name: string): name is KeyFormat {
  return (KEY_FORMATS as readonly string[]).includes(name);
}

export function checkFormat(name: string): Format {
  if (isFormat(name)) return name;
  throw unknownName('format', name, FORMATS);
}

export function unknownName(what: string, name: string, known: readonly string[]): PupistryError {
  return new PupistryError(`there is no ${what} "${excerpt(name, 60)}".`, {
    advice: didYouMean(name, known) ?? `Use one of ${known.join(', ')}.`,
  });
}

/** Whether a secret that holds these formats can be had in this one. */
export function canGive(held: readonly string[], format: string): boolean {
  return held.includes(format) || (isHashFormat(format) && held.includes('plain'));
}
