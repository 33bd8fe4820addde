import { type AddressInfo, connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { linkedUrl } from '../../src/sources/http/client.js';
import { type Handler, startServer } from '../support/forge.js';
import { tarball } from '../support/forge-archives.js';
import { answer, selfSignedCertificate, tarballModule, workstation } from './download-support.js';

const ARCHIVE = tarball({ file: 'content' });
const serveArchive = answer(200, {}, ARCHIVE);

/** Gives these answers in turn, and the last one from then on. */
function serveInTurn(...handlers: Handler[]) {
  return startServer((request, response) =>
    (handlers.length > 1 ? handlers.shift()! : handlers[0])(request, response),
  );
}

const cutShort: Handler = (_, response) => {
  response.writeHead(200, { 'content-length': ARCHIVE.length });
  response.write(ARCHIVE.subarray(0, 20), () => response.destroy());
};

afterEach(() => void delete process.env.HTTP_PROXY);

describe('retries', () => {
  test('429, 5xx, a dropped connection and a cut transfer are tried again', async () => {
    const dropped: Handler = (_, response) => response.destroy();
    const server = await serveInTurn(answer(429), answer(503), dropped, cutShort, serveArchive);
    const { fetch, cached } = await workstation();
    expect((await fetch(tarballModule(server.url))).resolved).toBe(sha256(ARCHIVE));
    expect(server.requests).toHaveLength(5);
    expect([cached('archives').length, cached('work').length]).toEqual([1, 0]);
  });

  test.each([
    [500, 5],
    [404, 1],
    [403, 1],
    [206, 1],
  ])('status %d fails after %d attempts', async (status, attempts) => {
    const server = await startServer(answer(status));
    const { fetch } = await workstation();
    await expect(fetch(tarballModule(`${server.url}/m.tgz`))).rejects.toThrow(`/m.tgz answered ${status}`);
    expect(server.requests).toHaveLength(attempts);
  });

  test.each([
    { 'retry-after': '1' },
    { 'retry-after': 'Mon, 01 Jan 2001 00:00:01 GMT', date: 'Mon, 01 Jan 2001 00:00:00 GMT' },
  ])('it waits as long as %j asks', async (headers) => {
    const server = await serveInTurn(answer(429, headers as Record<string, string>), serveArchive);
    const { fetch, logged } = await workstation();
    const started = performance.now();
    await fetch(tarballModule(server.url));
    expect(performance.now() - started).toBeGreaterThan(990);
    expect(logged()).toContain('answered 429 Too Many Requests. Trying again in 1s.');
  });

  test('an unreasonable wait is reported, not sat through', async () => {
    const server = await startServer(answer(429, { 'retry-after': '86400' }));
    const { fetch } = await workstation();
    await expect(fetch(tarballModule(server.url))).rejects.toThrow('It asks for a wait of 24h.');
  });

  test('a server that keeps failing is spared the rest', async () => {
    const server = await startServer(answer(502));
    const build = (await workstation()).startBuild();
    const urls = Array.from({ length: 50 }, (_, n) => `${server.url}/${n}`);
    const outcomes = await Promise.allSettled(urls.map((url) => build.resolve(tarballModule(url))));
    expect(outcomes.filter(({ status }) => status === 'rejected')).toHaveLength(50);
    expect(new Set(server.paths()).size).toBeLessThan(16);
  });
});

describe('limits', () => {
  test.each<[string, Handler]>([
    ['before its headers', () => undefined],
    ['in the body', (_, response) => response.write('x')],
  ])('a server that stalls %s is given up', async (_, handler) => {
    const server = await startServer(handler);
    const { fetch } = await workstation();
    await expect(fetch(tarballModule(server.url), { idleSeconds: 0.1 })).rejects.toThrow(
      'nothing came for 0.1s',
    );
  });

  test('so is one that drips for ever', async () => {
    const server = await startServer((_, response) => {
      const drip = setInterval(() => response.write('x'), 10);
      response.on('close', () => clearInterval(drip));
    });
    const { fetch } = await workstation();
    await expect(fetch(tarballModule(server.url), { totalSeconds: 0.1 })).rejects.toThrow(
      'it took over 0.1s',
    );
  });

  test('a download that announces too much is refused unread', async () => {
    const server = await startServer((_, response) =>
      response.writeHead(200, { 'content-length': 3e9 }).write('x'),
    );
    const { fetch } = await workstation();
    await expect(fetch(tarballModule(`${server.url}/big`))).rejects.toThrow(
      '/big is larger than the limit of 2 GiB',
    );
  });

  test('eight requests run at a time, over connections that are reused', async () => {
    const waiting: (() => unknown)[] = [];
    const ports = new Set();
    const server = await startServer((request, response) => {
      ports.add(request.socket.remotePort);
      waiting.push(() => response.end(ARCHIVE));
      if (waiting.length === 8) for (const release of waiting.splice(0)) release();
    });
    const build = (await workstation()).startBuild();
    await Promise.all(
      Array.from({ length: 32 }, (_, n) => build.resolve(tarballModule(`${server.url}/${n}`))),
    );
    expect(ports.size).toBe(8);
  });

  test('closing breaks off a transfer and leaves no temporary file', async () => {
    const { startBuild, cached } = await workstation();
    const build = startBuild();
    const server = await startServer((_, response) => response.write('x'));
    const outcome = build.resolve(tarballModule(server.url)).catch(() => 'failed');
    while (cached('work').length === 0) await sleep(10);
    await build.close();
    expect([await outcome, cached('work')]).toEqual(['failed', []]);
  });
});

describe('redirects and TLS', () => {
  test('relative redirects are followed, with credentials while the origin stays', async () => {
    const server = await serveInTurn(
      answer(301, { location: 'b' }),
      answer(307, { location: '/c?x=1' }),
      serveArchive,
    );
    const { fetch } = await workstation();
    await fetch(tarballModule(`${server.url.replace('//', '//me:secret@')}/dir/a`));
    expect(server.paths()).toEqual(['/dir/a', '/dir/b', '/c?x=1']);
    expect(server.requests[2].headers.authorization).toBe(`Basic ${btoa('me:secret')}`);
  });

  test('a loop ends', async () => {
    const server = await startServer(answer(302, { location: '/' }));
    await expect((await workstation()).fetch(tarballModule(server.url))).rejects.toThrow(
      'redirects more than 10',
    );
  });

  test('no link leads down from HTTPS', () => {
    const from = new URL('https://127.0.0.1/a');
    expect(() => linkedUrl('http://127.0.0.1/b', from)).toThrow('a step down from HTTPS');
    expect(linkedUrl('//127.0.0.2/b', from).href).toBe('https://127.0.0.2/b');
  });

  test('an unknown certificate is refused at once, with advice', async () => {
    const server = await startServer(serveArchive, selfSignedCertificate());
    const { fetch, logged } = await workstation();
    await expect(fetch(tarballModule(server.url))).rejects.toMatchObject({
      advice: expect.stringContaining('NODE_EXTRA_CA_CERTS'),
    });
    expect([server.requests, logged()]).toEqual([[], '']);
  });
});

describe('proxies', () => {
  test.each(['setting', 'variable'])('the %s is used, with its credentials', async (where) => {
    const origin = await startServer(answer(404));
    const proxy = await startServer(serveArchive);
    const proxyUrl = proxy.url.replace('//', '//me:secret@');
    if (where === 'variable') process.env.HTTP_PROXY = proxyUrl;
    const { fetch } = await workstation(where === 'setting' ? { proxy_uri: proxyUrl } : {});
    await fetch(tarballModule(`${origin.url}/m.tgz`));
    expect(proxy.requests).toMatchObject([
      { path: `${origin.url}/m.tgz`, headers: { 'proxy-authorization': `Basic ${btoa('me:secret')}` } },
    ]);
  });

  test('HTTPS goes through a tunnel, and its certificate is still checked', async () => {
    const origin = await startServer(serveArchive, selfSignedCertificate());
    const proxy = await startServer(answer(405));
    proxy.server.on('connect', (_, client) => {
      const upstream = connect((origin.server.address() as AddressInfo).port, '127.0.0.1');
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client
        .on('error', () => upstream.destroy())
        .pipe(upstream.on('error', () => client.destroy()))
        .pipe(client);
    });
    const { fetch } = await workstation({ proxy_uri: proxy.url });
    await expect(fetch(tarballModule(origin.url))).rejects.toThrow(
      /through the proxy .*self.signed certificate/,
    );
  });

  test.each([
    ['refuses', 'HTTP/1.1 407 No\r\n\r\n', 60, '407 Proxy Authentication Required'],
    ['never opens', '', 0.1, 'nothing came for 0.1s'],
  ])('a proxy that %s the tunnel is reported', async (_, reply, idleSeconds, message) => {
    const origin = await startServer(serveArchive, selfSignedCertificate());
    const proxy = await startServer(answer(405));
    proxy.server.on('connect', (_, client) => {
      client.on('error', () => undefined).on('end', () => client.destroy());
      client.resume().write(reply);
    });
    const { fetch } = await workstation({ proxy_uri: proxy.url });
    await expect(fetch(tarballModule(origin.url), { idleSeconds })).rejects.toThrow(message);
  });
});
