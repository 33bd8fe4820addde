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
import type { PackageCache } from './package-cache.js';

/** Hides the wait for openssl, and for the threads that do age's key exchange. */
const ENCRYPTIONS_AT_ONCE = 4;

export interface PlannedPackage {
  grant: Grant;
  root: string;
  /** In the `PackageCache`. Equal for two packages that give the same files to the same key. */
  key: string;
}

/** One for each node and group. */
export function planPackages(access: DataAccess, data: ReadData): PlannedPackage[] {
  const digests = new Map([...data.contents.values()].map((content) => [content, sha256(content)]));
  return access.grants.map((grant) => {
    const root = `${ARCHIVE_ROOT}/${access.environment}/${packagePath(grant, cipherFor(grant.key))}`;
    const { files, record } = data.of(grant);
    const listing = [...files].map(([path, content]) => [path, digests.get(content)]);
    return { grant, root, key: sha256(JSON.stringify([root, grant.key.recipient, record, listing])) };
  });
}

/** Encrypts each afresh, into the cache. */
export async function makePackages(
  cache: PackageCache,
  planned: readonly PlannedPackage[],
  data: ReadData,
): Promise<void> {
  async function make({ grant, root, key }: PlannedPackage): Promise<void> {
    const plaintext = packContent(data.of(grant), { name: grant.name, cipher: cipherFor(grant.key) });
    cache.add(key, makePackagePart(root, await inContext(grant.file, encrypt(plaintext, grant.key))));
  }

  const limit = pLimit(ENCRYPTIONS_AT_ONCE);
  await settleAll(planned.map((each) => limit(make, each)));
}
