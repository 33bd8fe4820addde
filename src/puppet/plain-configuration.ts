// With a byte-order mark, Puppet rejects environment.conf, and reads only the first line of hiera.yaml: it then runs
// with no data and calls that success. So a node keeps these two files as plain UTF-8.
import { lstat, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ANYWHERE, decodeText, hasByteOrderMark } from '../basics/decode.js';
import { digestFile, sha256 } from '../basics/digest.js';
import { unlessAbsent, writeFileAtomic } from '../basics/files.js';
import { LARGEST_CONFIGURATION } from './environment.js';

const CONFIGURATION_FILES = ['environment.conf', 'hiera.yaml'];

/** Rewrites those that have a mark, and refuses what is not text. Returns their names, each with the SHA-256 that it now has. */
export async function makeConfigurationPlain(directory: string): Promise<Record<string, string>> {
  const rewritten: Record<string, string> = {};
  for (const name of CONFIGURATION_FILES) {
    const file = join(directory, name);
    const status = await unlessAbsent(lstat(file));
    if (status?.isFile() !== true || status.size > LARGEST_CONFIGURATION) continue;
    const bytes = await readFile(file);
    const text = decodeText(bytes, { file: name, tolerate: ANYWHERE });
    if (!hasByteOrderMark(bytes)) continue;
    await writeFileAtomic(file, text, { mode: status.mode & 0o777, durable: false });
    rewritten[name] = sha256(text);
  }
  return rewritten;
}

/** The differences between a tree and its release, less those that `makeConfigurationPlain` made. */
export async function withoutRewrites(
  differences: readonly string[],
  directory: string,
  rewritten: Readonly<Record<string, string>>,
): Promise<string[]> {
  const ours: string[] = [];
  for (const [name, digest] of Object.entries(rewritten)) {
    const line = `${name}: changed`;
    if (differences.includes(line) && (await digestFile(join(directory, name))).sha256 === digest)
      ours.push(line);
  }
  return differences.filter((line) => !ours.includes(line));
}
