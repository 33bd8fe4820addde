import { setMaxListeners } from 'node:events';
import type { Agent } from 'node:http';
import { Readable } from 'node:stream';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { PupistryError, messageOf } from '../basics/errors.js';
import { proxyFor, tunnelAgent } from '../basics/proxy.js';
import { KiB, MiB, formatBytes, formatDuration } from '../basics/units.js';
import { type StoreTiming, TimeLimitError, withTimeLimit } from './timing.js';

export type S3Request = Parameters<NodeHttpHandler['handle']>[0];
type Reply = Awaited<ReturnType<NodeHttpHandler['handle']>>;

const ERROR_BODY_BYTES = 64 * KiB;
/** A page of 1,000 keys, each as long as S3 allows, is under half of this. */
const DOCUMENT_BYTES = 8 * MiB;
const SLICE_BYTES = 64 * KiB;

/** The reply is not what any S3 server would send. */
export class NonsenseReplyError extends PupistryError {}

/** Carries the SDK's requests, adding what it lacks: proxies, and limits on every reply's time and size. */
export class S3Transport {
  private readonly handlers = new Map<string | undefined, Promise<NodeHttpHandler>>();
  private closing = new AbortController();
  /** The proxy that the last request used, for messages. */
  lastProxy: string | undefined;
  /** The Date header of the last reply. */
  lastDate: string | undefined;
  /** The last request that was answered with an object. */
  lastRead: S3Request | undefined;

  constructor(
    private readonly proxy: string | null,
    private readonly timing: StoreTiming,
  ) {}

  async handle(request: S3Request): Promise<Reply> {
    const reply = await this.send(await this.handlerFor(request), request);
    const { response } = reply;
    this.lastDate = response.headers.date;
    // A CDN or reverse proxy may mark an etag as weak, and If-Match accepts no weak one.
    response.headers.etag &&= response.headers.etag.replace(/^W\//, '');
    const source = response.body as Readable;
    if (response.statusCode < 300 && request.query['x-id'] === 'GetObject') {
      this.lastRead = request;
      response.body = new ObjectBody(source, this.timing);
    } else {
      // Joining the parts of an upload takes a while, during which S3 sends spaces.
      const patience = request.method === 'POST' ? 15 : 1;
      const timing = { ...this.timing, stallSeconds: this.timing.stallSeconds * patience };
      const document = await collect(new ObjectBody(source, timing), response.statusCode >= 300);
      response.body = Readable.from([document], { objectMode: false });
    }
    return reply;
  }

  destroy(): void {
    for (const handler of this.handlers.values()) void handler.then((ready) => ready.destroy());
    this.handlers.clear();
    this.closing.abort();
    this.closing = new AbortController();
  }

  private handlerFor({ protocol, hostname, port }: S3Request): Promise<NodeHttpHandler> {
    const proxy = proxyFor('store', new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}`), this.proxy);
    const handler = this.handlers.get(proxy) ?? this.newHandler(proxy);
    this.handlers.set(proxy, handler);
    this.lastProxy = proxy;
    return handler;
  }

  private async newHandler(proxy: string | undefined): Promise<NodeHttpHandler> {
    return new NodeHttpHandler({
      connectionTimeout: this.timing.connectSeconds * 1000,
      socketTimeout: 0,
      ...(proxy === undefined ? {} : await proxyAgents(proxy, this.closing.signal)),
    });
  }

  /** Waits for the reply's headers for as long as the request's own bytes keep leaving. */
  private async send(handler: NodeHttpHandler, request: S3Request): Promise<Reply> {
    const { stallSeconds, slowestBytesPerSecond } = this.timing;
    const started = performance.now();
    const body: unknown = request.body;
    let sent = 0;
    function* slices(bytes: Uint8Array): Iterable<Uint8Array> {
      for (; sent < bytes.length; sent += SLICE_BYTES) yield bytes.subarray(sent, sent + SLICE_BYTES);
    }
    const large = ArrayBuffer.isView(body) && body.byteLength > SLICE_BYTES;
    const sliced = large && { body: Readable.from(slices(body as Uint8Array), { highWaterMark: 1 }) };
    const abort = new AbortController();
    const reply = handler.handle({ ...request, ...sliced } as S3Request, { abortSignal: abort.signal });
    // What has left us may still be queued in the kernel, so an upload may be silent for longer.
    const silence = stallSeconds * (large ? 3 : 1);
    const failure = (): Error => new TimeLimitError(`no answer for ${formatDuration(silence)}`);
    for (;;) {
      const sentBefore = sent;
      try {
        return await withTimeLimit(silence, reply, failure);
      } catch (error) {
        const onPace = (performance.now() - started) / 1000 < silence + sent / slowestBytesPerSecond;
        if (error instanceof TimeLimitError && sent > sentBefore && onPace) continue;
        abort.abort();
        // The SDK strips the code from an error of another realm, such as Node's own under a test runner.
        throw error instanceof Error ? error : Object.assign(new Error(messageOf(error)), error);
      }
    }
  }
}

/** A reply's bytes, ended by a stall or a trickle. Time that the reader takes is not held against the server. */
class ObjectBody extends Readable {
  private readonly chunks: AsyncIterator<Buffer, undefined>;
  private waitedSeconds = 0;
  private received = 0;

  constructor(
    private readonly source: Readable,
    private readonly timing: StoreTiming,
  ) {
    super({ highWaterMark: 0 });
    this.chunks = source[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  }

  override _read(): void {
    this.nextChunk().then(
      (chunk) => this.push(chunk),
      (error: Error) => this.destroy(error),
    );
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.source.destroy();
    done(error);
  }

  private async nextChunk(): Promise<Buffer | null> {
    const { stallSeconds, slowestBytesPerSecond } = this.timing;
    if (this.waitedSeconds > stallSeconds + this.received / slowestBytesPerSecond) {
      throw new TimeLimitError(`the reply came at less than ${formatBytes(slowestBytesPerSecond)} a second`);
    }
    const started = performance.now();
    const failure = (): Error => new TimeLimitError(`the reply stalled for ${formatDuration(stallSeconds)}`);
    const { value } = await withTimeLimit(stallSeconds, this.chunks.next(), failure);
    this.waitedSeconds += (performance.now() - started) / 1000;
    this.received += value?.length ?? 0;
    return value ?? null;
  }
}

/** The body of an error is dropped when it is too long, because its status still tells what happened. */
async function collect(body: AsyncIterable<Buffer>, isError: boolean): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    length += chunk.length;
    if (isError && length > ERROR_BODY_BYTES) return Buffer.alloc(0);
    if (length > DOCUMENT_BYTES) {
      throw new NonsenseReplyError(`the reply is longer than ${formatBytes(DOCUMENT_BYTES)}`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

async function proxyAgents(
  proxy: string,
  signal: AbortSignal,
): Promise<{ httpAgent: Agent; httpsAgent: Agent }> {
  const { HttpProxyAgent } = (await import('http-proxy-agent')).default;
  setMaxListeners(0, signal);
  return {
    httpAgent: new HttpProxyAgent(proxy, { keepAlive: true }),
    httpsAgent: await tunnelAgent(proxy, signal),
  };
}
