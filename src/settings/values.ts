// The kinds of value that a setting can have. Each takes the text that the file holds, not YAML's
// guess at its type, so that a key id such as 01234567 or 1234E567 keeps its digits.
// An editor does see YAML's types, and `meta` tells settings.schema.json which of them to expect.
import { homedir, userInfo } from 'node:os';
import { resolve } from 'node:path';
import * as z from 'zod';
import { parseDuration } from '../basics/units.js';
import { isFalse, isTrue } from '../facts/scalars.js';

export const text = z.string({ error: 'must be one value, not a list or a map' });

export const flag = text
  .refine((value) => isTrue(value) || isFalse(value), 'must be true or false')
  .transform(isTrue)
  .meta({ kind: 'flag' });

export function matching(pattern: RegExp, rule: string): z.ZodString {
  return text.regex(pattern, rule);
}

export function wholeNumber(least: number, most: number): z.ZodType<number> {
  const rule = `must be a whole number from ${least} to ${most}`;
  return text
    .transform((value) => (/^\d+$/.test(value) ? Number(value) : -1))
    .refine((value) => value >= least && value <= most, rule)
    .meta({ kind: 'number', least, most });
}

/** In seconds. */
export function duration(least: string, most: string): z.ZodType<number> {
  const rule = `must be a number of seconds, or a time such as 90s, 5m, 2h or 7d, from ${least} to ${most}`;
  return text
    .transform((value) => parseDuration(value) ?? -1)
    .refine((value) => value >= (parseDuration(least) ?? 0) && value <= (parseDuration(most) ?? 0), rule)
    .meta({ kind: 'time', least, most });
}

export const httpUrl = text.refine(
  (value) => /^https?:\/\//i.test(value) && URL.canParse(value),
  'must be a URL that starts with http:// or https://',
);

/** A single value stands for a list of one. */
export function listOf<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.preprocess(
    (value) => (value === undefined ? [] : Array.isArray(value) ? (value as unknown[]) : [value]),
    z.array(item),
  );
}

export function orNull<T>(kind: z.ZodType<T>): z.ZodType<T | null> {
  return kind.nullable().default(null);
}

/** A key id or fingerprint, without the spaces and 0x that people paste. */
export function hexDigits(value: string): string {
  return value.replace(/^0x/i, '').replace(/\s+/g, '').toUpperCase();
}

export function pathFrom(directory: string): z.ZodType<string, string> {
  return text.transform((value) => resolvePath(directory, value));
}

export function resolvePath(directory: string, path: string): string {
  return resolve(directory, path.replace(/^~(?=\/|$)/, homeDirectory));
}

/** An unset or empty HOME means the passwd entry. */
export function homeDirectory(): string {
  return homedir() || userInfo().homedir;
}
