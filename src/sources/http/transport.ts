import http, { type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { PupistryError } from '../../basics/errors.js';
import { tunnelAgent } from '../../basics/proxy.js';
import { formatBytes, formatDuration } from '../../basics/units.js';
import { HttpStatusError, connectionError, shownUrl } from './failures.js';

export interface Exchange {
  url: URL;
  proxy: URL | undefined;
  headers: Record<string, string>;
  maxBytes: number;
  idleSeconds: number;
  totalSeconds: number;
}

export type BodyReader<T> = (body: AsyncIterable<Buffer>, headers: IncomingHttpHeaders) => Promise<T>;

const REDIRECTS = [301, 302, 303, 307, 308];

/** Single GET requests, within limits of time and size, over connections that are kept for the next. */
export class Transport {
  readonly #agents = new Map<string, Promise<http.Agent>>();

  /** Raising `closed` ends every request and connection. */
  constructor(private readonly closed: AbortSignal) {}

  async send<T>(exchange: Exchange, read: BodyReader<T>): Promise<{ result: T } | { location: string }> {
    const { url, proxy, headers, idleSeconds, totalSeconds } = exchange;
    const agent = await this.#agentFor(url, proxy);
    const { get } = url.protocol === 'https:' ? https : http;
    this.closed.throwIfAborted();

    const request = get(url, { agent, headers, signal: this.closed });
    let response: IncomingMessage | undefined;
    const giveUp = (reason: string): void => {
      // A request that still waits for a proxy's tunnel reports nothing when it is destroyed.
      if (response === undefined) request.emit('error', new Error(reason));
      (response ?? request).destroy(new Error(reason));
    };
    const idle = setTimeout(giveUp, idleSeconds * 1000, `nothing came for ${formatDuration(idleSeconds)}`);
    const total = setTimeout(giveUp, totalSeconds * 1000, `it took over ${formatDuration(totalSeconds)}`);
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        request.on('response', resolve).on('error', (error) => reject(connectionError(url, proxy, error)));
      });
      const { statusCode = 0, headers: answered } = response;
      if (REDIRECTS.includes(statusCode) && answered.location) return { location: answered.location };
      if (statusCode !== 200) throw new HttpStatusError(url, response);
      return { result: await read(bodyOf(exchange, response, idle), answered) };
    } finally {
      clearTimeout(idle);
      clearTimeout(total);
      response?.destroy();
    }
  }

  #agentFor(url: URL, proxy: URL | undefined): Promise<http.Agent> {
    const key = `${url.protocol} ${proxy?.href}`;
    const agent = this.#agents.get(key) ?? createAgent(url.protocol === 'https:', proxy, this.closed);
    this.#agents.set(key, agent);
    return agent;
  }
}

async function createAgent(
  secure: boolean,
  proxy: URL | undefined,
  signal: AbortSignal,
): Promise<http.Agent> {
  const options = { keepAlive: true, signal };
  if (proxy === undefined) return new (secure ? https : http).Agent(options);
  return secure
    ? tunnelAgent(proxy, signal)
    : new (await import('http-proxy-agent')).default.HttpProxyAgent(proxy, { signal });
}

async function* bodyOf(
  { url, proxy, maxBytes }: Exchange,
  response: IncomingMessage,
  idle: NodeJS.Timeout,
): AsyncGenerator<Buffer> {
  let tooLarge = Number(response.headers['content-length']) > maxBytes;
  let length = 0;
  try {
    for await (const chunk of tooLarge ? [] : (response as AsyncIterable<Buffer>)) {
      idle.refresh();
      length += chunk.length;
      tooLarge = length > maxBytes;
      if (tooLarge) break;
      yield chunk;
    }
  } catch (error) {
    throw connectionError(url, proxy, error);
  }
  if (tooLarge) {
    throw new PupistryError(`${shownUrl(url)} is larger than the limit of ${formatBytes(maxBytes)}.`);
  }
}
