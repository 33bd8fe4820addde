// With a byte-order mark, Puppet rejects environment.conf, and reads only the first line of hiera.yaml: it then runs
// with no data and calls that success. So a node keeps these two files as plain UTF-8.
import { lstat, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { hasByteOrderMark } from '../basics/decode.js';
import { sha256 } from '../basics/digest.js';
import { unlessAbsent, writeFileAtomic } from '../basics/files.js';
import { ENVIRONMENT_CONF, HIERARCHY_FILE } from '../format/environment-layout.js';
import { LARGEST_CONFIGURATION, decodeConfiguration } from '../puppet/configuration.js';

const CONFIGURATION_FILES = [ENVIRONMENT_CONF, HIERARCHY_FILE];

/** Rewrites those that have a mark, and refuses what is not text. Returns their names, each with the SHA-256 that it now has. */
export async function makeConfigurationPlain(directory: string): Promise<Record<string, string>> {
  const rewritten: Record<string, string> = {};
  for (const name of CONFIGURATION_FILES) {
    const file = join(directory, name);
    const status = await unlessAbsent(lstat(file));
    if (status?.isFile() !== true || status.size > LARGEST_CONFIGURATION) continue;
    const bytes = await readFile(file);
    const text = decodeConfiguration(bytes, name);
    if (!hasByteOrderMark(bytes)) continue;
    await writeFileAtomic(file, text, { mode: status.mode & 0o777, durable: false });
    rewritten[name] = sha256(text);
  }
  return rewritten;
}
