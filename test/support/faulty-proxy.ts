import { once } from 'node:events';
import {
  type IncomingHttpHeaders,
  type IncomingMessage,
  type ServerResponse,
  createServer,
  request as httpRequest,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sections } from './context.js';
import { onCleanUp } from './scratch.js';

export interface SeenRequest {
  method: string;
  /** `/bucket/key?query` */
  path: string;
  headers: IncomingHttpHeaders;
  status?: number;
  /** Body bytes from the client, and to it. */
  bytesIn: number;
  bytesOut: number;
}

export type Fault =
  /** Answers by itself, with an S3 error if there is a `code`. */
  | { kind: 'status'; status: number; code?: string; body?: string; headers?: Record<string, string> }
  /** Goes silent: at once, or after so many bytes of the real reply's body. */
  | { kind: 'stall'; afterBytes?: number }
  /** Drops the connection: at once, or after so many bytes of the real reply's body. */
  | { kind: 'cut'; afterBytes?: number }
  /** Lets the request take effect, then drops the connection. */
  | { kind: 'lose-reply' }
  /** Sends the real reply a byte at a time. */
  | { kind: 'trickle'; pauseMs: number }
  /** Sends a body that never ends. */
  | { kind: 'endless'; status?: number }
  /** Acts as a server that ignores If-Match and If-None-Match, or Range. */
  | { kind: 'strip-conditions' | 'strip-range' }
  /** Sends the real reply with these headers changed. */
  | { kind: 'headers'; headers: Record<string, string> }
  /** Holds the request back until `run` has ended. */
  | { kind: 'before'; run: () => unknown };

export interface FaultScope {
  method?: string;
  /** Part of the path, or a pattern for it. */
  path?: string | RegExp;
  headers?: (headers: IncomingHttpHeaders) => boolean;
  /** How many requests it strikes; by default, all. */
  times?: number;
}

const STRIPPED = { 'strip-conditions': ['if-match', 'if-none-match'], 'strip-range': ['range'] };

/**
 * A loopback HTTP server in front of MinIO that records requests and injects faults. It works as the
 * endpoint (see `route`) or as a proxy_uri, and in both cases talks to `endpoint` alone.
 */
export async function startFaultyProxy(endpoint: string) {
  const requests: SeenRequest[] = [];
  let rules: (FaultScope & { fault: Fault; times: number })[] = [];

  function faultFor({ method, path, headers }: SeenRequest) {
    const rule = rules.find(
      (rule) =>
        rule.times > 0 &&
        (rule.method ?? method) === method &&
        (rule.headers?.(headers) ?? true) &&
        (typeof rule.path === 'object' ? rule.path.test(path) : path.includes(rule.path ?? '')),
    );
    if (rule) rule.times -= 1;
    return rule?.fault;
  }

  const server = createServer((request, response) => {
    const path = request.url!.replace(/^http:\/\/[^/]+/, '');
    const seen = { method: request.method!, path, headers: request.headers, bytesIn: 0, bytesOut: 0 };
    requests.push(seen);
    serve(endpoint, request, response, seen, faultFor(seen)).catch(() => response.destroy());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  return {
    url,
    requests,
    /** Body bytes sent to clients since the last reset. */
    bytesOut: () => requests.reduce((sum, request) => sum + request.bytesOut, 0),
    bytesIn: () => requests.reduce((sum, request) => sum + request.bytesIn, 0),
    /** The first rule that fits a request applies. */
    inject(fault: Fault, scope: FaultScope = {}) {
      rules.push({ times: Infinity, ...scope, fault });
    },
    /** Forgets faults and requests. */
    reset() {
      rules = [];
      requests.length = 0;
    },
    /** The same bucket, reached through this proxy. */
    route: (settings: Sections): Sections => ({
      ...settings,
      general: { ...settings.general, s3_endpoint: url },
    }),
  };
}

async function serve(
  endpoint: string,
  request: IncomingMessage,
  response: ServerResponse,
  seen: SeenRequest,
  fault: Fault | undefined,
) {
  const body = Buffer.concat(await request.toArray());
  seen.bytesIn = body.length;
  const start = (status: number, headers: IncomingHttpHeaders = {}) =>
    response.writeHead((seen.status = status), headers).flushHeaders();
  const send = (bytes: Buffer) =>
    new Promise<void>((resolve, reject) => {
      seen.bytesOut += bytes.length;
      response.write(bytes, (error) => (error ? reject(error) : resolve()));
    });
  const breakOff = () => void (fault?.kind === 'stall' || response.destroy());

  if (fault?.kind === 'status') {
    start(fault.status, fault.headers);
    const error = fault.code && `<Error><Code>${fault.code}</Code><Message>Injected.</Message></Error>`;
    return void response.end(fault.body ?? error);
  }
  if (fault?.kind === 'endless') {
    start(fault.status ?? 200, { etag: '"endless"' });
    while (!response.destroyed && seen.method !== 'HEAD') await send(Buffer.alloc(65_536, ' '));
    return void response.end();
  }
  const breaks = fault?.kind === 'stall' || fault?.kind === 'cut';
  if (breaks && fault.afterBytes === undefined) return breakOff();
  if (fault?.kind === 'before') await fault.run();

  const reply = await forward(endpoint, seen, body, STRIPPED[fault?.kind as keyof typeof STRIPPED]);
  const content = Buffer.concat(await reply.toArray());
  if (fault?.kind === 'lose-reply') return breakOff();
  start(reply.statusCode!, { ...reply.headers, ...(fault?.kind === 'headers' && fault.headers) });
  if (breaks && content.length > fault.afterBytes!) {
    return send(content.subarray(0, fault.afterBytes)).then(breakOff);
  }
  const step = fault?.kind === 'trickle' ? 1 : 65_536;
  for (let offset = 0; offset < content.length && !response.destroyed; offset += step) {
    await send(content.subarray(offset, offset + step));
    if (fault?.kind === 'trickle') await sleep(fault.pauseMs);
  }
  response.end();
}

async function forward(
  endpoint: string,
  { method, path, ...seen }: SeenRequest,
  body: Buffer,
  strip?: string[],
) {
  const headers = strip ? await signedWithout(strip, { method, path, ...seen }) : seen.headers;
  const request = httpRequest(endpoint, { method, path, headers, agent: false });
  // MinIO may refuse and hang up before it has read the body.
  request.on('error', () => undefined).end(body);
  const [reply] = await once(request, 'response');
  delete reply.headers.connection;
  return reply as IncomingMessage;
}

/** The signature covers the headers that are taken out, so the request is signed again with the test keys. */
async function signedWithout(strip: string[], { method, path, headers }: SeenRequest) {
  const { rootClient } = await import('./minio.js');
  const url = new URL(path, `http://${headers.host}`);
  const signer = await (await rootClient(url.origin)).config.signer();
  const kept = Object.entries(headers).filter(([name]) => ![...strip, 'authorization'].includes(name));
  const signed = await signer.sign({
    method,
    protocol: url.protocol,
    hostname: url.hostname,
    path: url.pathname,
    query: Object.fromEntries(url.searchParams),
    headers: Object.fromEntries(kept) as Record<string, string>,
  });
  return signed.headers;
}
