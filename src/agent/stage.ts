import { randomBytes } from 'node:crypto';
import { lstat, mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { syncTree } from '../artifact/sync-tree.js';
import { PupistryError } from '../basics/errors.js';
import { syncDirectory, unlessMissing, withTemporaryDirectory } from '../basics/files.js';
import { shortId } from '../format/names.js';
import type { Tree } from '../format/node-state.js';
import { findEnvironmentFault } from '../puppet/environment-faults.js';
import { makeConfigurationPlain } from '../puppet/plain-configuration.js';
import { type Run, throwIfStopped } from './run.js';

/** A sound release that this node cannot run. Fetching it again would change nothing. */
export class UnusableReleaseError extends PupistryError {}

export type NewTree = Omit<Tree, 'directory' | 'rewritten' | 'inherited' | 'version'> & { version: string };

/** Has `unpack` make the environment's directory, checks it, and puts it safely on disk in releases/. */
export function stageTree(
  run: Run,
  tree: NewTree,
  unpack: (destination: string) => Promise<void>,
): Promise<Tree> {
  const { home, environment } = run;
  return withTemporaryDirectory(async (work) => {
    const root = join(work, 'release');
    await mkdir(root, 0o755);
    await unpack(join(root, environment));
    await refuseIfUnusable(run, tree.version, join(root, environment));
    const rewritten = await makeConfigurationPlain(join(root, environment));
    for (const name of Object.keys(rewritten)) {
      run.log.warn(
        `${name} starts with a byte-order mark, which Puppet misreads. Installing it as plain UTF-8.`,
      );
    }
    throwIfStopped(run);
    await syncTree(root);
    await mkdir(home.releases, { recursive: true, mode: 0o755 });
    // The name is taken when an edited tree is being replaced.
    const taken = (await unlessMissing(lstat(join(home.releases, tree.digest)))) !== undefined;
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
