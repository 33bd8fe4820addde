import { checkEntryPath } from '../../artifact/part-writer.js';
import { PupistryError } from '../../basics/errors.js';
import { parentsOf } from '../../basics/parents-of.js';
import { ARCHIVE_ROOT } from '../../format/artifact-index.js';
import { inHieracryptDirectory, readerLabel } from '../../format/data-package.js';
import { isConnectLevel } from '../../hiera/config.js';
import { type DataAccess, packagedFiles } from '../../hieracrypt/access.js';
import { CommitData } from '../../hieracrypt/commit-data.js';
import { whyForWorkstations } from '../../hieracrypt/find-data.js';
import { EnvironmentSecrets, needsKey } from '../../secrets/delivery/environment-secrets.js';
import { type Keyring, locksOf } from '../../secrets/delivery/keyring.js';
import { Supplier } from '../../secrets/delivery/supply.js';
import type { Context } from '../../settings/context.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import type { LinkedModule } from '../link-part.js';
import { tokensInModules } from './module-tokens.js';
import type { PackageCache } from './package-cache.js';
import { makePackages, planPackages } from './packages.js';
import type { PackageKeys, ProtectionRecord, Subject } from './protect.js';
import { secretWarnings, surveyCiphertext } from './secret-warnings.js';
import { accessWarnings, refuseIfDataIsMissed } from './warnings.js';

export interface Examined {
  record: ProtectionRecord;
  /** Makes the packages that have these keys. */
  encrypt(cache: PackageCache, keys: ReadonlySet<string>, keyring: Keyring | undefined): Promise<void>;
  /** Decrypts what nodes need, less the files with the `known` digests. Returns the digests of it all. */
  open(keyring: Keyring, known: ReadonlySet<string>): Promise<string[]>;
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
  refuseIfDataIsMissed(access);
  const data = await commit.read({ grants: access.grants });
  const control = await commit.files();
  const secrets = await EnvironmentSecrets.open(control, access, context.settings, data.contents);
  secrets?.refusePublicTokens();
  if (secrets?.path !== undefined) checkEntryPath(`${ARCHIVE_ROOT}/${environment}`, secrets.path);
  refuseModulesInTheWay(access, modules, secrets?.path === undefined ? paths : paths.add(secrets.path));
  const withheld = new Set([...access.withheld, ...workstationFiles(access)]);
  const planned = planPackages(access, data, secrets);
  const inModules = secrets?.path === undefined ? [] : await tokensInModules(context.settings, modules);
  for (const { grant, share } of planned) secrets?.refuseIfEmptyOn(grant, share, inModules);
  const shares = planned.flatMap(({ share }) => share ?? []);
  const ciphertext = surveyCiphertext(access, data.contents, context.settings);
  let supplier: Supplier | undefined;
  const supplierWith = (keyring: Keyring | undefined): Supplier | undefined =>
    (supplier ??= secrets && new Supplier(secrets, keyring));
  return {
    record: {
      omitted: [...withheld, ...emptiedDirectories({ ...access, withheld })],
      warnings: [
        ...accessWarnings(access),
        ...ciphertext.warnings,
        ...(secrets ? await secretWarnings(control, secrets, shares) : []),
      ],
      usesConnect: access.levels.some(isConnectLevel),
      decryptedBy: ciphertext.decryptedBy,
      keys: planned.map(({ root, key }) => [root, key]),
      ...(secrets && {
        secrets: {
          hasLevel: secrets.path !== undefined,
          locks: locksOf(secrets, shares),
          readers: planned.flatMap(({ grant, root, share }) =>
            share && needsKey(share) ? [[root, readerLabel(grant)]] : [],
          ),
        },
      }),
    },
    encrypt: (cache, keys, keyring) =>
      makePackages(
        cache,
        planned.filter(({ key }) => keys.has(key)),
        data,
        supplierWith(keyring),
      ),
    async open(keyring, known) {
      const opened = new Set<string>();
      for (const share of shares) {
        const digests = secrets?.digestsOf(share) ?? [];
        if (digests.some((digest) => !known.has(digest))) await supplierWith(keyring)?.open(share);
        for (const digest of digests) opened.add(digest);
      }
      return [...opened];
    },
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
  const data = await commit.read({ grants: access.grants });
  const secrets = await EnvironmentSecrets.open(
    await commit.files(),
    access,
    context.settings,
    data.contents,
  );
  return planPackages(access, data, secrets).map(({ root, key }) => [root, key]);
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

function workstationFiles({ tree, isPublic }: DataAccess): string[] {
  return tree.items
    .filter(
      ({ type, path }) => type !== 'directory' && whyForWorkstations(path) !== undefined && !isPublic(path),
    )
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
