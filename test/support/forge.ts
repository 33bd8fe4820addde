import { createHash } from 'node:crypto';
import http, { type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { gzipSync } from 'node:zlib';
import { type ArchiveFiles, moduleArchive } from './forge-archives.js';
import { onCleanUp } from './scratch.js';

export type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

/** A server on loopback that records what it is asked. It stops when the test file ends. */
export async function startServer(handler: Handler, tls?: { key: Buffer; cert: Buffer }) {
  const requests: { path: string; headers: IncomingHttpHeaders }[] = [];
  const server = (tls ? https.createServer(tls) : http.createServer()) as http.Server;
  server.on('request', (request, response) => {
    requests.push({ path: request.url ?? '', headers: request.headers });
    handler(request, response);
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  onCleanUp(stop);
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, server, requests, paths: () => requests.map(({ path }) => path), stop };
}

export interface ForgeOptions {
  /** A path that the API lives below, such as `/api/puppet`. */
  prefix?: string;
  /** The Authorization header that every request must have. */
  authorization?: string;
  tls?: { key: Buffer; cert: Buffer };
}

type Fields = Record<string, unknown>;

/** The read-only half of the Forge's v3 API, as its OpenAPI description has it. */
export async function startForge({ prefix = '', authorization, tls }: ForgeOptions = {}) {
  const modules = new Map<string, { fields: Fields; releases: Fields[] }>();
  const files = new Map<string, Buffer>();
  const faults: { pattern: RegExp; times: number; handler: Handler }[] = [];

  function describeModule(slug: string) {
    const module = modules.get(slug);
    return (
      module && {
        ...moduleSummary(slug),
        deprecated_for: null,
        superseded_by: null,
        current_release: module.releases.find((release) => !release.deleted_at) ?? null,
        releases: module.releases.map(({ uri, slug, version, file_uri, deleted_at }) => {
          return { uri, slug, version, file_uri, deleted_at };
        }),
        ...module.fields,
      }
    );
  }

  function find(path: string) {
    const [, kind, name = ''] = new RegExp(`^${prefix}/v3/(\\w+)/([^/?]+)`).exec(path) ?? [];
    if (kind === 'modules') return describeModule(name);
    if (kind === 'files') return files.get(name);
    const releases = kind === 'releases' ? [...modules.values()].flatMap((module) => module.releases) : [];
    return releases.find((release) => release.slug === name);
  }

  const server = await startServer((request, response) => {
    const path = decodeURIComponent(request.url ?? '');
    const fault = faults.find(({ pattern, times }) => times > 0 && pattern.test(path));
    if (fault) {
      fault.times -= 1;
      return fault.handler(request, response);
    }
    if (!request.headers['user-agent']) return sendError(request, response, 400);
    if (authorization && request.headers.authorization !== authorization)
      return sendError(request, response, 401);
    const found = find(path);
    if (found === undefined) return sendError(request, response, 404);
    return Buffer.isBuffer(found) ? response.end(found) : sendJson(request, response, 200, found);
  }, tls);

  return {
    ...server,
    url: server.url + prefix,
    files,

    /** The last one published is the current release. `fields` replace those of its description. */
    publish(slug: string, version: string, content: ArchiveFiles | Buffer = {}, fields: Fields = {}) {
      const archive = Buffer.isBuffer(content) ? content : moduleArchive(slug, version, content);
      const release = { ...describeRelease(slug, version, archive), ...fields };
      const module = modules.get(slug) ?? { fields: {}, releases: [] };
      module.releases = [release, ...module.releases.filter((other) => other.version !== version)];
      modules.set(slug, module);
      files.set(`${slug}-${version}.tar.gz`, archive);
      return { archive, sha256: createHash('sha256').update(archive).digest('hex') };
    },

    deprecate(slug: string, reason: string | null = null, successor?: string) {
      modules.get(slug)!.fields = {
        deprecated_at: '2024-01-01 00:00:00 -0800',
        deprecated_for: reason,
        superseded_by: successor ? { uri: `/v3/modules/${successor}`, slug: successor } : null,
      };
    },

    /** Has `handler` answer the next requests whose path matches. */
    intercept(pattern: RegExp, handler: Handler, times = Infinity) {
      faults.push({ pattern, times, handler });
    },
  };
}

function moduleSummary(slug: string) {
  const [owner, name] = slug.split('-');
  return {
    uri: `/v3/modules/${slug}`,
    slug,
    name,
    deprecated_at: null,
    owner: { slug: owner, username: owner },
  };
}

function describeRelease(slug: string, version: string, archive: Buffer) {
  return {
    uri: `/v3/releases/${slug}-${version}`,
    slug: `${slug}-${version}`,
    module: moduleSummary(slug),
    version,
    metadata: { name: slug, version },
    file_uri: `/v3/files/${slug}-${version}.tar.gz`,
    file_size: archive.length,
    file_md5: createHash('md5').update(archive).digest('hex'),
    file_sha256: createHash('sha256').update(archive).digest('hex'),
    deleted_at: null,
  };
}

function sendError(request: IncomingMessage, response: ServerResponse, status: number) {
  const message = `${status} ${http.STATUS_CODES[status]}`;
  sendJson(request, response, status, { message, errors: [message] });
}

function sendJson(request: IncomingMessage, response: ServerResponse, status: number, document: unknown) {
  const gzipped = request.headers['accept-encoding']?.includes('gzip');
  response.writeHead(status, {
    'content-type': 'application/json',
    ...(gzipped && { 'content-encoding': 'gzip' }),
  });
  response.end(gzipped ? gzipSync(JSON.stringify(document)) : JSON.stringify(document));
}
