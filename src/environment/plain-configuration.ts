// With a byte-order mark, Puppet rejects environment.conf, and reads only the first line of hiera.yaml: it then runs
// with no data and calls that success. So a node keeps these two files as plain UTF-8.
import { lstat, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeLeniently, hasByteOrderMark } from '../basics/decode.js';
import { sha256 } from '../basics/digest.js';
import { unlessAbsent, writeFileAtomic } from '../basics/files.js';
import { CONFIGURATION_FILES } from '../format/environment-layout.js';
import { LARGEST_CONFIGURATION } from '../puppet/configuration.js';

/** Rewrites those that have a mark. Returns their names, each with the SHA-256 that it now has. */
export async function makeConfigurationPlain(directory: string): Promise<Record<string, string>> {
  const rewritten: Record<string, string> = {};
  for (const name of CONFIGURATION_FILES) {
    const file = join(directory, name);
    const status = await unlessAbsent(lstat(file));
    if (status?.isFile() !== true || status.size > LARGEST_CONFIGURATION) continue;
    const bytes = await readFile(file);
    if (!hasByteOrderMark(bytes)) continue;
    const text = decodeLeniently(bytes);
    await writeFileAtomic(file, text, { mode: status.mode & 0o777, durable: false });
    rewritten[name] = sha256(text);
  }
  return rewritten;
}
