// What releases give each environment. An environment is the unit of change, so most questions are asked of one.
import { unlessThrown } from '../basics/catching.js';
import { RefusedError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { settleAll } from '../basics/tasks.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { type EnvironmentLayout, environmentLayouts, publishedDigest } from '../format/environment-layout.js';
import type { Roster } from '../format/roster.js';
import type { Release } from '../format/statement.js';
import { AccessDeniedError, ArchivedObjectError, MissingObjectError, type Store } from '../store/store.js';
import { openStoredArtifact, readIndex } from './stored-artifact.js';

/** `code` is equal where nodes get the same tree and roster. */
export type Contents = ReadonlyMap<string, EnvironmentLayout & { code: string }>;

export function contentsOfIndex(index: ArtifactIndex): Contents {
  return new Map(
    environmentLayouts(index).map((layout) => [layout.name, { ...layout, code: publishedDigest(layout) }]),
  );
}

/** The environments that one has and the other lacks, or has otherwise. */
export function differing(one: Contents, other: Contents): string[] {
  const names = new Set([...one.keys(), ...other.keys()]);
  return [...names].filter((name) => one.get(name)?.code !== other.get(name)?.code).sort();
}

/** Undefined where an object that `reading` needs is gone, damaged or closed to us. An outage still throws. */
export function unlessUnreadable<T>(reading: Promise<T>): Promise<T | undefined> {
  return unlessThrown(reading, MissingObjectError, RefusedError, AccessDeniedError, ArchivedObjectError);
}

/** Reads each release's index, and each roster, once. */
export class ContentsReader {
  private readonly known = new Map<string, Contents>();
  private readonly releases = new WeakMap<EnvironmentLayout, Release>();
  private readonly rosters = new WeakMap<EnvironmentLayout, Roster | null>();

  constructor(private readonly store: Store) {}

  /** Undefined when its index cannot be read. */
  async of(release: Release): Promise<Contents | undefined> {
    const { sha256 } = release.index;
    if (!this.known.has(sha256)) {
      const index = await unlessUnreadable(readIndex(this.store, release));
      if (index !== undefined) this.learn(release, index);
    }
    return this.known.get(sha256);
  }

  /** Reads several at once. */
  async load(releases: readonly Release[]): Promise<void> {
    const distinct = new Map(releases.map((release) => [release.index.sha256, release]));
    await settleAll([...distinct.values()].map((release) => this.of(release)));
  }

  /** For an index that is at hand, such as one that was just uploaded. */
  learn(release: Release, index: ArtifactIndex): void {
    const contents = this.known.get(release.index.sha256) ?? contentsOfIndex(index);
    this.known.set(release.index.sha256, contents);
    for (const layout of contents.values()) this.releases.set(layout, release);
  }

  /** Of an environment that `of` has given. Null when it has none. */
  async rosterOf(layout: EnvironmentLayout | undefined, log: Logger): Promise<Roster | null> {
    const release = layout?.roster && this.releases.get(layout);
    if (layout === undefined || release === undefined) return null;
    const { loadRoster } = await import('./roster.js');
    const roster =
      this.rosters.get(layout) ??
      (await loadRoster(await openStoredArtifact(this.store, release), layout, log));
    this.rosters.set(layout, roster);
    return roster;
  }
}
