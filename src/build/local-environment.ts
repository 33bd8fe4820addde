import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readEnvironment } from '../artifact/read-part.js';
import { layOut } from '../environment/lay-out.js';
import type { Context } from '../settings/context.js';
import { withCache } from '../sources/cache-turns.js';
import { pruneCache } from './cache-upkeep.js';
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
    const layout = await resolveWorkingTree({ ...context, offline, local: true }, scratch, tree);
    const { name, branch, commit } = layout;
    const path = join(environmentsDirectory, name);
    await mkdir(environmentsDirectory, { recursive: true, mode: 0o700 });
    await layOut(readEnvironment(layout, partsDirectory(context.settings)), path, context.log);
    if (!offline) await pruneCache(context);
    return { name, path, branch, commit };
  });
}
