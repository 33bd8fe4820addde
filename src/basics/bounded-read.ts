// Reading a file that may be huge, or a pipe that never ends.
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { PupistryError, UsageError, expectedOrThrow } from './errors.js';
import { MiB, formatBytes } from './units.js';

const LARGEST_SMALL_FILE = 1 * MiB;

/** Stops one byte past `limit`, which is enough for the caller to refuse the file. */
export async function readUpTo(file: string, limit: number): Promise<Buffer> {
  return Buffer.concat((await createReadStream(file, { end: limit }).toArray()) as Buffer[]);
}

/** One after another. `paths` start at `root`, and one that is larger than `limit` is refused. */
export async function readEach(root: string, paths: readonly string[], limit: number): Promise<Buffer[]> {
  const contents: Buffer[] = [];
  for (const path of paths) {
    const content = await readUpTo(join(root, path), limit);
    if (content.length > limit) throw new PupistryError(`${path} is larger than ${formatBytes(limit)}.`);
    contents.push(content);
  }
  return contents;
}

/** As `readUpTo`, for a file that the user names, so that a failure is bad usage. `name` is what the message calls it. */
export function readNamedFile(file: string, limit: number, name = file): Promise<Buffer> {
  return readUpTo(file, limit).catch((cause: unknown) => {
    const expected = expectedOrThrow(cause);
    throw new UsageError(`Cannot read ${name}: ${expected.message}`, { advice: expected.advice, cause });
  });
}

/** A key or a hiera.yaml that the user names. It may be a pipe, as `<(ssh-keyscan host)` is. */
export async function readSmallFile(file: string): Promise<Buffer> {
  const content = await readNamedFile(file, LARGEST_SMALL_FILE);
  if (content.length <= LARGEST_SMALL_FILE) return content;
  throw new UsageError(`${file} is larger than ${formatBytes(LARGEST_SMALL_FILE)}.`);
}
