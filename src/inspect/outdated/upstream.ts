import pLimit from 'p-limit';
import type { PlacedModule } from '../../format/environment-layout.js';
import type { ModuleDeclaration } from '../../puppetfile/declaration.js';
import type { Context } from '../../settings/context.js';
import { DownloadSession } from '../../sources/archive/session.js';
import { ForgeApi, type ForgeModule } from '../../sources/forge/api.js';
import { listRemoteTags } from '../../sources/git/remote-tags.js';
import { type NewerVersions, findNewer, looksLikeVersion } from './newer-versions.js';

/** By default sshd starts to drop connections when ten are logging in. */
const PARALLEL_REMOTES = 8;

export interface UpstreamNews {
  newer?: NewerVersions | undefined;
  deprecation?: ForgeModule['deprecation'];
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
    { type, source, ref }: PlacedModule,
    declaration: ModuleDeclaration | undefined,
  ): Promise<UpstreamNews> {
    if (source === null || ref === null) return {};
    if (type === 'git') {
      return { newer: await this.#newerTags(declaration?.type === 'git' ? declaration.source : source, ref) };
    }
    if (type !== 'forge') return {};
    const { versions, deprecation } = await new ForgeApi(this.#session).module(source);
    const pinned = declaration?.type !== 'forge' || typeof declaration.version === 'string';
    return { newer: pinned ? findNewer(ref, versions) : undefined, deprecation };
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  async #newerTags(url: string, ref: string): Promise<NewerVersions | undefined> {
    const tag = ref.replace(/^(refs\/)?tags\//, '');
    if (!looksLikeVersion(tag) || /^[0-9a-f]{40,}$/i.test(tag)) return undefined;
    const tags = await this.#session.once(['tags', url], () =>
      this.#limit(listRemoteTags, url, this.#session),
    );
    // Otherwise it is a branch, such as 1.x.
    return tags.includes(tag) ? findNewer(tag, tags) : undefined;
  }
}
