import { randomBytes } from 'node:crypto';
import { lstat, mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { syncTree } from '../artifact/sync-tree.js';
import type { TreeEntries } from '../artifact/tree-entry.js';
import { PupistryError } from '../basics/errors.js';
import { syncDirectory, unlessMissing, withTemporaryDirectory } from '../basics/files.js';
import { layOut } from '../environment/lay-out.js';
import { findEnvironmentFault } from '../environment/runnable.js';
import { shortId } from '../format/names.js';
import type { InstalledTree } from '../format/node-state.js';
import { linkedDirectory } from './installed.js';
import { type Run, throwIfStopped } from './run.js';

/** A sound release that this node cannot run. Fetching it again would change nothing. */
export class UnusableReleaseError extends PupistryError {}

export type NewTree = Omit<InstalledTree, 'directory' | 'rewritten' | 'inherited' | 'version'> & {
  version: string;
};

/** Lays the environment out, checks it, and puts it safely on disk in releases/. */
export function stageTree(run: Run, tree: NewTree, entries: TreeEntries): Promise<InstalledTree> {
  const { home, environment } = run;
  return withTemporaryDirectory(async (work) => {
    const root = join(work, 'release');
    await mkdir(root, 0o755);
    const rewritten = await layOut(entries, join(root, environment), run.log);
    await refuseIfUnusable(run, tree.version, join(root, environment));
    throwIfStopped(run);
    await syncTree(root);
    await mkdir(home.releases, { recursive: true, mode: 0o755 });
    // The name is taken when an edited tree, or its edited live copy, is being replaced.
    const taken =
      (await unlessMissing(lstat(join(home.releases, tree.digest)))) !== undefined ||
      (await linkedDirectory(home, environment)) === tree.digest;
    const directory = taken ? `${tree.digest}-${randomBytes(4).toString('hex')}` : tree.digest;
    await rename(root, join(home.releases, directory));
    await syncDirectory(home.releases);
    return { ...tree, directory, rewritten, inherited: false };
  }, home.work);
}

async function refuseIfUnusable(run: Run, version: string, directory: string): Promise<void> {
  const fault = await findEnvironmentFault(run.settings, directory, run.flags.manifests);
  if (fault === undefined) return;
  throw new UnusableReleaseError(
    `Will not install release ${shortId(version)}: environment ${run.environment} ${fault.reason}.`,
    { advice: fault.advice },
  );
}
