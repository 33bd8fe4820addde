import { existsSync, readdirSync } from 'node:fs';
import { type AddressInfo, connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { runCli, runCliJson, startCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { startForge, startServer } from '../support/forge.js';
import { gitRepo } from '../support/git.js';
import { answer, selfSignedCertificate } from './download-support.js';

async function site(options?: Parameters<typeof startForge>[0], settings = {}) {
  const forge = await startForge(options);
  const release = forge.publish('acme-ntp', '1.0.0');
  const control = gitRepo({ Puppetfile: "mod 'acme-ntp', '1.0.0'" });
  const machine = () =>
    testContext({ build: { puppetcode: control.path, forge_url: forge.url, ...settings } });
  return { forge, release, machine };
}

test('a build that is killed in a download leaves nothing that changes the next', async () => {
  const { forge, release, machine } = await site();
  const { file, settings } = machine();
  forge.intercept(/files/, (_, response) => response.write(release.archive.subarray(0, 40)), 1);
  const { child, finished } = startCli(['build', '--config', file]);
  const work = join(settings.general.app_cache, 'downloads/work');
  while (child.exitCode === null && !(existsSync(work) && readdirSync(work).length > 0)) await sleep(20);
  child.kill('SIGKILL');
  expect((await finished).code).toBeNull();

  const after = await runCliJson(['build', '--config', file]);
  expect((await runCliJson(['build', '--config', machine().file])).version).toBe(after.version);
  await forge.stop();
  expect((await runCliJson(['build', '--offline', '--config', file])).version).toBe(after.version);
});

test('HTTPS with a private authority works through a proxy, and never steps down to HTTP', async () => {
  const tls = selfSignedCertificate();
  const { forge, release, machine } = await site(
    { tls, authorization: 'Bearer s3cret' },
    { forge_token: 'Bearer s3cret' },
  );
  const proxy = await startServer(answer(405));
  const tunnels: string[] = [];
  proxy.server.on('connect', (request, client) => {
    tunnels.push(JSON.stringify(request.headers));
    const upstream = connect((forge.server.address() as AddressInfo).port, '127.0.0.1');
    client.on('error', () => upstream.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(upstream.on('error', () => client.destroy())).pipe(client);
  });
  const env = { NODE_EXTRA_CA_CERTS: tls.file, HTTPS_PROXY: proxy.url };
  const args = ['build', '--verbose', '--config', machine().file];

  const plain = await startServer(answer(200, {}, release.archive));
  forge.intercept(/files/, answer(302, { location: plain.url }), 1);
  const refused = await runCli(args, { env });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('a step down from HTTPS') });
  expect([plain.requests, proxy.requests]).toEqual([[], []]);

  const { code, stderr } = await runCli(args, { env });
  expect(code).toBe(0);
  expect(tunnels.length).toBeGreaterThan(0);
  expect(tunnels.join() + stderr + refused.stderr).not.toContain('s3cret');
});
