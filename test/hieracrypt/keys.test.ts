import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { certificateFor, decrypt, encrypt } from '../../src/hieracrypt/cipher.js';
import { formatNodeFile, parseNodeFile } from '../../src/hieracrypt/node-file.js';
import { parsePrivateKeys } from '../../src/hieracrypt/private-key.js';
import { parsePublicKey } from '../../src/hieracrypt/public-key.js';
import { RECIPIENT, accessOf } from '../hiera/support.js';
import { scratch } from '../support/scratch.js';
import { ageKey, gemKey, sshKey } from './keys.js';

const SECRET = Buffer.from('\x1f\x8b\x08 secret\r\n\n', 'latin1');
const privateKey = async ({ file }: { file: string }) => (await parsePrivateKeys(readFileSync(file)))[0];

describe('keys', () => {
  test('the age command opens what is encrypted to its recipient, and no two encryptions are alike', async () => {
    const { file, text } = ageKey();
    const input = await encrypt(SECRET, parsePublicKey(text));
    expect(execFileSync('age', ['--decrypt', '--identity', file], { input })).toEqual(SECRET);
    expect(await encrypt(SECRET, parsePublicKey(text))).not.toEqual(input);
  });

  test('an SSH host key works with the age command both ways, in its X25519 form', async () => {
    const host = sshKey();
    const [key, own] = [parsePublicKey(host.text), await privateKey(host)];
    expect(own).toMatchObject({ publicText: host.text.replace(' root@host\n', '') });
    const identity = join(scratch(), 'identity');
    writeFileSync(identity, own.cipher === 'age' ? own.identity : '');
    expect(execFileSync('age', ['-d', '-i', identity], { input: await encrypt(SECRET, key) })).toEqual(
      SECRET,
    );
    const sealed = execFileSync('age', ['-r', key.recipient], { input: SECRET });
    expect(await decrypt(sealed, own)).toEqual(SECRET);
    expect(await decrypt(sealed, await privateKey(sshKey()))).toBeUndefined();
  });

  test("an RSA key in OpenSSH's format gets a certificate, and opens only its own package", async () => {
    const own = await privateKey(sshKey('-t', 'rsa', '-b', '2048'));
    if (own.cipher !== 'smime') throw new Error('not RSA');
    const sealed = await encrypt(SECRET, parsePublicKey(await certificateFor(own.key)));
    expect(await decrypt(sealed, own)).toEqual(SECRET);
    expect(await decrypt(sealed, await privateKey(gemKey()))).toBeUndefined();
  });

  test.each([
    [['-N', 'a passphrase'], /needs a passphrase/],
    [['-t', 'ecdsa', '-m', 'PEM'], /neither an Ed25519 nor an RSA key/],
    [['-t', 'ecdsa'], /neither an Ed25519 nor an RSA key/],
  ])('a host key made with %j is refused', async (options, message) => {
    await expect(privateKey(sshKey(...options))).rejects.toThrow(message);
  });
});

describe('node files', () => {
  test.each([sshKey, ageKey, gemKey])('read the same however they were saved (%p)', (make) => {
    const text = `${make().text}{\n  "role": "wéb"\n}\n`;
    const clean = parseNodeFile(Buffer.from(text));
    expect(clean.facts).toEqual({ role: 'wéb' });
    for (const saved of [
      Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
      Buffer.from(`\ufeff${text}`, 'utf16le'),
      Buffer.from(`\n# web1, rack 4\n${text.replace(/^/gm, '  ').replaceAll('\n', ' \n\n')}`),
      Buffer.from(formatNodeFile(clean)),
    ])
      expect(parseNodeFile(saved)).toEqual(clean);
  });

  test.each<[string, () => string, RegExp]>([
    ['no key', () => '{}', /no public key/],
    ['a cut key', () => `${sshKey().text.slice(0, 60)}\n{}`, /ssh-ed25519 key is damaged/],
    [
      'a key that anyone can open',
      () => `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAE${'A'.repeat(41)}`,
      /damaged/,
    ],
    ['a mistyped recipient', () => RECIPIENT.replace('ql3z', 'ql3x'), /age recipient is damaged/],
    [
      'a damaged certificate',
      () => '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----',
      /damaged/,
    ],
    ['an RSA line', () => 'ssh-rsa AAAA', /ssh-rsa key cannot be used/],
    ['two keys', () => `${RECIPIENT}\n${sshKey().text}`, /more than one key/],
    ['a private key', () => readFileSync(ageKey().file, 'utf8'), /: it holds a private key\.$/],
    ['facts in YAML', () => `${RECIPIENT}\nrole: web`, /line 2 is neither/],
    ["facts on the key's line", () => `${sshKey().text.trim()} {"role": "web"}`, /line 1 is neither/],
    ['broken JSON', () => `${RECIPIENT}\n{"role": "web",}`, /not valid JSON/],
    ['a list', () => `${RECIPIENT}\n[]`, /not a JSON object/],
    ['endless nesting', () => `${RECIPIENT}\n{"a":${'['.repeat(9999)}${']'.repeat(9999)}}`, /nested/],
  ])('%s is refused, with the name of the file', async (_, content, message) => {
    const access = accessOf({ 'hiera.yaml': 'version: 5', 'hieracrypt/nodes/web1': content() });
    await expect(access).rejects.toThrow(/^hieracrypt\/nodes\/web1: /);
    await expect(access).rejects.toThrow(message);
  });

  test.each([
    [['nodes/web1', 'nodes/WEB1'], 'hieracrypt/nodes/web1 and hieracrypt/nodes/WEB1 name the same node'],
    [['nodes/eu/web1', 'nodes/us/web1'], 'name the same node'],
    [['nodes/web1 copy'], 'hieracrypt/nodes/web1 copy is not named after a node'],
    [['nodes'], 'hieracrypt/nodes must be a directory'],
  ])('%j are refused', async (paths, message) => {
    const files = Object.fromEntries(paths.map((path) => [`hieracrypt/${path}`, RECIPIENT]));
    await expect(accessOf({ 'hiera.yaml': 'version: 5', ...files })).rejects.toThrow(message);
  });

  test('a group may share the name of a node, and notes are passed over', async () => {
    const { grants } = await accessOf({
      'hiera.yaml': 'version: 5',
      'hieracrypt/nodes/web': RECIPIENT,
      'hieracrypt/groups/web': RECIPIENT,
      'hieracrypt/nodes/README.md': 'Notes',
      'hieracrypt/nodes/.gitkeep': '',
    });
    expect(grants.map(({ kind }) => kind)).toEqual(['node', 'group']);
  });
});
