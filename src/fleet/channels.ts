import { orError } from '../basics/catching.js';
import { RefusedError } from '../basics/errors.js';
import { readGemLatest } from '../channel/gem-release.js';
import { LIMITS } from '../format/limits.js';
import { DEFAULT_CHANNEL } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Candidate } from '../format/statement.js';
import type { Workstation } from '../workstation/workstation.js';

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
}

/** Undefined when nothing is published there. */
export type ChannelReading = Goal | RefusedError | undefined;

export function goalOf(reading: ChannelReading): Goal | undefined {
  return reading instanceof RefusedError ? undefined : reading;
}

/** Reports choose the names, so a name that the store does not list costs no request. */
export async function readChannels(
  workstation: Workstation,
  names: ReadonlySet<string>,
): Promise<Map<string, ChannelReading>> {
  const written = new Map<string, Date>();
  for await (const { key, modified } of workstation.store.list('channels/')) {
    if (written.set(key, modified).size > LIMITS.channels) {
      throw new RefusedError(`The store has more than ${LIMITS.channels} channels.`);
    }
  }
  const readings = new Map<string, ChannelReading>();
  for (const name of [...names].sort()) {
    const reading = readGoal(workstation, name, written.get(objectKeys.channel(name)));
    readings.set(name, await orError(reading, RefusedError));
  }
  return readings;
}

async function readGoal(
  workstation: Workstation,
  name: string,
  written: Date | undefined,
): Promise<Goal | undefined> {
  const seenBefore = workstation.memory.floors.some((floor) => floor.channel === name);
  const live = written !== undefined || seenBefore ? await workstation.read(name) : undefined;
  if (live === undefined) return name === DEFAULT_CHANNEL ? readGemGoal(workstation) : undefined;
  const { stable, candidate, freeze, published } = live.statement;
  return {
    statement: live.digest,
    stable: stable.version,
    candidate,
    frozen: freeze !== null,
    expired: live.expired,
    written: written ?? new Date(published),
  };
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
  };
}
