import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { readHistory } from '../../src/release/history.js';
import { addSigner, removeSigner, renewSigners } from '../../src/release/keys/edit.js';
import { listKeys } from '../../src/release/keys/list.js';
import { push } from '../../src/release/push.js';
import { renew } from '../../src/release/resign.js';
import { newNode } from '../release/node.js';
import { runCli, runCliJson } from '../support/cli.js';
import { Killed, dyingAfter } from '../support/intercept.js';
import { newKey, newKeyring } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { STORE_KINDS } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';

const latest = { channel: 'latest' };
const inHours = (hours: number) => new Date(Date.now() + hours * 3600_000);

describe('keys generate', () => {
  test('writes a private key file that gpg can use, and never overwrites', async () => {
    const output = join(scratch(), 'keys', 'team.asc');
    const command = ['keys', 'generate', '--output', output, '--name', 'Team'];
    const key = await runCliJson(command);
    expect(statSync(output).mode & 0o777).toBe(0o600);
    const { gpg, fingerprints } = newKeyring();
    expect(gpg(['--logger-fd', '1', '--import', output]).toString()).not.toMatch(/warning|preference/i);
    expect(fingerprints('Team')).toEqual([key.fingerprint]);
    expect(gpg(['--detach-sign'], 'text').length).toBeGreaterThan(0);

    const before = readFileSync(output);
    expect(await runCli(command)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('exists already'),
    });
    expect(readFileSync(output)).toEqual(before);
  });

  test('a passphrase locks the key, and push needs it', async () => {
    const env = { PUPISTRY_KEY_PASSPHRASE: 'correct horse' };
    const key = await runCliJson(['keys', 'generate', '--output', join(scratch(), 'key.asc')], { env });
    const workstation = (await newSite()).workstation(
      { general: { trusted_keys: [key.publicKeyFile] } },
      key,
    );
    await workstation.build('one');
    const command = ['push', '--verbose', '--config', workstation.file];
    expect(await runCli(command)).toMatchObject({ code: 2, stderr: expect.stringContaining('is locked') });
    const wrong = await runCli(command, { env: { PUPISTRY_KEY_PASSPHRASE: 'wrong horse' } });
    expect(wrong).toMatchObject({ code: 2, stderr: expect.not.stringContaining('horse') });
    expect(await runCliJson(command, { env })).toMatchObject({ signer: key.fingerprint });
  });
});

describe('the signers list', () => {
  test.each(STORE_KINDS)(
    'on %s, a node set up before a colleague left accepts the new signer and refuses the old',
    async (kind) => {
      const site = await newSite(kind);
      const [leaver, joiner] = [await newKey('Leaver'), await newKey('Joiner')];
      const node = newNode(site);
      const admin = ['--config', site.workstation({}, joiner).file, '--sign-with', site.key.secretKeyFile];
      await runCliJson(['keys', 'add', leaver.publicKeyFile, ...admin]);
      const { version } = await site.workstation({}, leaver).publish('by the leaver');
      await node.apply();
      expect(node.says()).toBe('by the leaver');

      await runCliJson(['keys', 'add', joiner.fingerprint, ...admin]);
      expect(await runCliJson(['keys', 'remove', leaver.fingerprint.slice(-16), ...admin])).toMatchObject({
        signers: [{ fingerprint: joiner.fingerprint }],
        resigned: [{ channel: 'latest', version }],
      });
      for (const each of [node, newNode(site)])
        expect(await each.apply()).toMatchObject({ exitCode: 0, version });
      await site.workstation({}, joiner).publish('by the joiner');
      await node.apply();
      expect(node.says()).toBe('by the joiner');
      const { entries } = await readHistory(site.node(), { ...latest, limit: 0 });
      expect(entries.map(({ signerName, signerTrusted }) => [signerName, signerTrusted])).toEqual([
        ['Joiner', true],
        ['Site key', true],
        ['Leaver', false],
      ]);

      await expect(site.workstation({}, leaver).publish('revenge')).rejects.toThrow(
        /Nodes would refuse your key/,
      );
      const trusted_keys = [site.key.fingerprint, leaver.fingerprint];
      await site.workstation({ general: { trusted_keys } }, leaver).publish('revenge');
      for (const each of [node, newNode(site)]) {
        expect(await each.apply()).toMatchObject({
          exitCode: 3,
          error: expect.stringMatching(/Leaver.*not trusted/),
        });
      }
      expect(node.says()).toBe('by the joiner');
    },
  );

  test('only a pinned key may change it', async () => {
    const site = await newSite();
    const listed = await newKey('Listed');
    await addSigner(site.main, listed.publicKeyFile, {});
    await expect(addSigner(site.workstation({}, listed), (await newKey()).publicKeyFile, {})).rejects.toThrow(
      /Only a pinned key/,
    );
    expect(await addSigner(site.main, listed.publicKeyFile, {})).toMatchObject({ changed: false });
    await expect(removeSigner(site.main, site.key.fingerprint, {})).rejects.toThrow(/is pinned/);
    await expect(addSigner(site.main, 'DEADBEEF', {})).rejects.toMatchObject({ exitCode: 2 });
    expect((await listKeys(site.node())).keys).toMatchObject([
      { fingerprint: site.key.fingerprint, pinned: true, listed: false },
      { fingerprint: listed.fingerprint, name: 'Listed', pinned: false, listed: true },
    ]);
  });

  test("one fleet's list lets nobody sign in another that pins the same key", async () => {
    const site = await newSite('directory', { general: { fleet_id: 'production' } });
    const lab = await newSite('directory', {
      general: { fleet_id: 'lab', trusted_keys: [site.key.fingerprint] },
    });
    const intern = await newKey('Intern');
    await addSigner(lab.workstation({}, site.key), intern.publicKeyFile, {});
    await site.workstation({ general: { trusted_keys: [intern.fingerprint] } }, intern).publish('evil');
    const envelope = JSON.parse((await site.read('channels/latest.json')).toString());
    const { signers } = JSON.parse((await lab.read('signers.json')).toString());
    await site.store.write('channels/latest.json', Buffer.from(JSON.stringify({ ...envelope, signers })));
    await expect(newWatcher(site).poll()).rejects.toThrow(/signers list is for fleet "lab"/);
  });

  test('an expired list lets nobody sign until it is renewed', async () => {
    const site = await newSite();
    const listed = await newKey('Listed');
    await addSigner(site.main, listed.publicKeyFile, { lifetimeSeconds: 3600 });
    const { version } = await site.workstation({}, listed).publish('one');
    const watcher = newWatcher(site);
    const later = inHours(2);
    await expect(watcher.poll(later)).rejects.toThrow(/signers list expired/);
    const admin = { ...site.main, now: () => later };
    await expect(renewSigners(admin, {})).rejects.toMatchObject({ exitCode: 3 });
    await renewSigners(admin, { force: true });
    expect(await watcher.version(later)).toBe(version);
  });

  test('removing a signer frees the channel from the huge sequence that they set', async () => {
    const site = await newSite();
    const rogue = await newKey('Rogue');
    await addSigner(site.main, rogue.publicKeyFile, {});
    await site.workstation({}, rogue).publish('one');
    const envelope = JSON.parse((await site.read('channels/latest.json')).toString());
    const text = JSON.stringify({
      ...JSON.parse(envelope.statement.text),
      sequence: Number.MAX_SAFE_INTEGER,
    });
    const { gpg } = newKeyring();
    gpg(['--import', rogue.secretKeyFile]);
    const statement = {
      ...envelope.statement,
      text,
      signature: gpg(['--detach-sign'], text).toString('base64'),
    };
    await site.store.write('channels/latest.json', Buffer.from(JSON.stringify({ ...envelope, statement })));
    const watcher = newWatcher(site);
    expect((await watcher.accepted()).statement.sequence).toBe(Number.MAX_SAFE_INTEGER);

    await expect(site.publish('two')).rejects.toThrow(/sequence far in the future/);
    await removeSigner(site.main, rogue.fingerprint, {});
    const { version } = await site.publish('two');
    expect(await watcher.version()).toBe(version);
  });

  test('a removal killed after any write leaves the channel acceptable, and can be completed', async () => {
    for (let writes = 0, finished = false; !finished; writes += 1) {
      const site = await newSite();
      const leaver = await newKey('Leaver');
      await addSigner(site.main, leaver.publicKeyFile, {});
      const { version } = await site.workstation({}, leaver).publish('one');
      finished = await removeSigner(
        { ...site.main, store: dyingAfter(site.store, writes) },
        leaver.fingerprint,
        {},
      ).then(
        () => true,
        (error) => (error instanceof Killed ? false : Promise.reject(error)),
      );
      const watcher = newWatcher(site);
      expect(await watcher.version()).toBe(version);
      await removeSigner(site.main, leaver.fingerprint, {}).catch(() => renewSigners(site.main, {}));
      expect(JSON.parse((await watcher.poll()).memory.signers!.text).keys).toEqual([]);
    }
  });
});

describe('keys in GnuPG', () => {
  async function gnupgSite(options: Parameters<ReturnType<typeof newKeyring>['generate']>[1] = {}) {
    const keyring = newKeyring();
    const fingerprint = keyring.generate('Holder', options);
    const site = await newSite('directory', { general: { trusted_keys: [fingerprint] } });
    async function publish(text: string, general = {}, flags: string[] = []) {
      const workstation = site.workstation({ general, build: { signing_key_file: null } });
      await workstation.build(text);
      return runCliJson(['push', '--config', workstation.file, ...flags], { env: keyring.env });
    }
    function exported() {
      const file = join(scratch(), 'holder.asc');
      writeFileSync(file, keyring.gpg(['--armor', '--export', fingerprint]));
      return file;
    }
    return { ...keyring, fingerprint, site, publish, exported };
  }

  test.each(['ed25519', 'rsa2048'])('an %s key signs through the agent', async (algorithm) => {
    const { site, publish, fingerprint } = await gnupgSite({ algorithm });
    const { version } = await publish('one');
    expect(await newWatcher(site).accepted()).toMatchObject({
      signer: fingerprint,
      statement: { stable: { version } },
    });
  });

  test('a subkey signs for its pinned primary, and once revoked is refused for good', async () => {
    const { site, publish, fingerprint, fingerprints, gpg } = await gnupgSite({ usage: 'cert' });
    gpg(['--quick-add-key', fingerprint, 'ed25519', 'sign']);
    const [, subkey] = fingerprints('Holder');
    const stolen = join(scratch(), 'stolen.asc');
    writeFileSync(stolen, gpg(['--armor', '--export-secret-subkeys', fingerprint]));
    const first = await publish('one');
    const watcher = newWatcher(site);
    expect(await watcher.accepted()).toMatchObject({ signer: fingerprint });
    await expect(newWatcher(site, { general: { trusted_keys: [subkey] } }).poll()).rejects.toMatchObject({
      advice: expect.stringContaining('is a subkey'),
    });

    gpg(['--command-fd', '0', '--edit-key', fingerprint], 'key 1\nrevkey\ny\n1\n\ny\nsave\n');
    gpg(['--quick-add-key', fingerprint, 'ed25519', 'sign']);
    const { version } = await publish('two', {}, ['--expect', first.version]);
    expect(await watcher.version()).toBe(version);

    await site.store.remove('channels/latest.json');
    const thief = site.workstation({ build: { signing_key_file: stolen } });
    await thief.build('evil');
    await push({ ...thief, now: () => inHours(1) }, latest);
    await expect(watcher.poll()).rejects.toMatchObject({
      exitCode: 3,
      message: expect.stringContaining(`subkey ${subkey} is revoked`),
    });
  });

  test('a revoked key is refused with the reason, though the store offers it unrevoked', async () => {
    const { site, publish, fingerprint, gpg, env, exported } = await gnupgSite();
    await publish('one');
    const certificate = readFileSync(join(env.GNUPGHOME, 'openpgp-revocs.d', `${fingerprint}.rev`), 'utf8');
    gpg(['--import'], certificate.replace(':-----BEGIN', '-----BEGIN'));
    const watcher = newWatcher(site, { general: { trusted_keys: [exported()] } });
    await expect(watcher.poll()).rejects.toMatchObject({
      exitCode: 3,
      message: expect.stringMatching(/Holder.*it is revoked/),
    });
    await expect(publish('two')).rejects.toThrow(/exited 2[^]*it is revoked/);
  });

  test('a key whose expiry was extended is accepted by a node that holds the old copy', async () => {
    const { site, publish, fingerprint, gpg, exported } = await gnupgSite({ expires: '1d' });
    const watcher = newWatcher(site, { general: { trusted_keys: [exported()] } });
    await publish('one');
    await expect(watcher.poll(inHours(72))).rejects.toMatchObject({
      exitCode: 3,
      message: expect.stringMatching(/Holder.*it expired on 20/),
    });
    gpg(['--quick-set-expire', fingerprint, '1y']);
    const { version } = await publish('two');
    expect(await watcher.version(inHours(72))).toBe(version);
  });

  test('an expiry in the pinned file holds against an older copy that has none', async () => {
    const { site, publish, fingerprint, gpg, exported } = await gnupgSite();
    await publish('one');
    gpg(['--quick-set-expire', fingerprint, '1d']);
    const watcher = newWatcher(site, { general: { trusted_keys: [exported()] } });
    await expect(watcher.poll(inHours(72))).rejects.toThrow(/Holder.*it expired on 20/);
  });

  test('a weak key is refused before anything is published', async () => {
    const { site, publish } = await gnupgSite({ algorithm: 'rsa1024' });
    await expect(publish('one')).rejects.toThrow(/exited 2[^]*weak/);
    expect(await site.listing()).toEqual({});
  });

  test('a short id gives trust only through the local keyring, and its fingerprint is remembered', async () => {
    const { site, publish, fingerprint, env } = await gnupgSite();
    const general = { trusted_keys: [], gpg_signing_key: fingerprint.slice(-8) };
    const { version } = await publish('one', general);
    const command = ['apply', '--config', newNode(site, { general }).file];
    const empty = newKeyring().env;
    expect(await runCli(command, { env: empty })).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('matches no key'),
    });
    expect(await runCliJson(command, { env })).toMatchObject({ version });
    expect(await runCliJson(command, { env: empty })).toMatchObject({ version });
  });
});

test('a statement by an expired key is signed on top of only with --expect', async () => {
  const site = await newSite();
  const brief = await newKey('Brief', 3600);
  const general = { trusted_keys: [site.key.fingerprint, brief.fingerprint] };
  const { version } = await site.workstation({ general }, brief).publish('one');
  const later = { ...site.workstation({ general }), now: () => inHours(2) };
  await expect(renew(later, {})).rejects.toThrow(/it expired/);
  await renew(later, { expect: [version] });
  expect(await newWatcher(site, { general }).version(inHours(2))).toBe(version);
});

test.each([-10, 10])(
  'a node whose clock is %d minutes off accepts a release by a brand-new key',
  async (minutes) => {
    const site = await newSite();
    const listed = await newKey();
    await addSigner(site.main, listed.publicKeyFile, {});
    const { version } = await site.workstation({}, listed).publish('one');
    expect(await newWatcher(site).version(inHours(minutes / 60))).toBe(version);
  },
);

test('a clock that is days behind is named as the cause', async () => {
  const site = await newSite();
  await site.publish('one');
  await expect(newWatcher(site).poll(inHours(-72))).rejects.toMatchObject({
    exitCode: 3,
    advice: expect.stringContaining('clock'),
  });
});

test('a key file with CRLF, a BOM and text around it pins the same key', async () => {
  const site = await newSite();
  const { version } = await site.publish('one');
  const file = join(scratch(), 'mailed.asc');
  writeFileSync(
    file,
    `\ufeffHere is my key:\r\n\r\n${readFileSync(site.key.publicKeyFile, 'utf8').replaceAll('\n', ' \r\n')}Regards\r\n`,
  );
  expect(await newWatcher(site, { general: { trusted_keys: [file] } }).version()).toBe(version);
});
