import type { Artifact } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { RefusedError } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import type { Logger } from '../basics/log.js';
import type { Part } from '../format/artifact-index.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { ROSTER_LIMITS, type Roster, parseRoster } from '../format/roster.js';
import { readPackagePart } from '../hieracrypt/package-part.js';

/** Null when the environment has none. The artifact must be verified, since these are the keys that nodes are known by. */
export async function fetchRoster(
  artifact: Artifact,
  layout: EnvironmentLayout,
  partsDirectory: string,
  log: Logger,
): Promise<Roster | null> {
  const part = rosterPart(layout);
  if (part !== undefined) await fetchParts(artifact, [part], partsDirectory, log);
  return readRoster(layout, partsDirectory);
}

/** The same, for a caller that keeps no parts. */
export async function loadRoster(
  artifact: Artifact,
  layout: EnvironmentLayout,
  log: Logger,
): Promise<Roster | null> {
  if (layout.roster === undefined) return null;
  return withTemporaryDirectory((directory) => fetchRoster(artifact, layout, directory, log));
}

/** The same, once its part has been fetched. */
export async function readRoster(layout: EnvironmentLayout, partsDirectory: string): Promise<Roster | null> {
  const [{ name }, part] = [layout, rosterPart(layout)];
  if (part === undefined) return null;
  const roster = parseRoster(await readPackagePart(partsDirectory, part));
  if (roster.environment === name) return roster;
  throw new RefusedError(
    `The list of enrolled nodes of ${name} is that of environment ${roster.environment}.`,
  );
}

function rosterPart({ name, roster }: EnvironmentLayout): Part | undefined {
  if (roster === undefined || roster.size <= ROSTER_LIMITS.bytes) return roster;
  throw new RefusedError(`The list of enrolled nodes of ${name} is larger than the limit.`);
}
