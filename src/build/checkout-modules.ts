import { join } from 'node:path';
import { readUpTo } from '../basics/bounded-read.js';
import { unlessAbsent } from '../basics/files.js';
import { filesInDirectory } from '../puppetfile/files.js';
import { PUPPETFILE } from '../puppetfile/sources.js';
import { readPuppetfile } from '../puppetfile/read.js';
import type { Context } from '../settings/context.js';
import { parseLock } from './lock/lock-file.js';
import { LARGEST_LOCK, LOCK_FILE } from './lock/names.js';
import { environmentOfCheckout } from './working-tree.js';

/** The names of the modules that a build of this checkout would install. It fetches nothing. */
export async function modulesOfCheckout(context: Context, root: string): Promise<string[]> {
  const { build } = context.settings;
  const files = filesInDirectory(root);
  if (!build.puppetfile || (await files.kindOf(PUPPETFILE)) !== 'file') return [];
  const lock = await unlessAbsent(readUpTo(join(root, LOCK_FILE), LARGEST_LOCK));
  const name = await environmentOfCheckout(context, root, undefined);
  const { modules } = await readPuppetfile(await files.read(PUPPETFILE), {
    fileName: PUPPETFILE,
    files,
    environment: { name, branch: name },
    locked: lock !== undefined,
    allowedVariables: build.puppetfile_env,
    variables: process.env,
    log: context.log,
  });
  return [...modules, ...(lock ? parseLock(lock).modules : [])].map((module) => module.name);
}
