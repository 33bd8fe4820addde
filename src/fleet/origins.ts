import { unlessThrown } from '../basics/catching.js';
import { PupistryError } from '../basics/errors.js';
import { readIndex } from '../channel/stored-artifact.js';
import { originOf } from '../format/environment-layout.js';
import type { Origin } from '../format/node-state.js';
import type { Release } from '../format/statement.js';
import type { Store } from '../store/store.js';

/** By release, and then by environment. */
export type Origins = ReadonlyMap<string, ReadonlyMap<string, Origin>>;

/** From the signed indexes. They only inform, so one that cannot be read is left out. */
export async function readOrigins(store: Store, releases: readonly Release[]): Promise<Origins> {
  const origins = new Map<string, ReadonlyMap<string, Origin>>();
  for (const release of releases) {
    const index = await unlessThrown(readIndex(store, release), PupistryError);
    const environments = index?.environments ?? [];
    origins.set(
      release.version,
      new Map(environments.map((environment) => [environment.name, originOf(environment)])),
    );
  }
  return origins;
}
