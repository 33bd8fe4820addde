import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import pLimit from 'p-limit';
import * as z from 'zod';
import { parseAddress, withoutCredentials } from '../basics/address.js';
import { PupistryError } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { formatBytes } from '../basics/units.js';
import { sha256Schema } from '../format/names.js';
import type { TarballDeclaration } from '../puppetfile/declaration.js';
import { ARCHIVE_LIMITS } from './archive/members.js';
import { archiveContent } from './archive/module.js';
import { type DownloadSession, notAsLocked, notCached } from './archive/session.js';
import { withoutUser } from './http/client.js';
import { shownUrl } from './http/failures.js';
import { localPathOf } from './local-path.js';
import type { ResolvedModule } from './resolved-module.js';

const PARALLEL_COPIES = 4;

/** A URL, or an absolute path. */
type Place = URL | string;

export class TarballSource {
  readonly #limit = pLimit(PARALLEL_COPIES);

  constructor(private readonly session: DownloadSession) {}

  async resolve(declaration: TarballDeclaration): Promise<ResolvedModule> {
    const place = placeOf(declaration.source);
    const label = typeof place === 'string' ? withoutCredentials(declaration.source) : shownUrl(place);
    const checksum = declaration.checksum?.trim().toLowerCase() ?? null;
    if (checksum !== null && !sha256Schema.safeParse(checksum).success) {
      throw new PupistryError(`The version of ${label} must be its SHA-256, as 64 hex digits.`, {
        advice: 'sha256sum prints it.',
      });
    }
    const expected = checksum ?? declaration.pin?.resolved;
    const sha256 = await (expected === undefined
      ? this.#current(place, label)
      : this.#pinned(place, label, expected, checksum !== null));
    if (checksum !== null && sha256 !== checksum) {
      throw new PupistryError(`${label} has the SHA-256 ${sha256}, but the Puppetfile expects ${checksum}.`, {
        advice: 'Find out why it changed before you put the new checksum in the Puppetfile.',
      });
    }
    if (expected !== undefined && sha256 !== expected) throw notAsLocked(label, sha256, expected);
    const fetchAgain = (): Promise<string> => this.#fetch(place);
    const content = archiveContent(this.session, { kind: 'tarball', label, sha256, fetchAgain });
    return { source: label, ref: checksum, resolved: sha256, ...content };
  }

  /** The checksum, or else the one that the source has now. */
  async #pinned(place: Place, label: string, checksum: string, isDeclared: boolean): Promise<string> {
    const { cache, offline } = this.session;
    // The source must have given this checksum once, or a new URL beside an old checksum would get the old content.
    const confirmed =
      (offline && isDeclared) ||
      cache.recall([...recordKey(place), checksum], z.literal(true)) ||
      cache.recall(recordKey(place), sha256Schema) === checksum;
    if (confirmed && cache.hasArchive(checksum)) return checksum;
    if (offline) throw notCached(label);
    return this.#current(place, label);
  }

  /** Fetched whole each time: dates and ETags can stay the same while a file changes. */
  #current(place: Place, label: string): Promise<string> {
    const { cache, offline } = this.session;
    return this.session.once(['tarball', String(place)], async () => {
      if (!offline) return this.#fetch(place);
      const sha256 = cache.recall(recordKey(place), sha256Schema);
      if (sha256 === undefined || !cache.hasArchive(sha256)) throw notCached(label);
      return sha256;
    });
  }

  async #fetch(place: Place): Promise<string> {
    const { cache, http } = this.session;
    const sha256 = await (typeof place === 'string'
      ? this.#limit(() => this.#copy(place))
      : http.get({ url: place, maxBytes: ARCHIVE_LIMITS.downloadBytes }, (body) => cache.storeArchive(body)));
    cache.remember(recordKey(place), sha256);
    cache.remember([...recordKey(place), sha256], true);
    return sha256;
  }

  async #copy(path: string): Promise<string> {
    const status = await unlessMissing(stat(path));
    if (status === undefined) throw new PupistryError(`The tarball ${path} does not exist.`);
    if (!status.isFile()) throw new PupistryError(`The tarball ${path} is not a plain file.`);
    if (status.size > ARCHIVE_LIMITS.downloadBytes) {
      throw new PupistryError(
        `${path} is larger than the limit of ${formatBytes(ARCHIVE_LIMITS.downloadBytes)}.`,
      );
    }
    // Opened only once it is being read, so that a failure to open it reaches the reader.
    const chunks = { [Symbol.asyncIterator]: () => createReadStream(path)[Symbol.asyncIterator]() };
    return this.session.cache.storeArchive(chunks);
  }
}

function recordKey(place: Place): string[] {
  return ['tarball', typeof place === 'string' ? place : withoutUser(place).href];
}

function placeOf(source: string): Place {
  const address = parseAddress(source);
  const path = address.kind === 'path' ? localPathOf(source) : undefined;
  if (path?.includes('\0') === false) return resolve(path);
  if (address.kind === 'url' && /^https?$/i.test(address.scheme) && URL.canParse(source)) {
    const url = new URL(source);
    // A "#" or "?" in a password would make a host of the user's name.
    if (!/[?#\\/]/.test(address.user ?? '')) return url;
  }
  // The source is not repeated: in a URL that does not parse, a password cannot be told from the rest.
  throw new PupistryError('The source of a tarball must be a valid http, https or file URL, or a path.', {
    advice:
      'In a password, write / as %2F, ? as %3F and # as %23. Put ./ before a path that has a colon in its first name.',
  });
}
