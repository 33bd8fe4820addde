// The secrets of a local run. Its code runs here with the identity in reach, so the branch's name has no say.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ownReader } from '../agent/hieracrypt/own-package.js';
import { sameReader } from '../format/data-package.js';
import { selectFiles } from '../hiera/select.js';
import { type FactsRequest, readRealFacts } from '../puppet/real-facts.js';
import type { EnvironmentSecrets } from '../secrets/delivery/environment-secrets.js';
import { locksOf, openKeyring } from '../secrets/delivery/keyring.js';
import { Supplier } from '../secrets/delivery/supply.js';
import type { Context } from '../settings/context.js';
import { readOperatorKeys } from '../workstation/operator-keys.js';

/** Writes them into the run's copy of the tree, which goes when the run ends. The machine need not be enrolled. */
export async function supplySecrets(
  context: Context,
  secrets: EnvironmentSecrets,
  request: FactsRequest,
): Promise<void> {
  const { access } = secrets;
  const own = access.grants.find((grant) => sameReader(grant, ownReader(context.settings)));
  const real = await readRealFacts(context.settings, request);
  // A node file has the variables that a manifest or a classifier sets.
  const facts = { ...own?.facts, ...real, environment: access.environment };
  const selected = selectFiles(access, facts);
  const share = secrets.shareBarringOthers({ ...selected, facts });
  const keyring = await openKeyring(context, locksOf(secrets, [share]), readOperatorKeys);
  const directory = join(request.environmentPath, request.environment);
  for (const [path, content] of await new Supplier(secrets, keyring).filesOf(share)) {
    const file = join(directory, access.tree.realPath(path) ?? path);
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await rm(file, { force: true });
    await writeFile(file, content, { flag: 'wx', mode: 0o600 });
  }
}
