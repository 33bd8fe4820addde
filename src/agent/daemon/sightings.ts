// The objects that say what a node should run, and how each looked when it was last read.
import { sha256 } from '../../basics/digest.js';
import { messageOf } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { LIMITS } from '../../format/limits.js';
import { objectKeys } from '../../format/object-keys.js';
import { hasRoom } from '../../format/slot-room.js';
import { AccessDeniedError, type ReadResult, type Store } from '../../store/store.js';
import { StoppedError } from '../run.js';
import { unlessStopped } from './unless-stopped.js';

export interface Sighting {
  key: string;
  /** AWS says `denied` of a missing key to a caller who may not list, so that is no failure of the store. */
  state: 'unknown' | 'found' | 'missing' | 'denied' | 'failed';
  etag?: string | undefined;
  /** The content, when this reading fetched it. It is not verified. */
  bytes?: Uint8Array;
  /** Stands in for the etag, with a store that gives none. */
  digest?: string;
  /** The object is a group's slots, and is no news until a node with this `max` could take one. */
  slotsMax?: number;
}

export function unseenChannel(channel: string): Sighting[] {
  return [{ key: objectKeys.channel(channel), state: 'unknown' }];
}

export function storeFailed(sightings: readonly Sighting[]): boolean {
  // A denied channel is followed by the gem's manifest, which then has the last word.
  return ['failed', 'denied'].includes(sightings.at(-1)?.state ?? '');
}

/** One conditional GET of each object, up to the first that differs. */
export async function lookAgain(
  store: Store,
  before: readonly Sighting[],
  log: Logger,
): Promise<{ changed: boolean; sightings: Sighting[] }> {
  const sightings: Sighting[] = [];
  for (const last of before) {
    const { key, etag } = last;
    const sighting = await store.read(key, { maxBytes: LIMITS.envelopeBytes, ifNoneMatch: etag }).then(
      (result) => sightingOf(key, result, etag),
      (error: unknown) => {
        log.debug(messageOf(error));
        return failedSighting(key, error);
      },
    );
    if (isStillFull(last, sighting)) {
      sightings.push({ ...last, etag: sighting.etag });
      continue;
    }
    sightings.push(sighting);
    if (
      last.slotsMax !== undefined ||
      sighting.state !== last.state ||
      sighting.etag !== etag ||
      sighting.digest !== last.digest
    ) {
      return { changed: true, sightings };
    }
  }
  return { changed: false, sightings };
}

/** A node that waits for a slot watches its group too. */
export function withSlots(sightings: Sighting[], waiting?: { group: string; max: number }): Sighting[] {
  if (waiting === undefined || sightings.length === 0 || storeFailed(sightings)) return sightings;
  return [...sightings, { key: objectKeys.slots(waiting.group), state: 'found', slotsMax: waiting.max }];
}

/** It only spares a worker, so it needs no schema: whatever is in doubt is left to one. */
function isStillFull({ slotsMax, etag }: Sighting, now: Sighting): boolean {
  if (slotsMax === undefined || now.state !== 'found') return false;
  if (now.bytes === undefined) return etag !== undefined && now.etag === etag;
  try {
    const { holders } = JSON.parse(Buffer.from(now.bytes).toString()) as { holders: { max: number }[] };
    return !hasRoom(holders, slotsMax);
  } catch {
    return false;
  }
}

/**
 * The store for a run. It notes what the run reads of the channel, and spares it a second download of what the
 * daemon has just fetched, once the store confirms that this is still current.
 */
export function watchedStore(
  store: Store,
  channel: string,
  fetched: readonly Sighting[],
  stop: AbortSignal,
): { store: Store; sightings: Sighting[] } {
  const watched: string[] = [objectKeys.channel(channel), objectKeys.gemLatestManifest];
  const sightings: Sighting[] = [];

  async function readWatched(key: string, options: Parameters<Store['read']>[1]): Promise<ReadResult> {
    const { etag, bytes } = fetched.find((sighting) => sighting.key === key) ?? {};
    const held = etag !== undefined && bytes !== undefined && bytes.length <= options.maxBytes;
    const ifNoneMatch = held ? etag : options.ifNoneMatch;
    try {
      const result = await unlessStopped(store.read(key, { ...options, ifNoneMatch }), stop);
      if (result === undefined) throw new StoppedError();
      sightings.push(withoutContent(sightingOf(key, result, ifNoneMatch)));
      return held && result.status === 'unchanged'
        ? { status: 'found', etag, bytes: Buffer.from(bytes) }
        : result;
    } catch (error) {
      sightings.push(failedSighting(key, error));
      throw error;
    }
  }

  return {
    sightings,
    store: {
      location: store.location,
      read: (key, options) => (watched.includes(key) ? readWatched(key, options) : store.read(key, options)),
      stream: store.stream.bind(store),
      head: store.head.bind(store),
      write: store.write.bind(store),
      upload: store.upload.bind(store),
      list: store.list.bind(store),
      remove: store.remove.bind(store),
      close: store.close.bind(store),
    },
  };
}

function sightingOf(key: string, result: ReadResult, askedWith: string | undefined): Sighting {
  if (result.status === 'missing') return { key, state: 'missing' };
  if (result.status === 'unchanged') return { key, state: 'found', etag: askedWith };
  const { etag, bytes } = result;
  return etag === '' ? { key, state: 'found', digest: sha256(bytes) } : { key, state: 'found', etag, bytes };
}

function failedSighting(key: string, error: unknown): Sighting {
  return { key, state: error instanceof AccessDeniedError ? 'denied' : 'failed' };
}

function withoutContent(sighting: Sighting): Sighting {
  const copy = { ...sighting };
  delete copy.bytes;
  return copy;
}
