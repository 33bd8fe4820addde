import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessAbsent } from '../../basics/files.js';
import { SHARING_FILE } from '../../format/data-package.js';
import { type WrittenRule, parseRules } from './rules-file.js';

/** Those of an environment that is laid out on disk; undefined if it has no pupistry/sharing.yaml. */
export async function readInstalledRules(directory: string): Promise<WrittenRule[] | undefined> {
  const content = await unlessAbsent(readFile(join(directory, SHARING_FILE)));
  return content && parseRules(content);
}
