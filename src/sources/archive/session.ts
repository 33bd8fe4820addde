import pLimit from 'p-limit';
import { PupistryError } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import type { Settings } from '../../settings/schema.js';
import { HttpClient, type HttpTiming } from '../http/client.js';
import type { SourceContext } from '../resolved-module.js';
import { DownloadCache } from './cache.js';

const UNPACKED_AT_ONCE = 3;

/** What the Forge, tarball and svn sources share for the length of one command. */
export class DownloadSession implements SourceContext {
  readonly settings: Settings;
  readonly log: Logger;
  readonly offline: boolean;
  readonly locking: boolean;
  readonly cache: DownloadCache;
  readonly http: HttpClient;
  readonly unpacking = pLimit(UNPACKED_AT_ONCE);
  readonly #started = new Map<string, Promise<unknown>>();
  readonly #warned = new Set<string>();

  constructor(context: SourceContext, timing?: HttpTiming) {
    this.settings = context.settings;
    this.log = context.log;
    this.offline = context.offline;
    this.locking = context.locking === true;
    this.cache = new DownloadCache(context.settings);
    this.http = new HttpClient(context, timing);
  }

  /** Everyone who asks with an equal key shares one outcome, a failure too. */
  once<T>(key: readonly (string | null)[], work: () => Promise<T>): Promise<T> {
    const name = JSON.stringify(key);
    if (!this.#started.has(name)) this.#started.set(name, work());
    return this.#started.get(name) as Promise<T>;
  }

  warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.log.warn(message);
    this.#warned.add(message);
  }

  /** Breaks off requests, and waits for their temporary files to go. */
  async close(): Promise<void> {
    this.http.close();
    await Promise.allSettled(this.#started.values());
    this.cache.removeRefused();
  }
}

export function notAsLocked(label: string, actual: string, locked: string): PupistryError {
  return new PupistryError(`${label} has the SHA-256 ${actual}, but pupistry.lock expects ${locked}.`, {
    advice:
      'Find out which of them changed, and why. "pupistry lock --update MODULE" takes what the source has now.',
  });
}

export function notCached(what: string): PupistryError {
  return new PupistryError(`${what} is not in the cache.`, { advice: 'Build once without --offline.' });
}
