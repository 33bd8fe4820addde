// The secrets of the hosts in one environment, under the same rules as in a build.
import { orError } from '../basics/catching.js';
import { PupistryError } from '../basics/errors.js';
import { packagingOf } from '../build/hieracrypt/protect.js';
import { isConnectLevel } from '../hiera/config.js';
import { type EnvironmentLayout, isDenied } from '../format/environment-layout.js';
import type { Grant } from '../hieracrypt/access.js';
import type { CommitData } from '../hieracrypt/commit-data.js';
import { isSecretBranch } from '../secrets/delivery/branches.js';
import { EnvironmentSecrets, needsKey } from '../secrets/delivery/environment-secrets.js';
import { locksOf, openKeyring } from '../secrets/delivery/keyring.js';
import { Supplier } from '../secrets/delivery/supply.js';
import type { Context } from '../settings/context.js';
import { readOperatorKeys } from '../workstation/operator-keys.js';

export interface SecretsOrder {
  layout: EnvironmentLayout;
  commit: CommitData;
  grants: readonly Grant[];
  /** Whether the build has stand-ins. */
  standIns: boolean;
}

/** Gives each grant's files, which stay in memory. It throws for a host that cannot have them, and for no other. */
export async function readHostSecrets(
  context: Context,
  { layout, commit, grants, standIns }: SecretsOrder,
): Promise<(grant: Grant) => ReadonlyMap<string, Buffer>> {
  const secrets = await EnvironmentSecrets.open(
    await commit.files(),
    await commit.access(),
    context.settings,
  );
  if (secrets === undefined) return () => new Map();
  // Only the build knew whether a working tree's branch is the one that it names, and it tells that by whom it denies.
  const wasJudged =
    !standIns &&
    layout.packaging ===
      packagingOf(context.settings, true, (await commit.access()).levels.some(isConnectLevel));
  const isAllowed = (await isSecretBranch(context.settings, layout)) && (wasJudged || !layout.workingTree);
  const suppliers = new Map<string, Supplier>();

  const filesOf = async (grant: Grant): Promise<Map<string, Buffer>> => {
    const share = secrets.shareOf(grant);
    const locks = locksOf(secrets, [share]);
    const supplier =
      suppliers.get(locks.join()) ??
      new Supplier(secrets, await openKeyring(context, locks, readOperatorKeys));
    suppliers.set(locks.join(), supplier);
    if (!needsKey(share) || (isAllowed && !isDenied(layout, grant))) return supplier.filesOf(share);
    throw new PupistryError(
      `This host's data needs secrets, and the build gives none to environment ${layout.name}.`,
      {
        advice: 'Build a branch that is in build.secret_branches, with these settings, and deploy that.',
      },
    );
  };
  const found = new Map<Grant, Map<string, Buffer> | PupistryError>();
  for (const grant of new Set(grants)) found.set(grant, await orError(filesOf(grant), PupistryError));
  return (grant) => {
    const files = found.get(grant) as Map<string, Buffer> | PupistryError;
    if (files instanceof PupistryError) throw files;
    return files;
  };
}
