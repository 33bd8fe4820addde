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
import type { Context } from '../../settings/context.js';
import type { PackageCache } from './package-cache.js';

/** Hides the wait for openssl, and for the threads that do age's key exchange. */
const ENCRYPTIONS_AT_ONCE = 4;

/** Makes sure that the cache has a package for each node and group. Returns their keys there. */
export async function makePackages(
  { log }: Context,
  cache: PackageCache,
  access: DataAccess,
  data: ReadData,
): Promise<string[]> {
  const digests = new Map([...data.contents.values()].map((content) => [content, sha256(content)]));
  let encrypted = 0;

  async function make(grant: Grant): Promise<string> {
    const cipher = cipherFor(grant.key);
    const root = `${ARCHIVE_ROOT}/${access.environment}/${packagePath(grant, cipher)}`;
    const { files, record } = data.of(grant);
    const listing = [...files].map(([path, content]) => [path, digests.get(content)]);
    const key = sha256(JSON.stringify([root, grant.key.recipient, record, listing]));
    if (cache.find(key) !== undefined) return key;
    const plaintext = packContent({ files, record }, { name: grant.name, cipher });
    const ciphertext = await inContext(grant.file, encrypt(plaintext, grant.key));
    cache.add(key, makePackagePart(root, ciphertext));
    encrypted += 1;
    return key;
  }

  const limit = pLimit(ENCRYPTIONS_AT_ONCE);
  const keys = await settleAll(access.grants.map((grant) => limit(make, grant)));
  log.debug(`Packages of ${access.environment} that were encrypted: ${encrypted} of ${keys.length}.`);
  return keys;
}
