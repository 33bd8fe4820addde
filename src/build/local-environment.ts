import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readEnvironment } from '../artifact/read-part.js';
import { layOut } from '../environment/lay-out.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { SECRETS_DIRECTORY } from '../format/data-package.js';
import type { EnvironmentSecrets } from '../secrets/delivery/environment-secrets.js';
import type { Context } from '../settings/context.js';
import { withCache } from '../sources/cache-turns.js';
import { pruneCache } from './cache-upkeep.js';
import type { Head } from './heads.js';
import { partsDirectory } from './part-cache.js';
import { realDirectory, resolveWorkingTree } from './working-tree.js';

export interface LocalBuildOptions {
  directory: string;
  /** The environment is written to a new directory in here. Its Hiera data is in clear. */
  environmentsDirectory: string;
  /** By default the checked-out branch, or else `agent.environment`. */
  environment?: string | undefined;
  offline?: boolean | undefined;
}

export interface LocalEnvironment {
  name: string;
  path: string;
  branch: string;
  commit: string;
  /** Undefined when the tree has none, and no files to decrypt. None of it is decrypted yet. */
  secrets: EnvironmentSecrets | undefined;
}

/** Lays a working tree out as a node would, with its Puppetfile's modules. It uses neither the store nor the last build. */
export async function writeLocalEnvironment(
  context: Context,
  options: LocalBuildOptions,
): Promise<LocalEnvironment> {
  const { environment, environmentsDirectory, offline = false } = options;
  const directory = realDirectory(options.directory);
  return withCache(context, async (scratch) => {
    const tree = { directory, environment, keep: false };
    let secrets: EnvironmentSecrets | undefined;
    const onLocalSecrets = async (head: Head): Promise<void> =>
      void (secrets = await readSecrets(context, head));
    const layout = await resolveWorkingTree(
      { ...context, offline, local: true, onLocalSecrets },
      scratch,
      tree,
    );
    const { name, branch, commit } = layout;
    const path = join(environmentsDirectory, name);
    await mkdir(environmentsDirectory, { recursive: true, mode: 0o700 });
    await layOut(readEnvironment(layout, partsDirectory(context.settings)), path, context.log);
    if (!offline) await pruneCache(context);
    return { name, path, branch, commit, secrets };
  });
}

async function readSecrets(
  { settings }: Context,
  { tree, branch }: Head,
): Promise<EnvironmentSecrets | undefined> {
  if (
    (await tree.findFile(HIERARCHY_FILE)) === undefined &&
    (await tree.walkTo(SECRETS_DIRECTORY)) === undefined
  )
    return undefined;
  const [{ CommitData }, { EnvironmentSecrets }] = await Promise.all([
    import('../hieracrypt/commit-data.js'),
    import('../secrets/delivery/environment-secrets.js'),
  ]);
  const commit = new CommitData(tree, branch.environment, settings);
  return EnvironmentSecrets.open(await commit.files(), await commit.access(), settings);
}
