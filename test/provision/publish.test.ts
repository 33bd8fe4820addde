import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { RefusedError, UsageError } from '../../src/basics/errors.js';
import { bootstrapKeys } from '../../src/format/bootstrap-record.js';
import { publishAgent } from '../../src/provision/bootstrap/publish.js';
import { makeScript } from '../../src/provision/bootstrap/script.js';
import { runCli, runCliJson } from '../support/cli.js';
import { newKey } from '../support/keys.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { fakeBinary, fileOf, serve, withBootstrap } from './support.js';

const DEBIAN = { template: 'debian' };
const NONE = ['none'];
const ARM = fakeBinary('linux-arm64');
const arm = (content = '') => [`linux-arm64=${fileOf(fakeBinary('linux-arm64', content))}`];

function release(name: string, binary: Buffer, suffix = 'gz') {
  const directory = scratch();
  writeFiles(directory, { [`${name}/README.md`]: 'x', [`${name}/bin/node`]: binary });
  execFileSync('tar', ['--auto-compress', '-cf', `release.tar.${suffix}`, name], { cwd: directory });
  return join(directory, `release.tar.${suffix}`);
}

describe('publishing', () => {
  test('comes before any script, and puts in the store what scripts then ask for', async () => {
    const site = await newSite();
    expect(await runCli(['bootstrap', '--template', 'debian', '--config', site.main.file])).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('--publish'),
    });
    const { agent, runtimes } = await runCliJson([
      'bootstrap',
      '--publish',
      '--runtime',
      ...arm(),
      '--config',
      site.main.file,
    ]);
    expect(sha256(await site.read(bootstrapKeys.file(agent.sha256)))).toBe(agent.sha256);
    expect(runtimes).toEqual({ 'linux-arm64': { sha256: sha256(ARM), length: ARM.length, version: null } });
    const script = await makeScript(site.workstation(), DEBIAN);
    expect(script).toContain(`AGENT='${agent.sha256} `);
    expect(script).toContain(`linux-arm64 ${sha256(ARM)} `);
  });

  test('again keeps runtimes and old files, uploads nothing twice, and repairs damage', async () => {
    const site = await newSite();
    const first = await publishAgent(site.main, arm());
    const key = bootstrapKeys.file(first.agent.sha256);
    const before = await site.listing(key);
    expect(await publishAgent(site.main, [])).toEqual(first);
    expect(await site.listing(key)).toEqual(before);

    await site.store.write(key, Buffer.alloc(first.agent.length));
    await publishAgent(site.main, arm('newer'));
    expect(sha256(await site.read(key))).toBe(first.agent.sha256);
    expect(await site.read(bootstrapKeys.file(sha256(ARM)))).toEqual(ARM);

    await site.store.remove(bootstrapKeys.file(sha256(fakeBinary('linux-arm64', 'newer'))));
    await expect(publishAgent(site.main, [])).rejects.toThrow('linux-arm64 is missing or damaged');
  });

  test.each(['gz', 'xz'])('takes node out of a .tar.%s', async (suffix) => {
    const file = release('node-v22.1.0-linux-arm64', ARM, suffix);
    const { runtimes } = await publishAgent((await newSite()).main, [`linux-arm64=${file}`]);
    expect(runtimes['linux-arm64']).toMatchObject({ sha256: sha256(ARM), version: '22.1.0' });
  });

  test.each<[string, () => string]>([
    ['cannot be', () => 'windows-x64'],
    ['no file', () => 'linux-x64=/no/such/file'],
    ['not a program for linux-x64', () => `linux-x64=${fileOf(ARM)}`],
    ['needs libnode', () => arm('libnode.so.108')[0]],
    ['needs 20.19.0', () => `linux-arm64=${release('node-v18.20.0-linux-arm64', ARM)}`],
    ['nor a whole tarball', () => `linux-arm64=${fileOf('<html>Not found</html>'.repeat(100))}`],
    ['nor a whole tarball', () => `linux-arm64=${fileOf('')}`],
    ['nor a whole tarball', () => `linux-arm64=${fileOf(readFileSync(release('n', ARM)).subarray(0, 100))}`],
    ['has no bin/node', () => `linux-arm64=${release('a/b', ARM)}`],
  ])('refuses a runtime, saying "%s", and writes nothing', async (message, flag) => {
    const site = await newSite();
    const error = await publishAgent(site.main, [flag()]).catch((error) => error);
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toContain(message);
    expect(await site.listing()).toEqual({});
  });

  test('downloads both official releases at first, and checks their checksums', async () => {
    const files: Record<string, Buffer> = {};
    let sums = '';
    for (const platform of ['linux-x64', 'linux-arm64'] as const) {
      const name = `node-v24.2.0-${platform}`;
      const bytes = readFileSync(release(name, fakeBinary(platform)));
      files[`/v24.2.0/${name}.tar.gz`] = bytes;
      sums += `${'0'.repeat(64)}  ${name}.tar.xz\n${sha256(bytes)}  ${name}.tar.gz\n`;
    }
    files['/latest-v24.x/SHASUMS256.txt'] = Buffer.from(sums);
    const url = await serve(({ url }, response) =>
      response.writeHead(files[url!] ? 200 : 404).end(files[url!]),
    );
    const { main } = await newSite();
    const workstation = withBootstrap(main, { nodejs_url: url });
    const { runtimes } = await publishAgent(workstation, []);
    expect(runtimes).toMatchObject({
      'linux-x64': { version: '24.2.0' },
      'linux-arm64': { sha256: sha256(ARM) },
    });

    files['/v24.2.0/node-v24.2.0-linux-arm64.tar.gz'] = readFileSync(
      release('node-v24.2.0-linux-arm64', fakeBinary('linux-arm64', 'other')),
    );
    await expect(publishAgent(workstation, ['linux-arm64'])).rejects.toThrow(RefusedError);
    await expect(
      publishAgent(withBootstrap(main, { nodejs_url: url, nodejs_series: 99 }), ['linux-x64']),
    ).rejects.toThrow('Cannot download Node.js 99');
  });
});

describe('the record', () => {
  test('is refused when altered, unsigned, damaged or a statement, and publishing replaces it', async () => {
    const site = await newSite();
    await site.publish('one');
    const { agent } = await publishAgent(site.main, NONE);
    const good = (await site.read(bootstrapKeys.record)).toString();
    const { record } = JSON.parse(good);
    const { statement } = JSON.parse((await site.read('channels/latest.json')).toString());
    const forgeries = [
      good.replace(agent.sha256, sha256('other')),
      JSON.stringify({ format: 1, record: { ...record, signature: null, key: null } }),
      JSON.stringify({ format: 1, record: statement }),
      good.slice(0, 100),
    ];
    for (const forgery of forgeries) {
      await site.store.write(bootstrapKeys.record, Buffer.from(forgery));
      await expect(makeScript(site.workstation(), DEBIAN)).rejects.toThrow(RefusedError);
    }
    await publishAgent(site.workstation(), NONE);
    expect(await makeScript(site.workstation(), DEBIAN)).toContain(agent.sha256);
  });

  test("of a stranger is refused, and its runtime is never signed with one's own key", async () => {
    const [site, key] = [await newSite(), await newKey('Stranger')];
    await expect(publishAgent(site.workstation({}, key), NONE)).rejects.toThrow(
      'neither pinned nor in the signers list',
    );
    await publishAgent(site.workstation({ general: { trusted_keys: [key.fingerprint] } }, key), arm());
    await expect(makeScript(site.main, DEBIAN)).rejects.toThrow('is not trusted here');
    const { runtimes } = await publishAgent(site.main, [
      `linux-x64=${release('node-v22.0.0-linux-x64', fakeBinary('linux-x64'))}`,
    ]);
    expect(Object.keys(runtimes)).toEqual(['linux-x64']);
  });

  test('counts while its signer is in the signers list, and the script pins only the pinned key', async () => {
    const [site, key] = [await newSite(), await newKey('Colleague')];
    await site.publish('one');
    await runCliJson(['keys', 'add', key.publicKeyFile, '--config', site.main.file]);
    await publishAgent(site.workstation({}, key), NONE);
    expect(await makeScript(site.main, DEBIAN)).not.toContain(key.fingerprint);
    await runCliJson(['keys', 'remove', key.fingerprint, '--config', site.main.file]);
    await expect(makeScript(site.main, DEBIAN)).rejects.toThrow('is not trusted here');
  });

  test('is refused when older than one seen, or for another fleet', async () => {
    const site = await newSite();
    await publishAgent(site.main, NONE);
    const old = await site.read(bootstrapKeys.record);
    await publishAgent(site.main, arm());
    await expect(makeScript(site.workstation({ general: { fleet_id: 'other' } }), DEBIAN)).rejects.toThrow(
      'not "other"',
    );
    await site.store.write(bootstrapKeys.record, old);
    await expect(makeScript(site.main, DEBIAN)).rejects.toThrow('this machine has seen');
    expect(Object.keys((await publishAgent(site.main, [])).runtimes)).toEqual(['linux-arm64']);
  });

  test('of a later format is neither read nor replaced', async () => {
    const site = await newSite();
    await site.store.write(bootstrapKeys.record, Buffer.from('{"format":2}'));
    await expect(makeScript(site.main, DEBIAN)).rejects.toThrow('format 2');
    await expect(publishAgent(site.main, NONE)).rejects.toThrow('format 2');
  });

  test('is unsigned under gpg_disable, with a warning', async () => {
    const { main } = await newSite('directory', { general: { gpg_disable: true, trusted_keys: [] } });
    await publishAgent(main, NONE);
    expect(await makeScript(main, DEBIAN)).toContain('gpg_disable: true');
    expect(main.logged()).toContain('whoever can write to the store');
  });
});
