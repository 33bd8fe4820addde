import { PupistryError } from '../basics/errors.js';
import { formatTable } from '../basics/table.js';
import { plural } from '../basics/text.js';
import { formatBytes } from '../basics/units.js';
import { readGemLatest } from '../channel/gem-release.js';
import { readStatement, walkHistory } from '../channel/history.js';
import { objectKeys } from '../format/object-keys.js';
import { type Release, releasesOf } from '../format/statement.js';
import { MissingObjectError, type ObjectInfo, type Store } from '../store/store.js';
import { withRecall } from '../workstation/recall.js';
import type { LiveChannel, Workstation, WorkstationContext } from '../workstation/workstation.js';
import { claimedKeys, keysOfVersion, objectsOf, withPruning } from './claims.js';
import { pruneShared } from './prune-shared.js';

export interface PruneOptions {
  /** Releases to keep for each channel, the live one included. */
  keep: number;
  /** Younger objects may belong to a push that is under way. */
  minAgeSeconds: number;
  dryRun: boolean;
}

export interface PruneResult {
  dryRun: boolean;
  /** Versions whose tarballs were, or would be, removed; and those that stay. */
  removed: string[];
  kept: string[];
  /** The kept versions that only their age saved. */
  recent: string[];
  objects: { key: string; size: number }[];
  bytes: number;
  /** Objects in shared/ that could no longer count. */
  shared: number;
}

const TARBALL = /^artifact\.([A-Za-z0-9]{32})\.tar\.gz$/;
/** Only these are ever removed, a release's manifest first so that it never names a missing tarball. */
const PRUNABLE: [prefix: string, name: RegExp][] = [
  ['manifest.', /^manifest\.[A-Za-z0-9]{32}\.yaml$/],
  ['artifact.', TARBALL],
  ['indexes/', /^indexes\/[0-9a-f]{64}\.json\.gz$/],
];
const KEYS_PER_NOTE = 500;

/** Removes old releases. Statements stay, so the history does. */
export function prune(context: WorkstationContext, options: PruneOptions): Promise<PruneResult> {
  return withRecall(context, async (workstation) => {
    const { store } = workstation;
    const now = workstation.now();
    const stored = await listPrunable(store);
    const wanted = await keysToKeep(workstation, options.keep, stored);
    const unwanted = stored.filter(({ key }) => !wanted.has(key));
    const isRecent = ({ modified }: ObjectInfo): boolean =>
      now.getTime() - modified.getTime() < options.minAgeSeconds * 1000;
    const recent = unwanted.filter((object) => options.minAgeSeconds > 0 && isRecent(object));
    const claimed = await claimedKeys(store, now);
    const doomed = unwanted.filter((object) => !recent.includes(object) && !claimed.has(object.key));
    const gone = options.dryRun ? doomed : await removeAll(workstation, doomed);
    const removed = versionsIn(gone);
    return {
      dryRun: options.dryRun,
      removed,
      kept: versionsIn(stored).filter((version) => !removed.includes(version)),
      recent: versionsIn(recent),
      objects: gone.map(({ key, size }) => ({ key, size })),
      bytes: gone.reduce((total, { size }) => total + size, 0),
      shared: await pruneShared(workstation, stored, options),
    };
  });
}

export function describePrune({
  dryRun,
  removed,
  kept,
  recent,
  objects,
  bytes,
  shared,
}: PruneResult): string {
  const young = recent.length > 0 ? `, ${recent.length} of them only for being recent (see --min-age)` : '';
  const verb = dryRun ? 'Would remove' : 'Removed';
  const total = `${verb} ${plural(removed.length, 'release')} (${formatBytes(bytes)}). Kept ${kept.length}${young}.`;
  return [
    ...(objects.length > 0 ? [formatTable(objects.map(({ key, size }) => [key, formatBytes(size)]))] : []),
    total,
    ...(shared > 0 ? [`${verb} ${plural(shared, 'expired object')} from shared/.`] : []),
  ].join('\n');
}

function versionsIn(objects: readonly ObjectInfo[]): string[] {
  return objects.flatMap(({ key }) => TARBALL.exec(key)?.[1] ?? []);
}

function keysOf(release: Release): string[] {
  return [...objectsOf(release), objectKeys.gemManifest(release.version)];
}

async function listPrunable(store: Store): Promise<ObjectInfo[]> {
  const objects: ObjectInfo[] = [];
  for (const [prefix, name] of PRUNABLE) {
    for await (const object of store.list(prefix)) if (name.test(object.key)) objects.push(object);
  }
  return objects;
}

/** A channel that cannot be verified stops everything: we could not tell what it needs. */
async function readNamed(workstation: Workstation): Promise<{ channels: LiveChannel[]; keys: Set<string> }> {
  const channels: LiveChannel[] = [];
  for (const name of await workstation.channelNames()) {
    const live = await workstation.read(name);
    if (live !== undefined) channels.push(live);
  }
  // Last, since it follows the channel. After a push that was cut short, gem nodes still need what it names.
  const mirrored = await readGemLatest(workstation.store);
  const named = channels.flatMap(({ statement }) => releasesOf(statement).flatMap(keysOf));
  return { channels, keys: new Set([...named, ...(mirrored ? keysOfVersion(mirrored.version) : [])]) };
}

async function keysToKeep(
  workstation: Workstation,
  keep: number,
  stored: readonly ObjectInfo[],
): Promise<Set<string>> {
  const { channels, keys } = await readNamed(workstation);
  for (const live of channels) {
    for (const key of (await newestReleases(workstation.store, live, keep)).flatMap(keysOf)) keys.add(key);
  }
  // The gem's releases are in no history, so while the histories are short the newest uploads fill up the number.
  const tarballs = stored.filter(({ key }) => TARBALL.test(key));
  const others = tarballs
    .filter(({ key }) => !keys.has(key))
    .sort((a, b) => b.modified.getTime() - a.modified.getTime());
  const room = Math.max(0, keep - (tarballs.length - others.length));
  for (const key of versionsIn(others.slice(0, room)).flatMap(keysOfVersion)) keys.add(key);
  return keys;
}

/** The stable release, then the one that `rollback` would return to, then the rest by age. */
async function newestReleases(store: Store, live: LiveChannel, count: number): Promise<Release[]> {
  const { stable, rollbackTo } = live.statement;
  const versions = new Set([stable.version]);
  const releases: Release[] = [];
  try {
    if (count > 1 && rollbackTo !== null)
      versions.add((await readStatement(store, rollbackTo)).statement.stable.version);
    for await (const { statement } of walkHistory(store, live)) {
      if (versions.size < count) versions.add(statement.stable.version);
      if (versions.has(statement.stable.version)) releases.push(statement.stable);
      if (versions.size === count && new Set(releases.map(({ version }) => version)).size === count) break;
    }
  } catch (error) {
    if (!(error instanceof MissingObjectError)) throw error;
  }
  return releases;
}

async function removeAll(workstation: Workstation, doomed: readonly ObjectInfo[]): Promise<ObjectInfo[]> {
  const { store, context } = workstation;
  const removed: ObjectInfo[] = [];
  const progress = context.log.progress('Removing', doomed.length);
  try {
    for (let next = 0; next < doomed.length;) {
      const batch = doomed.slice(next, next + KEYS_PER_NOTE);
      await withPruning(
        store,
        batch.map(({ key }) => key),
        async (claimed, note) => {
          // Read again now that the note is up: a publisher who got in before it has changed a channel, or has a claim.
          const { keys: named } = await readNamed(workstation);
          for (const object of batch) {
            if (object === batch[0] && !note.isFresh())
              throw new PupistryError('The store is too slow to prune safely.');
            if (!note.isFresh()) return;
            if (!claimed.has(object.key) && !named.has(object.key))
              await store.remove(object.key).then(() => removed.push(object));
            next += 1;
            progress.advance();
          }
        },
      );
    }
  } finally {
    progress.finish();
  }
  return removed;
}
