// Nodes cannot delete, so what a node that has gone once shared would stay, and be listed by every receiver at every poll.
import pLimit from 'p-limit';
import { settleAll } from '../basics/tasks.js';
import { ROSTER_LIMITS } from '../format/roster.js';
import { AccessDeniedError, type ObjectInfo } from '../store/store.js';
import { MOST_SECONDS_AHEAD } from '../trust/node-claims.js';
import type { Workstation } from '../workstation/workstation.js';

const SHARED_OBJECT = /^shared\/[^/]+\/[^/]+\/[^/]+\.json$/;
/** No rule lets an object count for longer, even one from a clock that was ahead. The stacks' buckets use the same age. */
const DEAD_AFTER_MS = 1000 * (ROSTER_LIMITS.expirySeconds + 2 * MOST_SECONDS_AHEAD);
const REMOVALS_AT_ONCE = 16;

/** Returns how many objects were, or would be, removed. `others` are any other objects of the store. */
export async function pruneShared(
  workstation: Workstation,
  others: readonly ObjectInfo[],
  { dryRun }: { dryRun: boolean },
): Promise<number> {
  const { store, context } = workstation;
  let removed = 0;
  try {
    const objects: ObjectInfo[] = [];
    for await (const object of store.list('shared/'))
      if (SHARED_OBJECT.test(object.key)) objects.push(object);
    // The store's own clock must agree, or a workstation's that is ahead would empty the folder.
    const newest = [...others, ...objects].reduce(
      (time, { modified }) => Math.max(time, modified.getTime()),
      0,
    );
    const now = Math.min(newest, workstation.now().getTime());
    const isDead = ({ modified }: ObjectInfo): boolean => now - modified.getTime() > DEAD_AFTER_MS;
    const dead = objects.filter(isDead);
    if (dryRun) return dead.length;
    const remove = async ({ key }: ObjectInfo): Promise<void> => {
      // Its node may have come back since the listing.
      const found = await store.head(key);
      if (found === undefined || !isDead(found)) return;
      await store.remove(key);
      removed += 1;
    };
    const limit = pLimit(REMOVALS_AT_ONCE);
    const stop = (error: unknown): never => {
      hasFailed = true;
      throw error;
    };
    let hasFailed = false;
    await settleAll(dead.map((object) => limit(() => (hasFailed ? undefined : remove(object).catch(stop)))));
  } catch (error) {
    // In a directory store, shared/ may belong to the nodes.
    if (!(error instanceof AccessDeniedError)) throw error;
    context.log.warn(`Expired shared data was left in the store. ${error.message}`);
  }
  return removed;
}
