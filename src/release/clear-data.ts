import { UsageError } from '../basics/errors.js';
import { readIndex } from '../channel/stored-artifact.js';
import type { ArtifactIndex, IndexedEnvironment } from '../format/artifact-index.js';
import { clearNames } from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import { type Statement, releasesOf } from '../format/statement.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import type { Workstation } from '../workstation/workstation.js';
import { unlessDamaged } from './integrity.js';
import type { LiveEnvironment } from './uncovered-data.js';

interface Built {
  name: string;
  packages?: unknown;
}

/** While HieraCrypt is on, no new artifact may hold an environment that was built without it. */
export function refuseClearData({ build }: Settings, environments: readonly Built[], advice: string): void {
  const clear = clearNames(environments);
  if (!build.hieracrypt || clear.length === 0) return;
  throw new UsageError(
    `build.hieracrypt is true, but this would publish the Hiera data of ${clear.join(', ')} in clear, as built without it.`,
    { advice },
  );
}

/** Refuses a build that would publish data that is encrypted so far. */
export async function refuseExposure(
  workstation: Workstation,
  { environments }: ArtifactIndex,
  live: Statement | undefined,
): Promise<void> {
  if (!environments.every(isEncrypted)) return refuseLapse(workstation, environments, live);
  const encrypted =
    live === undefined
      ? await encryptedInStore(workstation)
      : (await environmentsIn(workstation, live)).filter(isEncrypted);
  if (encrypted.length === 0) return;
  const { refuseUncoveredData } = await import('./uncovered-data.js');
  await refuseUncoveredData(workstation, environments, encrypted);
}

/**
 * One workstation that lacks the setting must not undo HieraCrypt for all. Branches share their secrets and nodes can
 * read every channel, so all of them count. Only a build of every enrolled branch, less its node files, says that it is meant.
 */
async function refuseLapse(
  workstation: Workstation,
  built: readonly IndexedEnvironment[],
  live: Statement | undefined,
): Promise<void> {
  const clear = clearNames(built);
  const published = await environmentsIn(workstation, live);
  const here = published.filter(isEncrypted);
  // A commit that is live in clear has nothing left to lose, so a push without HieraCrypt opens only the new ones.
  const exposed = new Set(here.length > 0 ? [] : published.map(({ commit }) => commit));
  const enrolled = await findNodeFiles(
    workstation.context,
    built.filter(({ commit }) => !exposed.has(commit)),
  );
  const looksFurther = here.length === 0 && (live === undefined || enrolled.includes(true));
  const encrypted = looksFurther ? await encryptedInStore(workstation) : here;
  if (encrypted.length === 0) return;
  const isLeftOut = ({ name, source, packages = [] }: IndexedEnvironment): boolean =>
    packages.length > 0 && !clear.includes(name) && built.some((own) => own.source === source);
  if (enrolled.every((has) => has === false) && !encrypted.some(isLeftOut)) return;
  throw new UsageError(
    `${looksFurther ? 'Another channel' : 'The live release'} uses HieraCrypt, but build.hieracrypt is false here: this would publish the data of ${clear.join(', ')} in clear.`,
    {
      advice:
        'Set it to true and build again. To stop using HieraCrypt, first remove hieracrypt/ from each branch, and build them all.',
    },
  );
}

/** Such a release is in the store already, and may be the only way back, so it is not refused. */
export async function warnOfClearRelease(
  workstation: Workstation,
  { version, environments }: { version: string; environments: readonly Built[] },
  live: Statement | undefined,
): Promise<void> {
  const { settings, log } = workstation.context;
  const clear = clearNames(environments);
  if (clear.length === 0) return;
  if (settings.build.hieracrypt || (await environmentsIn(workstation, live)).some(isEncrypted)) {
    log.warn(
      `Release ${shortId(version)} was built without HieraCrypt: every node of ${clear.join(', ')} will install all of its Hiera data in clear.`,
    );
  }
}

/** For each environment, whether it has node files. Undefined where the cache lacks its commit. */
async function findNodeFiles(
  context: Context,
  environments: readonly IndexedEnvironment[],
): Promise<(boolean | undefined)[]> {
  const { withCommitData } = await import('../hieracrypt/commit-data.js');
  return withCommitData(context, async (open) => {
    const found = [];
    for (const environment of environments) {
      const { packages } = environment;
      found.push(
        packages === undefined ? await (await open(environment))?.hasNodeFiles() : packages.length > 0,
      );
    }
    return found;
  });
}

function isEncrypted({ packages }: Built): boolean {
  return packages !== undefined;
}

async function environmentsIn(
  { store }: Workstation,
  live: Statement | undefined,
): Promise<LiveEnvironment[]> {
  const lists = (live === undefined ? [] : releasesOf(live)).map(async (release) => {
    const index = await unlessDamaged(readIndex(store, release));
    return (index?.environments ?? []).map((environment) => ({ ...environment, release }));
  });
  return (await Promise.all(lists)).flat();
}

async function encryptedInStore(workstation: Workstation): Promise<LiveEnvironment[]> {
  const encrypted: LiveEnvironment[] = [];
  for (const channel of await workstation.channelNames()) {
    const live = await unlessDamaged(workstation.inspect(channel));
    encrypted.push(...(await environmentsIn(workstation, live?.statement)).filter(isEncrypted));
  }
  return encrypted;
}
