// Encryption is random, so a package stays the same from one builder to the next only if it is taken from the live release.
import { expectedOrThrow } from '../../basics/errors.js';
import type { Part } from '../../format/artifact-index.js';
import type { EnvironmentLayout } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import type { SourceContext } from '../../sources/resolved-module.js';
import { holdsPart, partsDirectory } from '../part-cache.js';
import type { LiveRelease } from './live-releases.js';

/** An environment of a live release, whose packages may serve again. */
export interface Donor {
  layout: EnvironmentLayout;
  /** Brings these of its packages into the cache, and returns those that it could. */
  fetch(parts: readonly Part[]): Promise<Part[]>;
}

/** For one build. The channel is read once, when the first environment asks. */
export class LivePackages {
  private releases: Promise<LiveRelease[] | undefined> | undefined;

  constructor(
    private readonly context: SourceContext,
    private readonly channel: string,
  ) {}

  /** The best first. Undefined when there is no telling what is live. */
  async donors(
    environment: string,
    commit: string,
    packagings: readonly string[],
  ): Promise<Donor[] | undefined> {
    const releases = await (this.releases ??= this.read());
    if (releases === undefined) return undefined;
    const found = releases.flatMap((live) => {
      const layout = live.layouts.find(({ name }) => name === environment);
      // A working tree's files need not be those of the commit that it names.
      if (layout === undefined || !packagings.includes(layout.packaging ?? '') || layout.workingTree)
        return [];
      const isRollingOut = live.rollsOut?.(environment);
      // No node runs the copy that another environment's rollout holds.
      const rank = isRollingOut === false ? 4 : (layout.commit === commit ? 0 : 2) + (isRollingOut ? 0 : 1);
      return [{ layout, rank, fetch: (parts: readonly Part[]) => this.fetch(live, parts) }];
    });
    return found.sort((one, other) => one.rank - other.rank);
  }

  private async read(): Promise<LiveRelease[] | undefined> {
    const { context, channel } = this;
    if (context.offline) return undefined;
    try {
      return await (await import('./live-releases.js')).readLiveReleases(context, channel);
    } catch (error) {
      context.log.warn(
        `No HieraCrypt package can be taken from channel ${channel}, so nodes may see a change where there is none. ${expectedOrThrow(error).message}`,
      );
      return undefined;
    }
  }

  private async fetch(live: LiveRelease, parts: readonly Part[]): Promise<Part[]> {
    const directory = partsDirectory(this.context.settings);
    const missing = parts.filter((part) => !holdsPart(directory, part));
    try {
      if (missing.length > 0) await live.fetch(missing, directory);
      return [...parts];
    } catch (error) {
      this.context.log.warn(
        `Some HieraCrypt packages cannot be taken from release ${shortId(live.version)}. ${expectedOrThrow(error).message}`,
      );
      return parts.filter((part) => holdsPart(directory, part));
    }
  }
}
