import pLimit from 'p-limit';
import { sha256 } from '../../basics/digest.js';
import { withContext } from '../../basics/errors.js';
import { type Step, digLeniently } from '../../facts/paths.js';
import { ARCHIVE_ROOT } from '../../format/artifact-index.js';
import { PACKAGE_FORMAT, type PackageRecord, packagePath } from '../../format/data-package.js';
import { environmentFor, namedFacts } from '../../hiera/select.js';
import { type Access, type Grant, packagedFiles } from '../../hieracrypt/access.js';
import { cipherFor, encrypt } from '../../hieracrypt/cipher.js';
import { packContent } from '../../hieracrypt/package-content.js';
import { makePackagePart } from '../../hieracrypt/package-part.js';
import type { Context } from '../../settings/context.js';
import { settleAll } from '../tasks.js';
import type { PackageCache } from './package-cache.js';

/** Hides the wait for openssl, and for the threads that do age's key exchange. */
const ENCRYPTIONS_AT_ONCE = 4;

/** Makes sure that the cache has a package for each node and group. Returns their keys there. */
export async function makePackages(
  { log }: Context,
  cache: PackageCache,
  access: Access,
  data: ReadonlyMap<string, Buffer>,
): Promise<string[]> {
  const digests = new Map([...data].map(([path, content]) => [path, sha256(content)]));
  const factPaths = namedFacts(access.levels, access.assigned);
  let encrypted = 0;

  async function make(grant: Grant): Promise<string> {
    const cipher = cipherFor(grant.key);
    const root = `${ARCHIVE_ROOT}/${access.environment}/${packagePath(grant, cipher)}`;
    const readings = packagedFiles(access, grant);
    const record = recordOf(grant, factPaths, access.environment);
    const listing = readings.map(({ path, source }) => [path, digests.get(source)]);
    const key = sha256(JSON.stringify([root, grant.key.recipient, record, listing]));
    if (cache.find(key) !== undefined) return key;
    const files = new Map(readings.map(({ path, source }) => [path, data.get(source) as Buffer]));
    const plaintext = packContent({ files, record }, { name: grant.name, cipher });
    const ciphertext = await encrypt(plaintext, grant.key).catch((error: unknown) => {
      throw withContext(grant.file, error);
    });
    cache.add(key, makePackagePart(root, ciphertext));
    encrypted += 1;
    return key;
  }

  const limit = pLimit(ENCRYPTIONS_AT_ONCE);
  const keys = await settleAll(access.grants.map((grant) => limit(make, grant)));
  log.debug(`Packages of ${access.environment} that were encrypted: ${encrypted} of ${keys.length}.`);
  return keys;
}

/** A group's members differ in the facts that its file leaves out, so those are not recorded. */
function recordOf({ kind, facts }: Grant, paths: readonly Step[][], environment: string): PackageRecord {
  return {
    format: PACKAGE_FORMAT,
    environment: environmentFor(facts, environment),
    facts: paths
      .map((path) => ({ path, value: digLeniently(facts, path) ?? null }))
      .filter(({ value }) => kind === 'node' || (value !== null && value !== '')),
  };
}
