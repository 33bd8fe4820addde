import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { startForge, startServer } from '../support/forge.js';
import { tarball } from '../support/forge-archives.js';
import { answer, forgeModule, workstation } from './download-support.js';

const PINNED = forgeModule('acme-ntp', '1.0.0');

async function site(options?: Parameters<typeof startForge>[0], build = {}) {
  const forge = await startForge(options);
  const first = forge.publish('acme-ntp', '1.0.0', { 'manifests/init.pp': 'one' });
  return { forge, first, ...(await workstation({ forge_url: forge.url, ...build })) };
}

function aDayLater() {
  jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 25 * 3600_000);
}

afterEach(() => void jest.restoreAllMocks());

describe('releases', () => {
  test('a pinned release is fetched below the path of the base URL, and then needs no request', async () => {
    const { forge, first, fetch } = await site({ prefix: '/api/puppet' });
    forge.publish('acme-ntp', '2.0.0');
    const cold = await fetch(PINNED);
    expect(cold).toMatchObject({ source: 'acme-ntp', ref: '1.0.0', resolved: first.sha256 });
    expect(Object.keys(cold.tree)).toEqual(['manifests', 'manifests/init.pp', 'metadata.json']);
    expect((await fetch(PINNED)).tree).toEqual(cold.tree);
    expect(forge.paths()).toEqual([
      '/api/puppet/v3/modules/acme-ntp',
      '/api/puppet/v3/releases/acme-ntp-1.0.0',
      '/api/puppet/v3/files/acme-ntp-1.0.0.tar.gz',
    ]);
  });

  test.each([[null], [{ latest: true } as const]])(
    'version %j follows the Forge in every build',
    async (version) => {
      const { forge, fetch } = await site();
      const declaration = forgeModule('acme-ntp', version);
      expect((await fetch(declaration)).ref).toBe('1.0.0');
      forge.publish('acme-ntp', '1.1.0');
      expect((await fetch(declaration)).ref).toBe('1.1.0');
      const replaced = forge.publish('acme-ntp', '1.1.0', { other: 'content' });
      expect((await fetch(declaration)).resolved).toBe(replaced.sha256);
      await forge.stop();
      await expect(fetch(declaration)).rejects.toThrow(/Cannot fetch .*ECONNREFUSED/);
      expect((await fetch(declaration, { offline: true })).resolved).toBe(replaced.sha256);
    },
  );

  test('a replaced release is noticed for an unpinned module even when a pin asked first', async () => {
    const { forge, fetch, startBuild } = await site();
    await fetch(PINNED);
    const replaced = forge.publish('acme-ntp', '1.0.0', { other: 'content' });
    const build = startBuild();
    await build.resolve(PINNED);
    expect((await build.resolve(forgeModule('acme-ntp', null))).resolved).toBe(replaced.sha256);
  });

  test('many declarations at once make one request for each URL', async () => {
    const { forge, startBuild } = await site();
    const build = startBuild();
    const versions = ['1.0.0', null, { latest: true } as const];
    await Promise.all(
      [...versions, ...versions].map((version) => build.resolve(forgeModule('acme-ntp', version))),
    );
    expect(forge.paths()).toEqual(['/v3/modules/acme-ntp', '/v3/files/acme-ntp-1.0.0.tar.gz']);
  });

  test('a day later a pin is looked up again: a replaced release is reported, and an outage is not fatal', async () => {
    const { forge, fetch, logged } = await site();
    await fetch(PINNED);
    const replaced = forge.publish('acme-ntp', '1.0.0', { other: 'content' });
    aDayLater();
    expect((await fetch(PINNED)).resolved).toBe(replaced.sha256);
    expect(logged()).toContain('acme-ntp 1.0.0 has been replaced on the Forge');
    await forge.stop();
    aDayLater();
    expect((await fetch(PINNED)).resolved).toBe(replaced.sha256);
    expect(logged()).toContain('Using the cached acme-ntp 1.0.0');
  });

  test('two Forges that share a cache keep their own releases', async () => {
    const { fetch, settings } = await site();
    await fetch(PINNED);
    const other = await startForge();
    const { sha256 } = other.publish('acme-ntp', '1.0.0', { fork: '' });
    settings.build.forge_url = other.url;
    expect((await fetch(PINNED)).resolved).toBe(sha256);
  });

  test('a version with build metadata works', async () => {
    const { forge, fetch } = await site();
    const { sha256 } = forge.publish('acme-ntp', '1.0.1-rc.1+b7');
    forge.publish('acme-ntp', '2.0.0');
    expect((await fetch(forgeModule('acme-ntp', '1.0.1-rc.1+b7'))).resolved).toBe(sha256);
  });

  test('deprecation and withdrawal are reported by every build, warm ones too', async () => {
    const { forge, fetch, logged } = await site();
    forge.publish('acme-ntp', '1.0.0', {}, { deleted_at: '2024-01-01 00:00:00 -0800' });
    forge.deprecate('acme-ntp', 'Moved\n\x1b[31m', 'acme-chrony');
    await fetch(PINNED);
    await fetch(PINNED);
    const warnings =
      'Warning: The Forge module acme-ntp is deprecated (Moved \\x1b[31m). Its successor is acme-chrony.\n' +
      'Warning: acme-ntp 1.0.0 has been withdrawn from the Forge by its owner.\n';
    expect(logged()).toBe(warnings + warnings);
  });

  test('what does not exist is named', async () => {
    const { forge, fetch } = await site();
    await expect(fetch(forgeModule('acme-npt', '1.0.0'))).rejects.toThrow('has no module acme-npt');
    await expect(fetch(forgeModule('acme-ntp', '9.0.0'))).rejects.toMatchObject({
      message: expect.stringContaining('has no release 9.0.0 of acme-ntp'),
      advice: 'Its releases include 1.0.0.',
    });
    forge.publish('acme-gone', '1.0.0', {}, { deleted_at: '2024-01-01 00:00:00 -0800' });
    await expect(fetch(forgeModule('acme-gone', null))).rejects.toThrow('no current release of acme-gone');
  });

  test.each([
    ['<html>', 'expected a JSON object'],
    ['[]', 'expected a JSON object'],
    ['{"current_release":{"version":"../../x"}}', 'current_release.version is missing or invalid'],
  ])('the answer %s is refused', async (body, message) => {
    const { forge, fetch } = await site();
    forge.intercept(/modules/, answer(200, {}, body));
    await expect(fetch(forgeModule('acme-ntp', null))).rejects.toThrow(message);
  });

  test('a Forge that gives only the fields that r10k reads is enough', async () => {
    const { forge, first, fetch } = await site();
    forge.intercept(/modules/, answer(200, {}, '{"current_release":{"version":"1.0.0"}}'));
    expect((await fetch(forgeModule('acme-ntp', null))).resolved).toBe(first.sha256);
  });
});

describe('checksums', () => {
  test.each([
    ['SHA-256', {}],
    ['MD5, when there is no SHA-256', { file_sha256: null }],
  ])('%s is checked, and a bad download is not remembered', async (_, fields) => {
    const { forge, fetch } = await site();
    const { sha256 } = forge.publish('acme-ntp', '1.0.0', {}, fields);
    forge.intercept(/files/, answer(200, {}, tarball({ 'metadata.json': 'altered' })), 1);
    await expect(fetch(PINNED)).rejects.toThrow(/acme-ntp 1.0.0 has the checksum \w+, but the Forge lists/);
    await expect(fetch(PINNED, { offline: true })).rejects.toThrow('acme-ntp 1.0.0 is not in the cache');
    expect((await fetch(PINNED)).resolved).toBe(sha256);
  });

  test('a matching MD5 does not excuse a wrong SHA-256', async () => {
    const { forge, fetch } = await site();
    forge.publish('acme-ntp', '1.0.0', {}, { file_sha256: 'a'.repeat(64) });
    await expect(fetch(PINNED)).rejects.toThrow('but the Forge lists aaaa');
  });

  test('a release without any is refused', async () => {
    const { forge, fetch } = await site();
    forge.publish('acme-ntp', '1.0.0', {}, { file_sha256: '', file_md5: null });
    await expect(fetch(PINNED)).rejects.toThrow('gives no checksum for acme-ntp 1.0.0');
  });
});

describe('the token', () => {
  const KEY = 'ab12'.repeat(16);

  test.each([
    ['Bearer secret-token', 'Bearer secret-token'],
    ['plain-token\n', 'plain-token'],
    [KEY, `Bearer ${KEY}`],
  ])('%j is sent as %j', async (forge_token, authorization) => {
    const { fetch } = await site({ authorization }, { forge_token });
    expect((await fetch(PINNED)).ref).toBe('1.0.0');
  });

  test('a wrong one gets advice, and is not shown', async () => {
    const { fetch, logged } = await site({ authorization: 'right' }, { forge_token: 'Bearer wrong-token' });
    const error = await fetch(PINNED).catch((caught) => caught);
    expect(error.message).toContain('answered 401 Unauthorized');
    expect(error.advice).toContain('build.forge_token');
    expect(error.message + error.advice + logged()).not.toContain('wrong-token');
  });

  test('a user and password in the URL serve instead', async () => {
    const { forge, fetch, settings } = await site({ authorization: `Basic ${btoa('me:p@ss')}` });
    settings.build.forge_url = forge.url.replace('//', '//me:p%40ss@');
    expect((await fetch(PINNED)).ref).toBe('1.0.0');
  });

  test.each(['file_uri', 'redirect'])('it does not follow a %s to another origin', async (way) => {
    const { forge, first, fetch } = await site({}, { forge_token: KEY });
    const mirror = await startServer(answer(200, {}, first.archive));
    if (way === 'redirect') forge.intercept(/files/, answer(302, { location: `${mirror.url}/ntp.tgz` }));
    else forge.publish('acme-ntp', '1.0.0', first.archive, { file_uri: `${mirror.url}/ntp.tgz` });
    expect((await fetch(PINNED)).resolved).toBe(first.sha256);
    expect(mirror.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });

  test('it does not come back once a redirect has left the Forge', async () => {
    const { forge, fetch } = await site({}, { forge_token: KEY });
    const other = await startServer(answer(302, { location: `${forge.url}/v3/files/acme-ntp-1.0.0.tar.gz` }));
    forge.intercept(/files/, answer(302, { location: other.url }), 1);
    await fetch(PINNED);
    const sent = forge.requests.map(({ headers }) => headers.authorization);
    expect(sent).toEqual([`Bearer ${KEY}`, `Bearer ${KEY}`, undefined]);
  });

  test('a file_uri cannot name a local file', async () => {
    const { forge, fetch, file } = await site();
    forge.publish('acme-ntp', '1.0.0', {}, { file_uri: `file://${file}` });
    await expect(fetch(PINNED)).rejects.toThrow('not an HTTP or HTTPS URL');
  });
});
