import pLimit from 'p-limit';
import type { PlacedModule } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import type { ModuleDeclaration } from '../../puppetfile/declaration.js';
import type { Context } from '../../settings/context.js';
import { DownloadSession } from '../../sources/archive/session.js';
import { ForgeApi, type ForgeModule } from '../../sources/forge/api.js';
import type { RefListing } from '../../sources/git/ref-listing.js';
import { listRemoteRefs } from '../../sources/git/remote-tags.js';
import { type NewerVersions, findNewer, looksLikeVersion } from './newer-versions.js';

/** By default sshd starts to drop connections when ten are logging in. */
const PARALLEL_REMOTES = 8;

export interface UpstreamNews {
  newer?: (NewerVersions & { current?: string }) | undefined;
  deprecation?: ForgeModule['deprecation'];
  isWithdrawn?: boolean;
}

/** Asks the Forge and git remotes what they have now, each question once. */
export class Upstream {
  readonly #session: DownloadSession;
  readonly #limit = pLimit(PARALLEL_REMOTES);

  constructor(context: Context) {
    this.#session = new DownloadSession({ ...context, offline: false });
  }

  /** Only the declaration has a URL's credentials, and tells a pin from a module that follows the Forge. */
  async newsOf(
    { type, source, ref, resolved }: PlacedModule,
    declaration: ModuleDeclaration | undefined,
    locked: boolean,
  ): Promise<UpstreamNews> {
    if (source === null || ref === null) return {};
    if (type === 'git') {
      const { source: url = source, ref: asked } = declaration?.type === 'git' ? declaration : {};
      const newer = await this.#newerTags(url, ref);
      const isHeld = locked && (asked === null || typeof asked === 'string');
      return { newer: newer ?? (isHeld ? await this.#movedRef(url, ref, resolved ?? '') : undefined) };
    }
    if (type !== 'forge') return {};
    const { versions, withdrawn, deprecation } = await new ForgeApi(this.#session).module(source);
    const pinned = locked || declaration?.type !== 'forge' || typeof declaration.version === 'string';
    return {
      newer: pinned ? findNewer(ref, versions) : undefined,
      deprecation,
      isWithdrawn: withdrawn.includes(ref),
    };
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  /** Without a lock, the next build would follow it by itself. */
  async #movedRef(url: string, ref: string, commit: string): Promise<UpstreamNews['newer']> {
    const now = commit.startsWith(ref.toLowerCase()) ? undefined : (await this.#list(url)).find(ref)?.peeled;
    if (now === undefined || now === commit) return undefined;
    return { current: `${ref}@${shortId(commit)}`, latest: `${ref}@${shortId(now)}`, latestInMajor: null };
  }

  #list(url: string): Promise<RefListing> {
    return this.#session.once(['refs', url], () => this.#limit(listRemoteRefs, url, this.#session));
  }

  async #newerTags(url: string, ref: string): Promise<NewerVersions | undefined> {
    const tag = ref.replace(/^(refs\/)?tags\//, '');
    if (!looksLikeVersion(tag) || /^[0-9a-f]{40,}$/i.test(tag)) return undefined;
    const tags = [...(await this.#list(url)).tags().keys()];
    // Otherwise it is a branch, such as 1.x.
    return tags.includes(tag) ? findNewer(tag, tags) : undefined;
  }
}
