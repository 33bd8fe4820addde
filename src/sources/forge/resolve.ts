import * as z from 'zod';
import { PupistryError, messageOf } from '../../basics/errors.js';
import { sha256Schema } from '../../format/names.js';
import type { ForgeDeclaration } from '../../puppetfile/declaration.js';
import { archiveContent } from '../archive/module.js';
import { type DownloadSession, notAsLocked, notCached } from '../archive/session.js';
import { ConnectionError, isTransient } from '../http/failures.js';
import type { ResolvedModule } from '../resolved-module.js';
import { ForgeApi, type ForgeModule } from './api.js';

/** A published release is not meant to change. Asking daily notices deprecations, and Forges that break the rule. */
const RECHECK_MS = 24 * 3600 * 1000;

const knownReleaseSchema = z.object({
  sha256: sha256Schema,
  /** The checksum that the Forge listed, which may be an MD5. */
  listed: z.string(),
  checkedAt: z.number(),
  warnings: z.array(z.string()),
});

type KnownRelease = z.infer<typeof knownReleaseSchema>;

export async function resolveForgeModule(
  session: DownloadSession,
  { source: slug, version: asked, pin }: ForgeDeclaration,
): Promise<ResolvedModule> {
  const declared = pin?.ref ?? asked;
  const pinned = typeof declared === 'string';
  const version = pinned
    ? declared
    : await session.once(['forge current', slug], () => currentVersion(session, slug));
  const release = new CachedRelease(session, slug, version);
  const { sha256, warnings } = await (pin
    ? release.findLocked(pin.resolved)
    : release.find({ recheck: !pinned || session.locking }));
  for (const warning of warnings) session.warnOnce(warning);

  const fetchAgain = async (): Promise<string> => (await release.lookUp({ replace: true })).sha256;
  const content = archiveContent(session, { kind: 'forge', label: release.label, sha256, fetchAgain });
  return { source: slug, ref: version, resolved: sha256, ...content };
}

async function currentVersion(session: DownloadSession, slug: string): Promise<string> {
  const forge = new ForgeApi(session);
  const key = ['forge current', forge.base.href, slug];
  if (session.offline) {
    const version = session.cache.recall(key, z.string());
    if (version === undefined) throw notCached(`The current release of ${slug}`);
    return version;
  }
  const { currentVersion: version } = await forge.module(slug);
  if (version === null) throw new PupistryError(`The Forge has no current release of ${slug}.`);
  // An offline build must not be pointed at a release whose download then failed.
  await new CachedRelease(session, slug, version).find({ recheck: true });
  session.cache.remember(key, version);
  return version;
}

class CachedRelease {
  readonly label: string;
  readonly #forge: ForgeApi;
  readonly #key: string[];

  constructor(
    private readonly session: DownloadSession,
    private readonly slug: string,
    private readonly version: string,
  ) {
    this.label = `${slug} ${version}`;
    this.#forge = new ForgeApi(session);
    this.#key = ['forge release', this.#forge.base.href, slug, version];
  }

  /** Afterwards the archive is in the cache. */
  find({ recheck }: { recheck: boolean }): Promise<KnownRelease> {
    return this.session.once([...this.#key, `recheck ${recheck}`], () => this.#find(recheck));
  }

  async #find(recheck: boolean): Promise<KnownRelease> {
    const lookUp = (): Promise<KnownRelease> =>
      this.session.once(this.#key, () => this.lookUp({ replace: false }));
    const { cache, offline } = this.session;
    const known = cache.recall(this.#key, knownReleaseSchema);
    if (known === undefined || !cache.hasArchive(known.sha256)) {
      if (offline) throw notCached(this.label);
      return lookUp();
    }
    if (offline || (!recheck && Math.abs(Date.now() - known.checkedAt) < RECHECK_MS)) return known;
    try {
      return await lookUp();
    } catch (error) {
      if (!isTransient(error) && !(error instanceof ConnectionError)) throw error;
      this.session.log.warn(`Using the cached ${this.label}. ${messageOf(error)}`);
      return known;
    }
  }

  /** Asks the Forge nothing if it once gave this checksum for this release, and the archive is still here. */
  findLocked(sha256: string): Promise<KnownRelease> {
    const { cache, offline } = this.session;
    // Under a key of its own, since a branch without a lock may follow the release when it is replaced.
    const key = [...this.#key, sha256];
    return this.session.once(key, async () => {
      const known = [this.#key, key]
        .map((each) => cache.recall(each, knownReleaseSchema))
        .find((each) => each?.sha256 === sha256);
      if (known !== undefined && cache.hasArchive(sha256)) return known;
      if (offline) throw notCached(`${this.label} with the SHA-256 that pupistry.lock expects`);
      const found = await this.session.once(this.#key, () => this.lookUp({ replace: false }));
      if (found.sha256 !== sha256) throw notAsLocked(this.label, found.sha256, sha256);
      return found;
    });
  }

  /** Asks the Forge. Unless `replace` is set, an archive that is in the cache is left as it is. */
  async lookUp({ replace }: { replace: boolean }): Promise<KnownRelease> {
    const { cache, log } = this.session;
    const { deprecation } = await this.#forge.module(this.slug);
    const release = await this.#forge.release(this.slug, this.version);
    const listed = (release.file_sha256 || release.file_md5 || '').toLowerCase();
    const before = cache.recall(this.#key, knownReleaseSchema);
    const expected = before?.listed === listed ? before.sha256 : sha256Schema.safeParse(listed).data;
    const cached = !replace && expected !== undefined && cache.hasArchive(expected);
    const sha256 = cached ? expected : await this.#forge.download(this.label, release);
    if (before !== undefined && before.sha256 !== sha256 && !this.session.locking) {
      log.warn(
        `${this.label} has been replaced on the Forge: its SHA-256 was ${before.sha256}, and is ${sha256}.`,
      );
    }

    const warnings = [
      ...(deprecation ? [describeDeprecation(this.slug, deprecation)] : []),
      ...(release.deleted_at ? [`${this.label} has been withdrawn from the Forge by its owner.`] : []),
    ];
    const known = { sha256, listed, checkedAt: Date.now(), warnings };
    for (const key of [this.#key, [...this.#key, sha256]]) cache.remember(key, known);
    return known;
  }
}

function describeDeprecation(
  slug: string,
  { reason, successor }: NonNullable<ForgeModule['deprecation']>,
): string {
  return `The Forge module ${slug} is deprecated${reason ? ` (${reason})` : ''}.${successor ? ` Its successor is ${successor}.` : ''}`;
}
