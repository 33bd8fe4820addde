// Keys and settings as GnuPG's users really have them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from '@jest/globals';
import * as openpgp from 'openpgp';
import { readKeyFile } from '../../src/trust/key-files.js';
import { verifyDetached } from '../../src/trust/signature.js';
import { openSigner } from '../../src/trust/signer.js';
import { testContext } from '../support/context.js';
import { newKeyring } from '../support/keys.js';
import { scratch } from '../support/scratch.js';

const content = Buffer.from('one\ntwo\n');
const { env, gpg, generate, fingerprints } = newKeyring();
const configure = (text: string) => writeFileSync(join(env.GNUPGHOME, 'gpg.conf'), text);

beforeEach(() => {
  Object.assign(process.env, env);
  configure('');
});

/** Signs as a workstation does, and verifies as a node does a month later. */
async function signAndVerify(fingerprint: string, signing_key_file: string | null = null) {
  const signer = await openSigner(testContext({ build: { signing_key_file } }), [fingerprint], new Date());
  const signed = { content, signature: await signer.sign(content), what: 'the text' };
  return verifyDetached(signed, signer.key, new Date(Date.now() + 30 * 86_400_000));
}

function keyFile(bytes: string | Uint8Array) {
  const file = join(scratch(), 'key');
  writeFileSync(file, bytes, { mode: 0o600 });
  return file;
}

test('gpg.conf cannot make a signature that nodes refuse', async () => {
  const [signer, other] = [generate('Configured'), generate('Other')];
  configure(`armor\ntextmode\ndigest-algo SHA1\ndefault-sig-expire 1d\nlocal-user ${other}\n`);
  expect(await signAndVerify(signer)).toEqual({ signer, signingKey: signer, fault: undefined });
});

test('a newer subkey that nodes cannot verify is passed over', async () => {
  const signer = generate('Mixed', { usage: 'cert' });
  for (const algorithm of ['ed25519', 'rsa1024']) gpg(['--quick-add-key', signer, algorithm, 'sign']);
  expect(await signAndVerify(signer)).toEqual({
    signer,
    signingKey: fingerprints('Mixed')[1],
    fault: undefined,
  });
});

test('a NIST key with a revoked name and subkeys for other uses signs', async () => {
  const signer = generate('Former', { algorithm: 'nistp256' });
  gpg(['--quick-add-uid', signer, 'Present']);
  gpg(['--quick-revoke-uid', signer, 'Former']);
  gpg(['--quick-add-key', signer, 'ed25519', 'auth']);
  expect(await signAndVerify(signer)).toEqual({ signer, signingKey: signer, fault: undefined });
});

test.each(['brainpoolP256r1', 'secp256k1'])('the curve %s is refused by name', async (algorithm) => {
  await expect(signAndVerify(generate(algorithm, { algorithm }))).rejects.toThrow(
    `the curve ${algorithm} is not supported`,
  );
});

test('a version 6 key signs', async () => {
  const options = { userIDs: [{ name: 'Six' }], config: { v6Keys: true }, format: 'object' as const };
  const { privateKey } = await openpgp.generateKey({ type: 'curve25519', ...options });
  const signer = privateKey.getFingerprint().toUpperCase();
  expect(signer).toHaveLength(64);
  expect(await signAndVerify(signer, keyFile(privateKey.armor()))).toMatchObject({
    signer,
    fault: undefined,
  });
});

test('a version 5 key is refused by name', async () => {
  // Made by GnuPG 2.5: gpg --quick-generate-key Five ed448 sign never
  const exported =
    'mEkFay3JXhYAAAA/AytlcQHIg9fbRycoaTyNTS0jWQxv0XgiIaePlWshIL/qkNiYmVLx91e2IJYwDljATgCOp489la9A+nBENMwA' +
    'tARGaXZliOMFExYKAGMiIQVPH1xCp4e/7jztPyqX1GHlqkboeO2boQkY7AZmDGYSHAUCay3JXhsUgAAAAAAEAA5tYW51MiwyLjUr' +
    'MS4xMiwyLDICGwMFCwkIBwICIgIGFQoJCAsCBBYCAwECHgcCF4AAAKRqAcinKTwsQ0vUgYkOLwh3OeddjPZ0ko29bQNTy3wMgE+Z' +
    '0E43mLDsp4O7RvejqbVRksl6PTDWa01YnIABwwaUMlasf///o00L/R7kG86Uo9Pgexwq4V37qYppH74GLRLLLbpeexfCg9RBsSg0' +
    '4OGceYy37i4gAA==';
  await expect(readKeyFile(keyFile(Buffer.from(exported, 'base64')), 'a test')).rejects.toThrow('version 5');
});
