// A thief has a key that was once trusted, and can write to the store.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import * as openpgp from 'openpgp';
import { digestBytes, sha256 } from '../../src/basics/digest.js';
import { checkIndex, decodeIndex } from '../../src/format/artifact-index.js';
import { encodeEnvelope } from '../../src/format/envelope.js';
import { readHistory } from '../../src/release/history.js';
import { addSigner, removeSigner, renewSigners } from '../../src/release/keys/edit.js';
import { freeze, renew } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { verifyStore } from '../../src/release/verify.js';
import { newNode } from '../release/node.js';
import { type TestKey, newKey } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { newWatcher } from '../support/watcher.js';

const CHANNEL = 'channels/latest.json';
const HUGE = 2 ** 52;
const COMPROMISED = { flag: openpgp.enums.reasonForRevocation.keyCompromised };

const secretOf = (key: TestKey) =>
  openpgp.readPrivateKey({ armoredKey: readFileSync(key.secretKeyFile, 'utf8') });
const publicCopy = (key: openpgp.Key) => openpgp.readKey({ binaryKey: key.toPublic().write() });

function keyFile(key: openpgp.Key, file = join(scratch(), 'key.asc')) {
  writeFileSync(file, key.armor(), { mode: 0o600 });
  return file;
}

/** Signs the live statement again with changes, showing nodes whichever copy of the key the thief likes. */
async function forge(site: Site, secret: openpgp.PrivateKey, changes: object = {}, shown?: openpgp.Key) {
  const envelope = JSON.parse((await site.read(CHANNEL)).toString());
  const live = JSON.parse(envelope.statement.text);
  const key = Buffer.from((shown ?? secret.toPublic()).write()).toString('base64');
  const text = JSON.stringify({ ...live, sequence: live.sequence + 1, signedWith: sha256(key), ...changes });
  const message = await openpgp.createMessage({ binary: Buffer.from(text) });
  const signature = await openpgp.sign({ message, signingKeys: secret, detached: true, format: 'binary' });
  await site.store.write(
    CHANNEL,
    encodeEnvelope({ text, key, signature: Buffer.from(signature).toString('base64') }, envelope.signers),
  );
}

/** The same signature numbers under a later creation time, so it no longer verifies. */
function lookalike(signature: openpgp.SignaturePacket) {
  const bytes = Buffer.from(signature.write());
  const time = bytes.indexOf(Buffer.from([5, 0x82])) + 2;
  bytes.writeUInt32BE(bytes.readUInt32BE(time) + 60, time);
  const packet = new openpgp.SignaturePacket();
  packet.read(new Uint8Array(bytes));
  return packet;
}

/** A pinned key whose signing subkey is stolen. `revoke` gives the owner a new one. */
async function siteWithStolenSubkey() {
  const date = new Date(Date.now() - 3600_000);
  const options = {
    userIDs: [{ name: 'Owner' }],
    subkeys: [{ sign: true }],
    date,
    format: 'object' as const,
  };
  const { privateKey: stolen } = await openpgp.generateKey(options);
  const renewed = await (
    await openpgp.readPrivateKey({ armoredKey: stolen.armor() })
  ).addSubkey({ sign: true });
  renewed.subkeys[0] = await renewed.subkeys[0].revoke(renewed.keyPacket, COMPROMISED, date);
  const site = await newSite('directory', { general: { trusted_keys: [stolen.getFingerprint()] } });
  const secretKeyFile = keyFile(stolen);
  const owner = site.workstation({}, { secretKeyFile } as TestKey);
  const thief = site.workstation({}, { secretKeyFile: keyFile(stolen) } as TestKey);
  const { version } = await owner.publish('honest');
  return { site, stolen, renewed, owner, thief, version, revoke: () => keyFile(renewed, secretKeyFile) };
}

test('a lookalike of the revocation does not bring a subkey back', async () => {
  const { site, stolen, renewed, owner, version, revoke } = await siteWithStolenSubkey();
  revoke();
  await renew(owner, { expect: [version] });
  const node = newWatcher(site);
  await node.poll();
  const shown = await publicCopy(stolen);
  shown.subkeys[0].revocationSignatures.push(lookalike(renewed.subkeys[0].revocationSignatures[0]));
  for (const copy of [shown, stolen.toPublic()]) {
    await forge(site, stolen, {}, copy);
    await expect(node.poll()).rejects.toThrow(/subkey .* is revoked/);
  }
});

test('nor a primary key that is revoked in a pinned file', async () => {
  const site = await newSite();
  await site.publish('one');
  const stolen = await secretOf(site.key);
  const revoked = await publicCopy(await (await secretOf(site.key)).revoke(COMPROMISED));
  const shown = await publicCopy(stolen);
  shown.revocationSignatures.push(lookalike(revoked.revocationSignatures[0]));
  await forge(site, stolen, {}, shown);
  await expect(newWatcher(site, { general: { trusted_keys: [keyFile(revoked)] } }).poll()).rejects.toThrow(
    /it is revoked/,
  );
});

test("revoking a subkey frees nodes and workstation from the thief's sequence, junk binding or not", async () => {
  const { site, stolen, owner, version, revoke } = await siteWithStolenSubkey();
  const shown = await publicCopy(stolen);
  shown.subkeys[0].bindingSignatures.push(lookalike(shown.subkeys[0].bindingSignatures[0]));
  await forge(site, stolen, { sequence: HUGE }, shown);
  const node = newWatcher(site);
  await node.poll();
  await expect(renew(owner, {})).rejects.toThrow(/far in the future/);
  revoke();
  await renew(owner, { expect: [version] });
  expect((await node.accepted()).statement.sequence).toBeLessThan(HUGE);
});

test("the owner does not endorse the thief's release, or their way back, by renewing", async () => {
  const { owner, thief, version, revoke } = await siteWithStolenSubkey();
  await thief.publish('first theft');
  const stolenRelease = await thief.publish('second theft');
  revoke();
  for (const options of [{}, { expect: [version] }])
    await expect(renew(owner, options)).rejects.toMatchObject({ exitCode: 3 });
  const overruling = { channel: 'latest', expect: [stolenRelease.version] };
  await expect(rollback(owner, overruling)).rejects.toThrow(/has no release before/);
  expect(await rollback(owner, { ...overruling, version })).toMatchObject({ version, changed: true });
});

test('a list that the stolen subkey signed falls with it, and is not silently replaced by an empty one', async () => {
  const { site, owner, thief, revoke } = await siteWithStolenSubkey();
  const accomplice = await newKey('Accomplice');
  await addSigner(thief, accomplice.publicKeyFile, {});
  await forge(site, await secretOf(accomplice), { sequence: HUGE });
  const node = newWatcher(site);
  await node.poll();
  revoke();
  const { version } = await owner.publish('honest again', { resetChannel: true });
  expect(await node.version()).toBe(version);
  await expect(renewSigners(owner, {})).rejects.toMatchObject({
    exitCode: 3,
    advice: expect.stringContaining('--force'),
  });
  expect(await renewSigners(owner, { force: true })).toMatchObject({ signers: [] });
});

test('a signer cannot give a known version another layout', async () => {
  const site = await newSite();
  const environment = (text: string) => ({
    files: { 'manifests/site.pp': '' },
    modules: { 'modules/m': { text } },
  });
  await site.publish({ master: environment('good'), test: environment('evil') });
  const { stable } = (await newWatcher(site).accepted()).statement;
  const index = decodeIndex(await site.read(`indexes/${stable.index.sha256}.json.gz`));
  index.environments[0].modules = index.environments[1].modules;
  expect(() => checkIndex(index)).toThrow(/version is not that of its parts/);
  const bytes = gzipSync(JSON.stringify(index));
  await site.store.write(`indexes/${sha256(bytes)}.json.gz`, bytes);
  await forge(site, await secretOf(site.key), { stable: { ...stable, index: digestBytes(bytes) } });
  expect(await newNode(site).apply()).toMatchObject({ exitCode: 3, version: null });
});

test.each([false, true])(
  'a leaver who expired the channel stays removed (--expect: %s)',
  async (overrule) => {
    const site = await newSite();
    const leaver = await newKey('Leaver');
    const { version } = await site.publish('one');
    await addSigner(site.main, leaver.publicKeyFile, {});
    const withOldList = await site.read(CHANNEL);
    const node = newNode(site);
    await node.apply();
    await forge(site, await secretOf(leaver), {
      published: '2020-01-01T00:00:00Z',
      expires: '2020-01-02T00:00:00Z',
    });
    const { refused } = await removeSigner(site.main, leaver.fingerprint, {
      expect: overrule ? [version] : [],
    });
    expect([refused.length, (await node.apply()).exitCode]).toEqual(overrule ? [0, 0] : [1, 3]);

    await site.store.write(CHANNEL, withOldList);
    await forge(site, await secretOf(leaver), { sequence: HUGE });
    expect(await node.apply()).toMatchObject({
      exitCode: 3,
      error: expect.stringMatching(/Leaver.*not trusted/),
    });
  },
);

test('a damaged master list blocks nothing, is reported, and is repaired by keys renew', async () => {
  const site = await newSite();
  await site.publish('one');
  const { signers } = await addSigner(site.main, (await newKey()).publicKeyFile, {});
  await site.store.write('signers.json', Buffer.from('damaged'));
  expect(await freeze(site.workstation(), 'incident', {})).toMatchObject({ failures: [] });
  expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: false });
  expect(await renewSigners(site.workstation(), {})).toMatchObject({ signers });
  expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: true });
});

test('history computes nothing with a key that a stored statement does not name', async () => {
  const site = await newSite();
  await site.publish('one');
  const [key] = Object.keys(await site.listing('statements/'));
  await site.publish('two');
  const envelope = JSON.parse((await site.read(key)).toString());
  envelope.statement.key = Buffer.from('not even a key').toString('base64');
  await site.store.write(key, Buffer.from(JSON.stringify(envelope)));
  await expect(readHistory(site.main, { channel: 'latest', limit: 0 })).rejects.toThrow(
    'altered after signing',
  );
});
