import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { UsageError, asExpectedError } from '../basics/errors.js';
import { MiB, formatBytes } from '../basics/units.js';

const LARGEST = 1 * MiB;

/** A key or a hiera.yaml that the user names. It may be a pipe, as `<(ssh-keyscan host)` is. */
export async function readSmallFile(file: string): Promise<Buffer> {
  const content = await buffer(createReadStream(file, { end: LARGEST })).catch((cause: unknown) => {
    const expected = asExpectedError(cause);
    if (expected === undefined) throw cause;
    throw new UsageError(`Cannot read ${file}: ${expected.message}`, { advice: expected.advice, cause });
  });
  if (content.length > LARGEST) throw new UsageError(`${file} is larger than ${formatBytes(LARGEST)}.`);
  return content;
}
