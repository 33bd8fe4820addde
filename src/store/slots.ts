// A group's slots are one object, changed only by compare-and-swap. Nodes, `fleet` and `doctor` all come through here.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { PupistryError, RefusedError } from '../basics/errors.js';
import { objectKeys } from '../format/object-keys.js';
import { SLOT_LIMITS } from '../format/limits.js';
import { SLOTS_FORMAT, type SlotHolder, parseSlots } from '../format/slots.js';
import { NewerFormatError } from '../format/versioned.js';
import { conditionOn, honoursConditions, isRefused } from './conditions.js';
import { type Store, WriteConflictError } from './store.js';

const MOST_TRIES = 20;
const PAUSE_MS = { first: 25, longest: 2000 };

export async function readSlots(
  store: Store,
  group: string,
): Promise<{ holders: SlotHolder[]; etag: string | undefined }> {
  const key = objectKeys.slots(group);
  try {
    const result = await store.read(key, { maxBytes: SLOT_LIMITS.bytes });
    if (result.status !== 'found') return { holders: [], etag: undefined };
    return { holders: parseSlots(result.bytes, key), etag: result.etag };
  } catch (cause) {
    if (!(cause instanceof RefusedError)) throw cause;
    // No release was refused, so this is not exit code 3.
    const advice =
      cause instanceof NewerFormatError
        ? cause.advice
        : `Once no node of the group is applying a release, delete ${key} from ${store.location}.`;
    throw new PupistryError(cause.message, { advice, cause });
  }
}

/**
 * Writes what `change` makes of the holders, until it returns undefined for what the store holds. So only a reading
 * counts as proof, and a write whose reply was lost is found like any other. Returns the holders as last read.
 */
export async function changeSlots(
  store: Store,
  group: string,
  change: (holders: SlotHolder[]) => Promise<SlotHolder[] | undefined> | SlotHolder[] | undefined,
): Promise<SlotHolder[]> {
  const key = objectKeys.slots(group);
  let failure: PupistryError | undefined;
  for (let tries = 0; ; tries += 1) {
    const { holders, etag } = await readSlots(store, group);
    const changed = await change(holders);
    if (changed === undefined) return holders;
    if (failure !== undefined) throw failure;
    if (etag === '') throw noConditions(store);
    if (tries === MOST_TRIES) {
      throw new PupistryError(`${key} was changed by others during each of ${MOST_TRIES} tries.`, {
        advice: 'Try again. If it lasts, divide the group, or let its nodes poll less often.',
      });
    }
    // With the nonce no etag comes twice, so a request that was held up on its way cannot succeed later.
    const content = JSON.stringify({ format: SLOTS_FORMAT, nonce: randomUUID(), holders: changed });
    try {
      await store.write(key, Buffer.from(content), conditionOn(etag));
    } catch (error) {
      if (!(error instanceof PupistryError)) throw error;
      if (!(error instanceof WriteConflictError)) failure = error;
      else await sleep(Math.random() * Math.min(PAUSE_MS.longest, PAUSE_MS.first * 2 ** tries));
    }
  }
}

/** Throws unless we may write under slots/, and the store refuses a write whose condition fails. */
export async function requireConditions(store: Store): Promise<void> {
  // The bytes differ each time, or a retry would take the stored ones for its own.
  const refuses: Parameters<typeof honoursConditions>[0] = (condition) =>
    isRefused(store, objectKeys.slotsProbe, Buffer.from(randomUUID()), condition);
  // The first write that a store ever gets makes the object, and proves nothing.
  if (!(await honoursConditions(refuses)) && !(await honoursConditions(refuses))) throw noConditions(store);
}

function noConditions({ location }: Store): PupistryError {
  return new PupistryError(`${location} ignores conditional writes, so two nodes could take the same slot.`, {
    advice: 'Use a store that honours If-Match and If-None-Match, or remove agent.slots.',
  });
}
