import pLimit from 'p-limit';
import { sha256 } from '../../basics/digest.js';
import { inContext } from '../../basics/errors.js';
import { settleAll } from '../../basics/tasks.js';
import { ARCHIVE_ROOT } from '../../format/artifact-index.js';
import { packagePath } from '../../format/data-package.js';
import type { DataAccess, Grant } from '../../hieracrypt/access.js';
import { cipherFor, encrypt } from '../../hieracrypt/cipher.js';
import type { ReadData } from '../../hieracrypt/commit-data.js';
import { packContent } from '../../hieracrypt/package-content.js';
import { makePackagePart } from '../../hieracrypt/package-part.js';
import { inFile } from '../../hieracrypt/readers.js';
import type { EnvironmentSecrets, Share } from '../../secrets/delivery/environment-secrets.js';
import type { Supplier } from '../../secrets/delivery/supply.js';
import { type PackageCache, WITH_SECRETS } from './package-cache.js';

/** Hides the wait for openssl, and for the threads that do age's key exchange. */
const ENCRYPTIONS_AT_ONCE = 4;

export interface PlannedPackage {
  grant: Grant;
  root: string;
  /** In the `PackageCache`. Equal for two packages that give the same files to the same key. */
  key: string;
  /** Absent when it holds nothing but files as they are committed. */
  share?: Share;
}

/** One for each node and group. */
export function planPackages(
  access: DataAccess,
  data: ReadData,
  secrets: EnvironmentSecrets | undefined,
): PlannedPackage[] {
  const digests = new Map([...data.contents.values()].map((content) => [content, sha256(content)]));
  return access.grants.map((grant) => {
    const root = `${ARCHIVE_ROOT}/${access.environment}/${packagePath(grant, cipherFor(grant.key))}`;
    const { files, record } = data.of(grant);
    const listing = [...files].map(([path, content]) => [path, digests.get(content)]);
    const key = sha256(JSON.stringify([root, grant.key.recipient, record, listing]));
    const share = secrets && inFile(grant.file, () => secrets.shareOf(grant));
    const added = share && secrets.describe(share);
    if (share === undefined || added === undefined) return { grant, root, key };
    return { grant, root, share, key: WITH_SECRETS + sha256(JSON.stringify([key, added])) };
  });
}

/** Encrypts each afresh, into the cache. */
export async function makePackages(
  cache: PackageCache,
  planned: readonly PlannedPackage[],
  data: ReadData,
  supplier: Supplier | undefined,
): Promise<void> {
  async function make({ grant, root, key, share }: PlannedPackage): Promise<void> {
    const { files, record } = data.of(grant);
    const added = (share && (await (supplier as Supplier).filesOf(share))) ?? [];
    const plaintext = packContent(
      { files: new Map([...files, ...added]), record },
      { name: grant.name, cipher: cipherFor(grant.key) },
    );
    cache.add(key, makePackagePart(root, await inContext(grant.file, encrypt(plaintext, grant.key))));
  }

  const limit = pLimit(ENCRYPTIONS_AT_ONCE);
  await settleAll(planned.map((each) => limit(make, each)));
}
