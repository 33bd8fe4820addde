import * as z from 'zod';
import { UsageError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';

export const DEFAULT_CHANNEL = 'latest';

export const CHANNEL_NAME = /^[A-Za-z0-9][\w.-]{0,63}$/;
/** Of a group of slots. */
export const GROUP_NAME = CHANNEL_NAME;
export const NODE_NAME = /^[A-Za-z0-9_][\w.-]{0,199}$/;

export const versionSchema = z.string().regex(/^[0-9a-f]{32}$/);
/** The gem's versions may hold any letters and digits. */
export const anyVersionSchema = z.string().regex(/^[0-9A-Za-z]{32}$/);
export const sha256Schema = z.string().regex(/^[0-9a-f]{64}$/);
export const fingerprintSchema = z.string().regex(/^([0-9A-F]{40}|[0-9A-F]{64})$/);
/** What a signature covers. Half of a character is signed as U+FFFD is, so it could take that one's place unnoticed. */
export const signedStringSchema = z
  .string()
  .refine((text) => !/\p{Cs}/u.test(text), 'holds half of a character');
export const timeSchema = z.iso.datetime();
export const countSchema = z.int().nonnegative();

/** As `z.array`, but it stops at the first fault. That keeps one for each item, which can be gigabytes of them. */
export function listSchema<T>(item: z.ZodType<T>, most: number): z.ZodType<T[]> {
  return z
    .array(z.unknown())
    .max(most)
    .transform((values, context) => {
      const items: T[] = [];
      for (const value of values) {
        const { data, error } = item.safeParse(value);
        if (error !== undefined) {
          const { message = '', path = [] } = error.issues[0] ?? {};
          context.issues.push({ code: 'custom', input: value, message, path: [items.length, ...path] });
          return z.NEVER;
        }
        items.push(data);
      }
      return items;
    });
}

/** Enough of a version or commit for people to tell it from others. */
export function shortId(id: string): string {
  return id.slice(0, 12);
}

const SHORTEST_PREFIX = 4;

export function isVersionPrefix(text: string): boolean {
  return /^[0-9a-f]{1,32}$/i.test(text);
}

export function checkedPrefix(prefix: string): string {
  if (isVersionPrefix(prefix) && prefix.length >= SHORTEST_PREFIX) return prefix.toLowerCase();
  throw new UsageError(`"${prefix}" is not a version.`, {
    advice: `Give at least its first ${SHORTEST_PREFIX} hex digits, as "pupistry history" lists them.`,
  });
}

/** True for a relative path that cannot leave its directory: no empty, `.` or `..` segment, and no NUL. */
export function isInnerPath(path: string): boolean {
  return !path.includes('\0') && !/(?:^|\/)\.{0,2}(?:\/|$)/.test(path);
}

export function checkedChannel(name: string): string {
  if (CHANNEL_NAME.test(name)) return name;
  throw new UsageError(`"${excerpt(name)}" cannot be the name of a channel.`, {
    advice: 'Use up to 64 letters, digits, dots, hyphens and underscores, starting with a letter or digit.',
  });
}

/** As in `main@3f9c2a71be04`. */
export function describeOrigin({
  branch,
  commit,
  workingTree,
}: {
  branch: string;
  commit: string;
  workingTree?: true | undefined;
}): string {
  return `${branch}@${shortId(commit)}${workingTree ? ' (a working tree)' : ''}`;
}
