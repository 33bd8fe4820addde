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
  /** When its newest release became that. Widening or renewing leaves this as it is, and so does a prompt second try. */
  since: Date;
  /** That was by a rollback or an abort. */
  isReturn: boolean;
  origins: Origins;
}

/** Undefined when nothing is published there. */
export type ChannelReading = Goal | RefusedError | undefined;

/** How far back to look: through a release's own statements, and past those of others for an earlier try of it. */
const MOST_STATEMENTS = { own: 50, others: 3 };

type Arrival = Pick<Goal, 'isReturn'> & { ageMs: number };

/** What was read for a statement, by its digest, so that each look of a wait does not read it again. */
export type Backgrounds = Map<string, Arrival & { origins: Origins }>;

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
  const background = known.get(live.digest) ?? {
    ...(await arrivalOfNewest(store, live)),
    origins: await readOrigins(store, releasesOf(live.statement)),
  };
  known.set(live.digest, background);
  const { ageMs, isReturn, origins } = background;
  const changed = written ?? new Date(published);
  return {
    statement: live.digest,
    stable: stable.version,
    candidate,
    frozen: freeze !== null,
    expired: live.expired,
    written: changed,
    since: new Date(changed.getTime() - ageMs),
    isReturn,
    origins,
  };
}

/** How long before `head` its newest release was published. A gap in the history ends the search. */
async function arrivalOfNewest(store: Store, head: Link): Promise<Arrival> {
  const { version } = newestRelease(head.statement);
  const arrival = { ageMs: 0, isReturn: false };
  const count = { own: 0, others: 0 };
  const walk = async (): Promise<void> => {
    for await (const { statement } of walkHistory(store, head)) {
      const kind = newestRelease(statement).version === version ? 'own' : 'others';
      if (kind === 'own') {
        const ageMs = Date.parse(head.statement.published) - Date.parse(statement.published);
        arrival.ageMs = Math.max(arrival.ageMs, ageMs);
        arrival.isReturn = count.others === 0 && /^(rollback|abort)/.test(statement.action);
      }
      if (arrival.isReturn || ++count[kind] >= MOST_STATEMENTS[kind]) return;
    }
  };
  await unlessThrown(walk(), MissingObjectError, RefusedError, AccessDeniedError, ArchivedObjectError);
  return arrival;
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
    isReturn: false,
    origins: new Map(),
  };
}
