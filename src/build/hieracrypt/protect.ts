// HieraCrypt's share of a build: what to keep out of an environment, and the packages that take its place.
import { withoutCredentials } from '../../basics/address.js';
import { sha256 } from '../../basics/digest.js';
import { expectedOrThrow } from '../../basics/errors.js';
import { compareBytes } from '../../basics/text.js';
import type { Part } from '../../format/artifact-index.js';
import type { EnvironmentLayout } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import type { Keyring, Lock } from '../../secrets/delivery/keyring.js';
import type { Context } from '../../settings/context.js';
import type { Settings } from '../../settings/schema.js';
import type { Branch } from '../../sources/control-branches.js';
import { withCachedCommits } from '../../sources/git/cached-commits.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import { namesOfWanted } from '../../sources/git/complete/wanted.js';
import { RecordCache } from '../../sources/record-cache.js';
import type { LinkedModule } from '../link-part.js';
import type { Examined } from './encrypt.js';
import type { Donor, LivePackages } from './live-packages.js';
import { PackageCache, WITH_SECRETS } from './package-cache.js';

/** Raise it whenever a commit would give any node other files or another record, or a package is packed in another way. */
const PACKAGING_METHOD = 1;
/** The same, for what secrets and decrypted files add. */
const SECRETS_METHOD = 1;
/** And for what Connect files include. An earlier release's packages of the same commit lack that. */
const CONNECT_METHOD = 1;

export interface ProtectingContext extends Context {
  /** Absent when there is no store to take packages from. */
  livePackages?: LivePackages | undefined;
  /** Take no package from anywhere. */
  reencrypt?: boolean | undefined;
}

export interface Protection extends Pick<EnvironmentLayout, 'decryptedBy'> {
  /** The files, symlinks and directories of the control repo that stay out of the artifact. */
  omitted: string[];
  warnings: string[];
  packages: Part[];
  packaging: string;
  hasSecretsLevel: boolean;
  /** The nodes and groups that get no package, since the branch may not be decrypted. */
  denied?: string[];
  /** Why some packages are stand-ins, if they are. */
  standIns?: string;
}

/** Each package's place in the tarball, and its key in the `PackageCache`. */
export type PackageKeys = [root: string, key: string][];

export interface ProtectionRecord extends Pick<Protection, 'omitted' | 'warnings' | 'decryptedBy'> {
  keys: PackageKeys;
  usesConnect?: boolean;
  /** Absent for an environment with nothing to decrypt or answer. No key and no branch's name has a say in it. */
  secrets?: { hasLevel: boolean; locks: Lock[]; readers: [root: string, label: string][] };
}

export interface Subject {
  branch: Branch;
  tree: CommitTree;
  modules: readonly LinkedModule[];
  workingTree?: boolean | undefined;
  nameIsAssumed?: boolean | undefined;
  /** Asks the branch's remote for a commit that the cache lacks. */
  fetchCommit: (id: string, subdirectory?: string) => Promise<void>;
}

/**
 * A live package comes before one of this cache's, or colleagues would undo each other's ciphertext. An unchanged
 * environment is answered without reading a node file or loading a cipher.
 */
export async function protectEnvironment(context: ProtectingContext, subject: Subject): Promise<Protection> {
  const { settings, log, reencrypt = false } = context;
  const { environment } = subject.branch;
  const records = new RecordCache<ProtectionRecord>(settings);
  const placed = subject.modules.map(({ path, shared }) => [path, shared.part.digest]);
  const recordKey = ['protection', environment, subject.tree.key, placed, packagingOf(settings, true)];
  let examined: Examined | undefined;
  const examine = async (): Promise<Examined> =>
    (examined ??= await (await import('./encrypt.js')).examineEnvironment(context, subject));
  const { omitted, warnings, keys, secrets, decryptedBy, usesConnect } =
    records.get(recordKey) ?? (await examine()).record;
  if (examined !== undefined) {
    records.set(recordKey, examined.record);
    // Once this commit is live, the next build need not read it again.
    if (subject.workingTree !== true)
      new RecordCache<PackageKeys>(settings).set(keysRecord(settings, environment, subject.branch), keys);
  }

  const readers = new Map(secrets?.readers);
  const decided = secrets !== undefined && readers.size > 0 ? await import('./secret-terms.js') : undefined;
  const terms = await decided?.decideTerms(context, subject, secrets?.locks ?? []);
  const keyring = terms?.kind === 'decrypt' ? terms.keyring : undefined;
  if (keyring !== undefined) await proveKeys(settings, keyring, subject, examine);
  const isDenied = terms?.kind === 'withhold';
  const given = keys.filter(([root]) => !(isDenied && readers.has(root)));

  const cache = new PackageCache(settings);
  const packaging = packagingOf(settings, secrets !== undefined, usesConnect);
  const taken = await takePackages(context, subject, given, [
    packaging,
    packagingOf(settings, false, usesConnect),
  ]);
  for (const [root, key] of terms?.kind === 'standIn' ? given : [])
    if (readers.has(root) && !taken.has(key)) taken.set(key, cache.standIn(root, key));
  const lacking = given.filter(([, key]) => !taken.has(key) && (reencrypt || cache.find(key) === undefined));
  if (lacking.length > 0)
    await (await examine()).encrypt(cache, new Set(lacking.map(([, key]) => key)), keyring);
  log.debug(`Packages of ${environment} that were encrypted: ${lacking.length} of ${keys.length}.`);
  const packages = given.map(([, key]) => taken.get(key) ?? (cache.find(key) as Part));
  packages.sort((one, other) => compareBytes(one.root, other.root));
  const labels = [...readers.values()];
  return {
    ...{ omitted, packages, packaging, decryptedBy, hasSecretsLevel: secrets?.hasLevel === true },
    warnings: [...warnings, ...((terms && decided?.termsWarnings(terms, labels)) ?? [])],
    ...(isDenied && { denied: labels }),
    ...(terms?.kind === 'standIn' && { standIns: terms.reason }),
  };
}

/** A package from the cache or the store needs no key, and yet a wrong key or a damaged file must stop the build. */
async function proveKeys(
  settings: Settings,
  keyring: Keyring,
  { branch, tree }: Subject,
  examine: () => Promise<Examined>,
): Promise<void> {
  const records = new RecordCache<{ tree: string; opened: string[] }>(settings);
  const key = ['opened', branch.environment, keyring.fingerprint, packagingOf(settings, true)];
  const known = records.get(key);
  if (known?.tree === tree.key) return;
  records.set(key, { tree: tree.key, opened: await (await examine()).open(keyring, new Set(known?.opened)) });
}

/** For the index: all that decides what the packages hold, apart from the commit. No data goes into it. */
export function packagingOf({ build }: Settings, withSecrets: boolean, withConnect = false): string {
  const rules = sha256(JSON.stringify([build.hieracrypt_public])).slice(0, 32);
  const plain = [PACKAGING_METHOD, rules, ...namesOfWanted(build)].join('-');
  const { eyaml, sops } = build.decrypt;
  const added = [`secrets${SECRETS_METHOD}`, eyaml !== null && 'eyaml', sops && 'sops'].filter(Boolean);
  return [plain, ...(withSecrets ? added : []), ...(withConnect ? [`connect${CONNECT_METHOD}`] : [])].join(
    '-',
  );
}

/**
 * By key. Nobody here has seen inside them, so they stay out of the `PackageCache`, from which they could come back
 * after a colleague's `--reencrypt`. A build that cannot verify the channel takes none.
 */
async function takePackages(
  context: ProtectingContext,
  subject: Subject,
  keys: PackageKeys,
  packagings: [own: string, withoutSecrets: string],
): Promise<Map<string, Part>> {
  const { livePackages, reencrypt } = context;
  const { environment, commit } = subject.branch;
  const donors = reencrypt ? [] : await livePackages?.donors(environment, commit, packagings);
  const taken = new Map<string, Part>();
  for (const donor of donors ?? []) {
    // Whoever made the others may have known nothing of secrets, or left files encrypted.
    const isAlike = donor.layout.packaging === packagings[0];
    const wanted = keys.filter(([, key]) => !taken.has(key) && (isAlike || !key.startsWith(WITH_SECRETS)));
    if (wanted.length === 0) continue;
    const theirs = new Map(await keysOfDonor(context, subject, keys, donor));
    const same = new Map(wanted.filter(([root, key]) => theirs.get(root) === key));
    const parts = donor.layout.packages?.filter(({ root }) => same.has(root)) ?? [];
    for (const part of await donor.fetch(parts)) taken.set(same.get(part.root) as string, part);
  }
  return taken;
}

/** What its packages hold is worked out from its commit, so that the store needs no digest of it. */
async function keysOfDonor(
  context: Context,
  subject: Subject,
  own: PackageKeys,
  { layout }: Donor,
): Promise<PackageKeys> {
  const { settings, log } = context;
  if (isSameCommit(subject, layout)) return own;
  const { name, commit, subdirectory } = layout;
  const records = new RecordCache<PackageKeys>(settings);
  const recordKey = keysRecord(settings, name, layout);
  let keys = records.get(recordKey);
  if (keys !== undefined) return keys;
  let fault = 'The cache lacks it, and no remote gave it.';
  try {
    // The publisher may spell the URL in another way. A commit's id names its content in any repository.
    keys = await withCachedCommits(context, async (open) => {
      const find = (): Promise<CommitTree | undefined> =>
        open(withoutCredentials(subject.branch.url), commit, subdirectory);
      const tree = (await find()) ?? (await subject.fetchCommit(commit, subdirectory).then(find));
      return tree && (await import('./encrypt.js')).packageKeysOf(context, name, tree);
    });
  } catch (error) {
    fault = expectedOrThrow(error).message;
  }
  if (keys !== undefined) records.set(recordKey, keys);
  else log.info(`No package of ${name} can be taken from its live commit ${shortId(commit)}. ${fault}`);
  return keys ?? [];
}

function keysRecord(
  settings: Settings,
  environment: string,
  { commit, subdirectory }: Branch | EnvironmentLayout,
): unknown {
  return ['package keys', environment, commit, subdirectory ?? null, packagingOf(settings, true)];
}

function isSameCommit(
  { branch, workingTree }: Subject,
  { commit, subdirectory }: EnvironmentLayout,
): boolean {
  return workingTree !== true && branch.commit === commit && branch.subdirectory === (subdirectory ?? null);
}
