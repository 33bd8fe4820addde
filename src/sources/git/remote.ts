import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { withoutCredentials } from '../../basics/address.js';
import { PupistryError } from '../../basics/errors.js';
import { temporaryNameFor } from '../../basics/files.js';
import { RecordCache, markUsed } from '../record-cache.js';
import type { SourceContext } from '../resolved-module.js';
import { CHECK_ACCESS, type Connections, remoteFailure } from './connections.js';
import { checkHelper } from './helpers.js';
import { RefListing } from './ref-listing.js';
import { checkRemoteUrl, remoteIdentity } from './remote-url.js';
import {
  type Depth,
  createRepository,
  holds,
  isShallow,
  keptRef,
  removeRepository,
  repositoryDirectory,
  repositoryExists,
} from './repository.js';

/** What is remembered of a remote. Online, none of it stands in for looking. */
export interface RemoteMemory {
  /** For --offline. */
  listing: string;
  /** Tags that builds have used, with their commits, to notice one that moves. */
  tags: [name: string, commit: string][];
  /** Searches of history, under keys that hold the ids they began from, so that none can go stale. */
  searches: [key: string, commit: string | null][];
}

function remoteMemories({ settings }: SourceContext): RecordCache<RemoteMemory> {
  return new RecordCache(settings, 'git remote 1');
}

/** One URL for the length of one build: it is listed once, and fetched from only for what the cache lacks. */
export class Remote {
  /** The URL without credentials. */
  readonly source: string;
  private memory: { value: RemoteMemory | undefined } | undefined;
  private readonly directories: Partial<Record<Depth, string>> = {};
  private listing: Promise<RefListing> | undefined;

  constructor(
    private readonly url: string,
    readonly context: SourceContext,
    private readonly connections: Connections,
  ) {
    this.source = withoutCredentials(url);
  }

  get remembered(): RemoteMemory | undefined {
    return (this.memory ??= { value: remoteMemories(this.context).get(remoteIdentity(this.url)) }).value;
  }

  remember(changes: Partial<RemoteMemory> & { listing: string }): void {
    // An earlier release's record may have other fields, which would not be true of the new listing.
    const { listing, tags = [], searches = [] } = { ...this.remembered, ...changes };
    const memory = { listing, tags, searches };
    if (JSON.stringify(memory) === JSON.stringify(this.remembered)) return;
    remoteMemories(this.context).set(remoteIdentity(this.url), memory);
    this.memory = { value: memory };
  }

  async list(): Promise<RefListing> {
    checkRemoteUrl(this.url);
    if (!this.context.offline) return (this.listing ??= this.listAfresh());
    if (this.remembered === undefined) throw this.notCached();
    return (this.listing ??= Promise.resolve(new RefListing(this.remembered.listing)));
  }

  /** For a caller that fetches without listing. */
  async checkAllowed(): Promise<void> {
    checkRemoteUrl(this.url);
    if (!this.context.offline)
      await checkHelper(this.url, this.context.settings, this.connections.userConfiguration);
  }

  directory(depth: Depth): string {
    return (this.directories[depth] ??= repositoryDirectory(this.context.settings, this.source, depth));
  }

  /** The cached repository that has all the files of an object which the remote has offered. */
  holderOf(id: string): string | undefined {
    const directory = [this.directory('tips'), this.directory('history')].find((place) => holds(place, id));
    if (directory !== undefined) markUsed(directory);
    return directory;
  }

  /** Makes sure that the cache has these offered objects, and returns the repository. */
  async fetch(ids: readonly string[], depth: Depth): Promise<string> {
    const directory = this.directory(depth);
    const missing = [...new Set(ids)].filter((id) => !holds(directory, id));
    if (missing.length > 0) {
      if (this.context.offline) throw this.notCached();
      const fetched =
        repositoryExists(directory) && (await this.connections.fetch(this.url, directory, missing, depth)).ok;
      if (!fetched) await this.fetchAfresh(directory, [...new Set(ids)], depth);
    }
    if (ids.length > 0) markUsed(directory);
    return directory;
  }

  /** Brings the history of branches that were fetched before up to date, while the listing is still on its way. */
  async fetchAhead(isWanted: (branch: string) => boolean): Promise<void> {
    if (this.context.offline || this.remembered === undefined) return;
    const directory = this.directory('history');
    const branches = [...new RefListing(this.remembered.listing).branches()]
      .filter(([name, { id }]) => isWanted(name) && existsSync(join(directory, keptRef(id))))
      .map(([name]) => name);
    if (branches.length > 0) await this.connections.fetchAhead(this.url, directory, branches);
  }

  /** For a commit that no ref may lead to any more. Most servers keep those for a while, and give them. */
  async fetchIfKept(id: string): Promise<void> {
    const directory = this.directory('history');
    if (this.context.offline || !/^[0-9a-f]{40,64}$/.test(id)) return;
    await this.checkAllowed();
    // A build of a working tree may be the first to need the repository.
    if (repositoryExists(directory)) await this.connections.fetch(this.url, directory, [id], 'history');
    else await this.fetchAfresh(directory, [id], 'history');
  }

  /** A remote that was shallow may have gained history under the same tips. Says whether it fetched again. */
  async deepen(ids: readonly string[]): Promise<boolean> {
    const directory = this.directory('history');
    if (this.context.offline || !isShallow(directory)) return false;
    await this.fetchAfresh(directory, ids, 'history');
    return true;
  }

  /** The usual advice is to build offline, which is no way to lock. */
  private get advice(): string | undefined {
    return this.context.locking ? CHECK_ACCESS : undefined;
  }

  private async listAfresh(): Promise<RefListing> {
    await this.checkAllowed();
    return this.connections.list(this.url, this.advice);
  }

  /** Also the cure for a killed build's lock files and for damage. The old copy stays unless the new one arrives. */
  private async fetchAfresh(directory: string, ids: readonly string[], depth: Depth): Promise<void> {
    const fresh = temporaryNameFor(directory);
    try {
      createRepository(fresh, ids[0] ?? '');
      const result = await this.connections.fetch(this.url, fresh, ids, depth);
      if (!result.ok) throw remoteFailure('fetch', this.url, result, this.advice);
      removeRepository(directory);
      renameSync(fresh, directory);
    } catch (error) {
      removeRepository(fresh);
      throw error;
    }
  }

  private notCached(): PupistryError {
    return new PupistryError(`The cache lacks what is needed from ${this.source}.`, {
      advice: 'Build once without --offline.',
    });
  }
}
