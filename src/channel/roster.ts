import type { Artifact } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { RefusedError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { ROSTER_LIMITS, type Roster, parseRoster } from '../format/roster.js';
import { readPackagePart } from '../hieracrypt/package-part.js';

/** Null when the environment has none. The artifact must be verified, since these are the keys that nodes are known by. */
export async function fetchRoster(
  artifact: Artifact,
  { name, roster: part }: EnvironmentLayout,
  partsDirectory: string,
  log: Logger,
): Promise<Roster | null> {
  if (part === undefined) return null;
  if (part.size > ROSTER_LIMITS.bytes)
    throw new RefusedError(`The roster of ${name} is larger than the limit.`);
  await fetchParts(artifact, [part], partsDirectory, log);
  const roster = parseRoster(await readPackagePart(partsDirectory, part));
  if (roster.environment === name) return roster;
  throw new RefusedError(`The roster of ${name} is that of environment ${roster.environment}.`);
}
