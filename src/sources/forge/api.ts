import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import * as z from 'zod';
import { PupistryError, UsageError } from '../../basics/errors.js';
import { MiB } from '../../basics/units.js';
import { metadataSchema } from '../../puppet/metadata/metadata.js';
import { ARCHIVE_LIMITS } from '../archive/members.js';
import type { DownloadSession } from '../archive/session.js';
import { basicAuthorization, linkedUrl, withoutUser } from '../http/client.js';
import { HttpStatusError, shownUrl } from '../http/failures.js';
import type { BodyReader } from '../http/transport.js';

const ANSWER_BYTES = 32 * MiB;
const VERSIONS_SUGGESTED = 5;
const SHOWN_REASON_CHARACTERS = 300;

const versionSchema = z.string().regex(/^\d[\w.+-]{0,127}$/);
/** Private Forges leave out, or fill in oddly, whatever r10k does not need. */
const remark = z.string().nullish().catch(null);

const releaseSchema = z.object({
  file_uri: z.string().min(1),
  file_sha256: z.string().nullish(),
  file_md5: z.string().nullish(),
  deleted_at: remark,
  metadata: metadataSchema.nullish().catch(null),
});

const moduleSchema = z.object({
  current_release: z.looseObject({ version: versionSchema }).nullish(),
  releases: z.array(z.object({ version: versionSchema, deleted_at: remark })).catch([]),
  deprecated_at: remark,
  deprecated_for: remark,
  superseded_by: z.object({ slug: z.string() }).nullish().catch(null),
});

export type ForgeRelease = z.infer<typeof releaseSchema>;

export interface ForgeModule {
  /** Null when every release has been deleted. */
  currentVersion: string | null;
  /** Of the releases that have not been deleted. */
  versions: string[];
  /** Of those that have. */
  withdrawn: string[];
  /** Null unless it is deprecated. */
  deprecation: { reason: string | null; successor: string | null } | null;
}

/** Version 3 of the Forge's API. Each question is put once. */
export class ForgeApi {
  /** Ends in a slash, and has no credentials. */
  readonly base: URL;

  constructor(private readonly session: DownloadSession) {
    this.base = withoutUser(new URL(session.settings.build.forge_url));
    this.base.pathname = this.base.pathname.replace(/\/*$/, '/');
  }

  async module(slug: string): Promise<ForgeModule> {
    const module = await this.#module(slug);
    const reason = module.deprecated_for?.replace(/\s+/g, ' ').trim().slice(0, SHOWN_REASON_CHARACTERS);
    return {
      currentVersion: module.current_release?.version ?? null,
      versions: availableVersions(module),
      withdrawn: module.releases.filter((release) => release.deleted_at).map(({ version }) => version),
      deprecation: module.deprecated_at
        ? { reason: reason || null, successor: module.superseded_by?.slug ?? null }
        : null,
    };
  }

  async release(slug: string, version: string): Promise<ForgeRelease> {
    const module = await this.#module(slug);
    // The current release comes whole with its module, which saves a request.
    const current = releaseSchema.safeParse(module.current_release).data;
    if (current?.file_sha256 && module.current_release?.version === version) return current;

    const release = await this.#ask(`v3/releases/${slug}-${version}`, releaseSchema);
    if (release !== undefined) return release;
    const known = availableVersions(module);
    throw new PupistryError(`The Forge at ${shownUrl(this.base)} has no release ${version} of ${slug}.`, {
      advice:
        known.length > 0
          ? `Its releases include ${known.slice(0, VERSIONS_SUGGESTED).join(', ')}.`
          : undefined,
    });
  }

  /** Puts the archive in the cache, and returns its SHA-256 if it is what the Forge described. */
  async download(label: string, release: ForgeRelease): Promise<string> {
    const expected = (release.file_sha256 || release.file_md5)?.toLowerCase();
    if (!expected) throw new PupistryError(`The Forge gives no checksum for ${label}.`);
    // Even a path with a leading slash lies below the base, which may have a path of its own.
    const url = linkedUrl(release.file_uri.replace(/^\/(?!\/)/, './'), this.base);
    const { sha256, actual } = await this.#get(url, ARCHIVE_LIMITS.downloadBytes, {}, async (body) => {
      const md5 = release.file_sha256 ? undefined : createHash('md5');
      const sha256 = await this.session.cache.storeArchive(tapped(body, (chunk) => md5?.update(chunk)));
      return { sha256, actual: md5?.digest('hex') ?? sha256 };
    });
    if (actual === expected) return sha256;
    throw new PupistryError(
      `The download of ${label} has the checksum ${actual}, but the Forge lists ${expected.slice(0, 64)}.`,
      { advice: 'Try again. If it stays so, the Forge or a proxy is serving a damaged or altered file.' },
    );
  }

  async #module(slug: string): Promise<z.infer<typeof moduleSchema>> {
    const module = await this.#ask(`v3/modules/${slug}`, moduleSchema);
    if (module !== undefined) return module;
    throw new PupistryError(`The Forge at ${shownUrl(this.base)} has no module ${slug}.`, {
      advice: 'Check its owner and name, and that build.forge_url names the API, without /v3.',
    });
  }

  /** Undefined when there is no such thing. */
  #ask<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
    const url = new URL(path, this.base);
    const headers = { accept: 'application/json', 'accept-encoding': 'gzip' };
    return this.session.once(['forge answer', path], async () => {
      try {
        return await this.#get(url, ANSWER_BYTES, headers, async (body, answered) =>
          parseAnswer(url, await buffer(body), answered['content-encoding'] === 'gzip', schema),
        );
      } catch (error) {
        if (error instanceof HttpStatusError && error.status === 404) return undefined;
        throw error;
      }
    });
  }

  async #get<T>(
    url: URL,
    maxBytes: number,
    headers: Record<string, string>,
    read: BodyReader<T>,
  ): Promise<T> {
    const authorization = url.origin === this.base.origin ? this.#authorization() : undefined;
    try {
      return await this.session.http.get({ url, authorization, headers, maxBytes }, read);
    } catch (cause) {
      if (!(cause instanceof HttpStatusError) || ![401, 403].includes(cause.status)) throw cause;
      const advice = `Check build.forge_token. It is sent only to ${this.base.origin}, and most servers want "Bearer " before it.`;
      throw new PupistryError(cause.message, { advice, cause });
    }
  }

  #authorization(): string | undefined {
    const { forge_token: setting, forge_url: url } = this.session.settings.build;
    const token = setting?.trim();
    if (!token) return basicAuthorization(new URL(url));
    if (/[^ -~]/.test(token)) throw new UsageError('build.forge_token must be one line of plain ASCII.');
    this.session.log.hide(token.replace(/^\w+ +/, ''));
    return /^[0-9a-f]{64}$/i.test(token) ? `Bearer ${token}` : token;
  }
}

function availableVersions({ current_release: current, releases }: z.infer<typeof moduleSchema>): string[] {
  const available = [...(current ? [current] : []), ...releases.filter((release) => !release.deleted_at)];
  return [...new Set(available.map(({ version }) => version))];
}

function parseAnswer<T>(url: URL, body: Buffer, gzipped: boolean, schema: z.ZodType<T>): T {
  try {
    const json = gzipped ? gunzipSync(body, { maxOutputLength: ANSWER_BYTES }) : body;
    return schema.parse(JSON.parse(new TextDecoder().decode(json)));
  } catch (cause) {
    const field = cause instanceof z.ZodError ? cause.issues[0]?.path.join('.') : undefined;
    throw new PupistryError(
      `${shownUrl(url)} did not answer as a Forge does: ${field ? `${field} is missing or invalid` : 'expected a JSON object'}.`,
      { advice: 'Check that build.forge_url names the API, not the web site.', cause },
    );
  }
}

async function* tapped(chunks: AsyncIterable<Buffer>, tap: (chunk: Buffer) => void): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    tap(chunk);
    yield chunk;
  }
}
