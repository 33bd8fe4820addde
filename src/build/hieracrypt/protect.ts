// HieraCrypt's share of a build: what to keep out of an environment, and the packages that take its place.
import { compareBytes } from '../../basics/text.js';
import type { Part } from '../../format/artifact-index.js';
import type { Context } from '../../settings/context.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { LinkedModule } from '../link-part.js';
import { PackageCache } from './package-cache.js';

export interface Protection {
  /** The files, symlinks and directories of the control repo that stay out of the artifact. */
  omitted: string[];
  warnings: string[];
  packages: Part[];
}

export interface ProtectionRecord extends Omit<Protection, 'packages'> {
  packageKeys: string[];
}

/** An unchanged environment is answered from the cache, without reading a node file or loading a cipher. */
export async function protectEnvironment(
  context: Context,
  environment: string,
  tree: CommitTree,
  modules: readonly LinkedModule[],
): Promise<Protection> {
  const { settings } = context;
  const cache = new PackageCache(settings);
  const records = new RecordCache<ProtectionRecord>(settings);
  const placed = modules.map(({ path, shared }) => [path, shared.part.digest]);
  const key = ['hieracrypt', environment, tree.key, placed, settings.build.hieracrypt_public];
  let record = records.get(key);
  if (record === undefined || record.packageKeys.some((own) => cache.find(own) === undefined)) {
    const { encryptEnvironment } = await import('./encrypt.js');
    record = await encryptEnvironment(context, cache, { environment, tree, modules });
    records.set(key, record);
  }
  const { omitted, warnings, packageKeys } = record;
  const packages = packageKeys.flatMap((own) => cache.find(own) ?? []);
  return { omitted, warnings, packages: packages.sort((one, other) => compareBytes(one.root, other.root)) };
}
