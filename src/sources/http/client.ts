import { setMaxListeners } from 'node:events';
import { unescape } from 'node:querystring';
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { PupistryError, messageOf } from '../../basics/errors.js';
import { packageVersion } from '../../basics/package-files.js';
import { proxyFor } from '../../basics/proxy.js';
import { formatDuration } from '../../basics/units.js';
import type { Context } from '../../settings/context.js';
import { ConnectionError, HttpStatusError, isTransient, shownUrl } from './failures.js';
import { type BodyReader, Transport } from './transport.js';

export interface HttpTiming {
  /** It doubles with each further attempt. */
  firstPauseSeconds: number;
  idleSeconds: number;
  totalSeconds: number;
}

export interface HttpRequest {
  /** A user and password in it are sent as Basic authorization, unless `authorization` is given. */
  url: URL;
  authorization?: string | undefined;
  headers?: Record<string, string>;
  maxBytes: number;
}

const TIMING: HttpTiming = { firstPauseSeconds: 0.5, idleSeconds: 60, totalSeconds: 3600 };
const PARALLEL_REQUESTS = 8;
const ATTEMPTS = 5;
const LONGEST_PAUSE_SECONDS = 120;
const MOST_REDIRECTS = 10;

interface OriginState {
  /** A server that asks one request to wait means all of them. */
  quietUntil: number;
  /** Requests in a row that used up their attempts. */
  exhausted: number;
  lastFailure?: unknown;
}

/** GET with proxies, redirects and retries. */
export class HttpClient {
  readonly #closed = new AbortController();
  readonly #transport = new Transport(this.#closed.signal);
  readonly #limit = pLimit(PARALLEL_REQUESTS);
  readonly #origins = new Map<string, OriginState>();
  // The Forge rejects requests that have none.
  readonly #userAgent = `Pupistry/${packageVersion()}`;

  constructor(
    private readonly context: Context,
    private readonly timing: HttpTiming = TIMING,
  ) {
    setMaxListeners(0, this.#closed.signal);
  }

  /** `read` is called again, from the start, when a transfer breaks off. */
  get<T>(request: HttpRequest, read: BodyReader<T>): Promise<T> {
    return this.#limit(() => this.#getWithRetries(request, read));
  }

  close(): void {
    this.#closed.abort();
  }

  async #getWithRetries<T>(request: HttpRequest, read: BodyReader<T>): Promise<T> {
    const origin = this.#origins.get(request.url.origin) ?? { quietUntil: 0, exhausted: 0 };
    this.#origins.set(request.url.origin, origin);
    // A server that is down would otherwise cost the full wait again for each of its modules.
    if (origin.exhausted >= PARALLEL_REQUESTS) throw givenUp(request.url, origin.lastFailure);

    for (let attempt = 1; ; attempt += 1) {
      while (performance.now() < origin.quietUntil) await this.#wait(origin.quietUntil - performance.now());
      try {
        const result = await this.#followRedirects(request, read);
        origin.exhausted = 0;
        return result;
      } catch (error) {
        if (!isTransient(error) || this.#closed.signal.aborted) throw error;
        if (attempt === ATTEMPTS) {
          origin.exhausted += 1;
          origin.lastFailure = error;
          throw error;
        }
        await this.#pauseAfter(error, attempt, origin);
      }
    }
  }

  async #pauseAfter(error: unknown, attempt: number, origin: OriginState): Promise<void> {
    const asked = (error instanceof HttpStatusError ? error.retryAfterSeconds : undefined) ?? 0;
    if (asked > LONGEST_PAUSE_SECONDS) {
      throw new PupistryError(`${messageOf(error)} It asks for a wait of ${formatDuration(asked)}.`, {
        advice: 'Try again later. "pupistry build --offline" uses the cache alone.',
      });
    }
    origin.quietUntil = Math.max(origin.quietUntil, performance.now() + asked * 1000);
    const backOff = this.timing.firstPauseSeconds * 2 ** (attempt - 1) * (0.75 + Math.random() / 2);
    const seconds = Math.max(asked, backOff);
    this.context.log.info(`${messageOf(error)} Trying again in ${formatDuration(seconds)}.`);
    await this.#wait(seconds * 1000);
  }

  #wait(milliseconds: number): Promise<void> {
    return sleep(milliseconds, undefined, { signal: this.#closed.signal });
  }

  async #followRedirects<T>(request: HttpRequest, read: BodyReader<T>): Promise<T> {
    let { url } = request;
    let authorization = request.authorization ?? basicAuthorization(url);
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects += 1) {
      this.context.log.debug(`GET ${shownUrl(url)}`);
      const proxy = proxyFor('source', url, this.context.settings.build.proxy_uri);
      const outcome = await this.#transport.send(
        {
          ...this.timing,
          url: withoutUser(url),
          proxy: proxy === undefined ? undefined : new URL(proxy),
          headers: {
            ...request.headers,
            'user-agent': this.#userAgent,
            ...(authorization && { authorization }),
          },
          maxBytes: request.maxBytes,
        },
        read,
      );
      if ('result' in outcome) return outcome.result;
      const next = linkedUrl(outcome.location, url);
      // Once another origin has had a say in where we go, the credentials stay behind for good.
      if (next.origin !== url.origin) authorization = basicAuthorization(next);
      url = next;
    }
    throw new PupistryError(`${shownUrl(request.url)} redirects more than ${MOST_REDIRECTS} times.`);
  }
}

/** Where a server sends us, provided that it is no less secure than where we were. */
export function linkedUrl(link: string, from: URL): URL {
  const url = URL.canParse(link, from.href) ? new URL(link, from) : undefined;
  if (url === undefined || !['http:', 'https:'].includes(url.protocol)) {
    throw new PupistryError(`${shownUrl(from)} points to something that is not an HTTP or HTTPS URL.`);
  }
  if (from.protocol === 'https:' && url.protocol === 'http:') {
    throw new PupistryError(`${shownUrl(from)} points to ${shownUrl(url)}, a step down from HTTPS.`, {
      advice: 'Have the server give an https URL.',
    });
  }
  return url;
}

export function basicAuthorization({ username, password }: URL): string | undefined {
  if (username === '' && password === '') return undefined;
  return `Basic ${Buffer.from(unescape(`${username}:${password}`)).toString('base64')}`;
}

export function withoutUser(url: URL): URL {
  return Object.assign(new URL(url), { username: '', password: '' });
}

function givenUp(url: URL, cause: unknown): ConnectionError {
  return new ConnectionError(`Did not ask for ${shownUrl(url)}, since ${url.host} keeps failing.`, true, {
    advice: cause instanceof PupistryError ? cause.advice : undefined,
    cause,
  });
}
