import { orError, unlessThrown } from '../basics/catching.js';
import { RefusedError } from '../basics/errors.js';
import { readGemLatest } from '../channel/gem-release.js';
import { type Link, walkHistory } from '../channel/history.js';
import { LIMITS } from '../format/limits.js';
import { DEFAULT_CHANNEL } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import { type Candidate, newestRelease, releasesOf } from '../format/statement.js';
import { AccessDeniedError, ArchivedObjectError, MissingObjectError, type Store } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';
import { type Origins, readOrigins } from './origins.js';

/** What a channel asks of its nodes. */
export interface Goal {
  /** The statement's digest; null for the gem's manifest, which only a download of its tarball could verify. */
  statement: string | null;
  stable: string;
  candidate: Candidate | null;
  frozen: boolean;
  expired: boolean;
  /** When it last changed, by the store's clock. */
  written: Date;
  /** When its newest release became that. Widening a rollout, or renewing, leaves this as it is. */
  since: Date;
  origins: Origins;
}

/** Undefined when nothing is published there. */
export type ChannelReading = Goal | RefusedError | undefined;

/** So many statements back, a release is old enough for any node to have answered. */
const MOST_STATEMENTS = 20;

/** What was read for a statement, by its digest, so that each look of a wait does not read it again. */
export type Backgrounds = Map<string, { ageMs: number; origins: Origins }>;

export function newestOf({ candidate, stable }: Goal): string {
  return candidate?.release.version ?? stable;
}

export function goalOf(reading: ChannelReading): Goal | undefined {
  return reading instanceof RefusedError ? undefined : reading;
}

/** Reports choose the names, so a name that the store does not list costs no request. */
export async function readChannels(
  workstation: Workstation,
  names: ReadonlySet<string>,
  known: Backgrounds,
): Promise<Map<string, ChannelReading>> {
  const written = new Map<string, Date>();
  for await (const { key, modified } of workstation.store.list('channels/')) {
    if (written.set(key, modified).size > LIMITS.channels) {
      throw new RefusedError(`The store has more than ${LIMITS.channels} channels.`);
    }
  }
  const readings = new Map<string, ChannelReading>();
  for (const name of [...names].sort()) {
    const reading = readGoal(workstation, name, written.get(objectKeys.channel(name)), known);
    readings.set(name, await orError(reading, RefusedError));
  }
  return readings;
}

async function readGoal(
  workstation: Workstation,
  name: string,
  written: Date | undefined,
  known: Backgrounds,
): Promise<Goal | undefined> {
  const seenBefore = workstation.memory.floors.some((floor) => floor.channel === name);
  const live = written !== undefined || seenBefore ? await workstation.read(name) : undefined;
  if (live === undefined) return name === DEFAULT_CHANNEL ? readGemGoal(workstation) : undefined;
  const { stable, candidate, freeze, published } = live.statement;
  const { store } = workstation;
  const { ageMs, origins } = known.get(live.digest) ?? {
    ageMs: await ageOfNewest(store, live),
    origins: await readOrigins(store, releasesOf(live.statement)),
  };
  known.set(live.digest, { ageMs, origins });
  const changed = written ?? new Date(published);
  return {
    statement: live.digest,
    stable: stable.version,
    candidate,
    frozen: freeze !== null,
    expired: live.expired,
    written: changed,
    since: new Date(changed.getTime() - ageMs),
    origins,
  };
}

/** How long before `head` its newest release was published. A gap in the history ends the search. */
async function ageOfNewest(store: Store, head: Link): Promise<number> {
  const { version } = newestRelease(head.statement);
  const times: number[] = [];
  const walk = async (): Promise<void> => {
    for await (const { statement } of walkHistory(store, head)) {
      if (newestRelease(statement).version !== version || times.length >= MOST_STATEMENTS) return;
      times.push(Date.parse(statement.published));
    }
  };
  await unlessThrown(walk(), MissingObjectError, RefusedError, AccessDeniedError, ArchivedObjectError);
  return Date.parse(head.statement.published) - Math.min(...times);
}

async function readGemGoal({ store }: Workstation): Promise<Goal | undefined> {
  const manifest = await readGemLatest(store);
  const written = manifest && (await store.head(objectKeys.gemLatestManifest))?.modified;
  if (manifest === undefined || written === undefined) return undefined;
  return {
    statement: null,
    stable: manifest.version,
    candidate: null,
    frozen: false,
    expired: false,
    written,
    since: written,
    origins: new Map(),
  };
}
