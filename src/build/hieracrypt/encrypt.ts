import { checkEntryPath } from '../../artifact/part-writer.js';
import { PupistryError } from '../../basics/errors.js';
import { parentsOf } from '../../basics/parents-of.js';
import { ARCHIVE_ROOT } from '../../format/artifact-index.js';
import { inHieracryptDirectory } from '../../format/data-package.js';
import { FACTS_DIRECTORY } from '../../format/environment-layout.js';
import { type DataAccess, packagedFiles } from '../../hieracrypt/access.js';
import { CommitData } from '../../hieracrypt/commit-data.js';
import type { Context } from '../../settings/context.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import type { LinkedModule } from '../link-part.js';
import type { PackageCache } from './package-cache.js';
import { makePackages, planPackages } from './packages.js';
import type { PackageKeys, ProtectionRecord, Subject } from './protect.js';
import { accessWarnings, lfsWarnings, refuseIfDataIsMissed } from './warnings.js';

/** What `check` compiles with. They tell each node's addresses and role, and no node needs them. */
const FACTS = `${FACTS_DIRECTORY}/`;

export interface Examined {
  record: ProtectionRecord;
  /** Makes the packages that have these keys. */
  encrypt(cache: PackageCache, keys: ReadonlySet<string>): Promise<void>;
}

export async function examineEnvironment(
  context: Context,
  { branch: { environment }, tree, modules }: Subject,
): Promise<Examined> {
  const commit = new CommitData(tree, environment, context.settings);
  const access = await commit.access();
  const readings = access.grants.flatMap((grant) => packagedFiles(access, grant));
  const paths = new Set(readings.map(({ path }) => path));
  for (const path of paths) checkEntryPath(`${ARCHIVE_ROOT}/${environment}`, path);
  refuseModulesInTheWay(access, modules, paths);
  refuseIfDataIsMissed(access);
  const data = await commit.read({ grants: access.grants });
  const withheld = new Set([...access.withheld, ...factsFiles(access)]);
  const planned = planPackages(access, data);
  return {
    record: {
      omitted: [...withheld, ...emptiedDirectories({ ...access, withheld })],
      warnings: [...accessWarnings(access), ...lfsWarnings(data.contents)],
      keys: planned.map(({ root, key }) => [root, key]),
    },
    encrypt: (cache, keys) =>
      makePackages(
        cache,
        planned.filter(({ key }) => keys.has(key)),
        data,
      ),
  };
}

/** For a commit that was built before. */
export async function packageKeysOf(
  context: Context,
  environment: string,
  tree: CommitTree,
): Promise<PackageKeys> {
  const commit = new CommitData(tree, environment, context.settings);
  const access = await commit.access();
  return planPackages(access, await commit.read({ grants: access.grants })).map(({ root, key }) => [
    root,
    key,
  ]);
}

function refuseModulesInTheWay(
  { rules }: DataAccess,
  modules: readonly LinkedModule[],
  packaged: ReadonlySet<string>,
): void {
  for (const { path: root } of modules) {
    if (inHieracryptDirectory(root))
      throw new PupistryError(`Puppetfile: ${root} is in a directory that HieraCrypt needs.`);
    const replaced = rules.reachesInto(root)
      ? [...packaged].find((path) => path.startsWith(`${root}/`))
      : undefined;
    if (replaced !== undefined)
      throw new PupistryError(`${replaced} is data, but the Puppetfile puts a module in its place.`);
  }
}

function factsFiles({ tree, isPublic }: DataAccess): string[] {
  return tree.items
    .filter(({ type, path }) => type !== 'directory' && path.startsWith(FACTS) && !isPublic(path))
    .map(({ path }) => path);
}

/** Their names tell of the data too, and a gem node cannot put its data where a directory is. */
function emptiedDirectories({ tree, withheld, rules }: DataAccess): string[] {
  const parents = new Set(tree.items.flatMap(({ path }) => parentsOf(path)));
  // A directory with nothing in it is a git submodule.
  const kept = tree.items.filter(({ type, path }) =>
    type === 'directory' ? !parents.has(path) && rules.levelOf(path) === undefined : !withheld.has(path),
  );
  const needed = new Set(kept.flatMap(({ path }) => [...parentsOf(path), path]));
  return tree.items
    .filter(({ type, path }) => type === 'directory' && !needed.has(path))
    .map(({ path }) => path);
}
