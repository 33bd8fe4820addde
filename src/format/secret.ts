// A secret in a control repo: where its file lies, what it says in clear, and what it holds. docs/format.md describes it.
import * as z from 'zod';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { KiB } from '../basics/units.js';
import { SECRETS_DIRECTORY } from './data-package.js';

export const SECRET_FORMAT = 1;
const EXTENSION = '.age';

export const SECRET_LIMITS = {
  /** Of a key as its file's name spells it. */
  keyCharacters: 200,
  valueBytes: 64 * KiB,
  fileBytes: 512 * KiB,
  files: 20_000,
  formats: 32,
} as const;

/** Also fits the formats of a trocla store that we only keep. */
export const FORMAT_NAME = /^[a-z][a-z0-9_]{0,31}$/;

/** A leading dot hides a file, and Windows cannot check out these names. */
const AWKWARD_START = /^(\.|(con|prn|aux|nul|com\d|lpt\d)(\.|$))/;

const escaped = (character: string): string =>
  Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&');

/** Capitals are escaped too, so that no two names differ only by case. */
function nameOf(key: string): string {
  const name = key.replace(/[^a-z0-9_.-]/gu, escaped);
  return AWKWARD_START.test(name) ? escaped(name.charAt(0)) + name.slice(1) : name;
}

/** Why this cannot be a secret's key, if it cannot. */
export function keyProblem(key: string): string | undefined {
  const most = SECRET_LIMITS.keyCharacters;
  if (key === '') return 'it is empty';
  if (key.length > most || nameOf(key).length > most)
    return `it is longer than ${most} characters, where all but a-z, 0-9 and _.- count as three`;
  if (/[\p{C}\p{Zl}\p{Zp}\ufffd]/u.test(key)) return 'it holds a control or invisible character';
  return key === key.trim() ? undefined : 'it starts or ends with a space';
}

/** From the top of the control repo. */
export function secretPath(key: string): string {
  const problem = keyProblem(key);
  if (problem !== undefined)
    throw new PupistryError(`"${excerpt(key, 80)}" cannot be the key of a secret: ${problem}.`);
  return `${SECRETS_DIRECTORY}/${nameOf(key)}${EXTENSION}`;
}

/** Undefined for a path that `secretPath` never gives. */
export function keyOfPath(path: string): string | undefined {
  try {
    const key = decodeURIComponent(path.slice(SECRETS_DIRECTORY.length + 1, -EXTENSION.length));
    return secretPath(key) === path ? key : undefined;
  } catch {
    return undefined;
  }
}

const formatName = z.string().regex(FORMAT_NAME);
const recipient = z.string().regex(/^(age1[a-z0-9]{58}|ssh-ed25519 [A-Za-z0-9+/]{68})$/);
const shared = {
  format: z.literal(SECRET_FORMAT),
  /** Random. It is new whenever a value changes, and "rekey" keeps it. */
  revision: z.string().regex(/^[0-9a-f]{32}$/),
  /** When it is due for "secrets reset". Nothing happens by itself then. */
  expires: z.iso.datetime().optional(),
};

export const secretHeaderSchema = z.object({
  ...shared,
  /** Sorted. */
  formats: z.array(formatName).min(1).max(SECRET_LIMITS.formats),
  /** Sorted. */
  recipients: z.array(recipient).min(1),
  /** Those who are recipients no longer, each with the formats whose values have not changed since. */
  former: z.record(recipient, z.array(formatName)).optional(),
});

export const secretSchema = z.object({
  ...shared,
  key: z.string(),
  /** Random. Salts come from it. */
  seed: z.string().regex(/^[0-9a-f]{64}$/),
  values: z.record(formatName, z.string().min(1)),
  /** The hashes in `values` that were made from `plain`, each with the options that it was made for. */
  derived: z.record(formatName, z.string()).optional(),
});

/** What anyone can read. Only decrypting shows that it is true. */
export type SecretHeader = z.infer<typeof secretHeaderSchema>;
export type Secret = z.infer<typeof secretSchema>;
