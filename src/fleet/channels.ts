import { orError } from '../basics/catching.js';
import { RefusedError } from '../basics/errors.js';
import { readGemLatest } from '../channel/gem-release.js';
import { LIMITS } from '../format/limits.js';
import { CHANNEL_NAME, DEFAULT_CHANNEL } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { ObjectInfo, Store } from '../store/store.js';
import type { Workstation } from '../workstation/workstation.js';
import type { ChannelGoal } from './goal.js';
import type { GoalReader } from './goals.js';

/** Undefined when nothing is published there. */
export type ChannelReading = ChannelGoal | RefusedError | undefined;

export function goalOf(reading: ChannelReading): ChannelGoal | undefined {
  return reading instanceof RefusedError ? undefined : reading;
}

/** By name. */
export async function listChannels(store: Store): Promise<Map<string, ObjectInfo>> {
  const listed = new Map<string, ObjectInfo>();
  let count = 0;
  for await (const object of store.list('channels/')) {
    if (++count > LIMITS.channels)
      throw new RefusedError(`The store has more than ${LIMITS.channels} channels.`);
    const name = object.key.slice('channels/'.length, -'.json'.length);
    if (CHANNEL_NAME.test(name) && object.key === objectKeys.channel(name)) listed.set(name, object);
  }
  return listed;
}

/** Reports choose the names, so a name that the store does not list costs no request. */
export async function readChannels(
  workstation: Workstation,
  names: ReadonlySet<string>,
  goals: GoalReader,
): Promise<Map<string, ChannelReading>> {
  const listed = await listChannels(workstation.store);
  const readings = new Map<string, ChannelReading>();
  for (const name of [...names].sort()) {
    const reading = readGoal(workstation, name, listed.get(name)?.modified, goals);
    readings.set(name, await orError(reading, RefusedError));
  }
  return readings;
}

async function readGoal(
  workstation: Workstation,
  name: string,
  written: Date | undefined,
  goals: GoalReader,
): Promise<ChannelGoal | undefined> {
  const seenBefore = workstation.memory.floors.some((floor) => floor.channel === name);
  const live = written !== undefined || seenBefore ? await workstation.read(name) : undefined;
  if (live === undefined) return name === DEFAULT_CHANNEL ? readGemGoal(workstation) : undefined;
  return goals.read(live, written ?? new Date(live.statement.published));
}

async function readGemGoal({ store }: Workstation): Promise<ChannelGoal | undefined> {
  const manifest = await readGemLatest(store);
  const written = manifest && (await store.head(objectKeys.gemLatestManifest))?.modified;
  if (manifest === undefined || written === undefined) return undefined;
  const { version } = manifest;
  return {
    ...{ statement: null, stable: version, candidate: null, written, since: written, isReturn: false },
    ...{ versions: new Set([version]), isAside: false, rollouts: [], frozen: false, expired: false },
    ...{ environments: new Map(), origins: new Map(), awaited: { version, key: version } },
  };
}
