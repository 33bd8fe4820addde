import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { encryptionOf, standInFile } from '../../../src/secrets/decrypt/files.js';
import { ageKey, eyamlKeys } from '../../support/encrypted-files.js';
import { scratch } from '../../support/scratch.js';
import { decrypter, lookedUp } from './oracle.js';

const keys = eyamlKeys();
const decrypt = decrypter({ decrypt: { eyaml: keys.privateKey } }, 'eyaml');
const secret = keys.value('marker-1');
const inLines = (value: string) => value.replace(/.{1,60}/g, '  $&\n');

const FILE = `${keys.file(`---
lookup_options:
  hidden: { convert_to: Sensitive }
plain: DEC::PKCS7[one]! # a comment
single: 'DEC::PKCS7[it's "so" \\n # no: comment]!'
double: "é\\t DEC::PKCS7[ü😀\u0085\u2028\u007f\u0001]! and DEC::PKCS7[two]!"
folded: >
  DEC::PKCS7[first
second

]!
number: DEC::PKCS7[0755]!
truth: DEC::PKCS7[true]!
filled: DEC::PKCS7[%{who} %{literal('%')}{x}]!
aliased: DEC::PKCS7[%{alias('list')}]!
nested: DEC::PKCS7[ENC[PKCS7,AAAA] stays

]!
hidden: &shared DEC::PKCS7[three]!
again: *shared
list: ["DEC::PKCS7[four]!", 5]
base: &base
  "%{who}":
    - DEC::PKCS7[five]!
merged:
  <<: *base
  tagged: !!str DEC::PKCS7[six]!
untouched: [0755, 1_000, yes, 1.0, 12:30, 1e3, ~, "a\\n", 9007199254740993]
brackets: "ENC[not one!]\\n"
twice: first
twice: DEC::PKCS7[last]!
`)}crlf: ${keys.value('line\r\n')}
binary: ${keys.value(Buffer.from([0xff, 0, 0xfe, 65]))}
unnamed: ${secret.replace('PKCS7,', '')}
wrapped:
${inLines(secret)}literal: |+
  before
  ${secret}

end: 1
---
`;
const KEYS = [...new Set(FILE.match(/^\w+(?=:)/gm))].slice(1);
const WITH_KEYS = `pkcs7_private_key: ${keys.privateKey}, pkcs7_public_key: ${keys.publicKey}`;
const level = (backend: string) => `version: 5\nhierarchy: [{name: a, path: a.eyaml, ${backend}}]`;
const hiera3 = (backend: string, options: string) =>
  `:backends: [${backend}]\n:hierarchy: [a]\n:${backend}: {datadir: HERE/data, ${options}}`;
const puppetReads = (hiera: string, data: string | Buffer) =>
  lookedUp({ 'hiera.yaml': hiera, 'data/a.eyaml': data }, KEYS);

test('Puppet finds in the decrypted file, with no key, what hiera-eyaml gives it', async () => {
  const opened = await decrypt(FILE);
  const [today, ...after] = await Promise.all([
    puppetReads(level(`lookup_key: eyaml_lookup_key, options: {${WITH_KEYS}}`), FILE),
    puppetReads(level('lookup_key: eyaml_lookup_key, options: {pkcs7_private_key: /missing}'), opened),
    puppetReads(level('data_hash: yaml_data'), opened),
    puppetReads(hiera3('eyaml', 'pkcs7_private_key: /missing'), opened),
  ]);
  expect(today).toMatchObject({
    folded: 'first\nsecond\n\n',
    number: '0755',
    filled: 'web1 %{x}',
    aliased: ['four', 5],
    nested: 'ENC[PKCS7,AAAA] stays\n',
    hidden: { Sensitive: 'three' },
    merged: { web1: ['five'], tagged: 'six' },
    crlf: 'line',
    binary: 'hex ff00fe41',
    wrapped: 'marker-1',
  });
  expect(after).toEqual([today, today, today]);
  const lineOfEnd = (text: string) => text.split('\n').indexOf('end: 1');
  expect(lineOfEnd(opened)).toBe(lineOfEnd(FILE));
});

test('CRLF and a byte-order mark change nothing', async () => {
  expect(await decrypt(`\ufeff${FILE.replaceAll('\n', '\r\n')}`)).toBe(await decrypt(FILE));
});

test('a stand-in needs no key, and changes only with its ciphertext', () => {
  const standIn = (text: string) => standInFile(Buffer.from(text), 'a.yaml', 'eyaml').toString();
  expect(standIn(`a: x-${secret}\nb: 0755\n`)).toMatch(/^a: "x-STANDIN\w{17}"\nb: 0755\n$/);
  expect(standIn(`a: >-\n${inLines(secret)}`).trim()).toBe(standIn(`a: ${secret}`));
  expect(standIn(`a: ${keys.value('marker-1')}`)).not.toBe(standIn(`a: ${secret}`));
});

test.each([
  [`a: ${secret}`, 'eyaml'],
  [`{"a": "${secret}"}`, 'eyaml'],
  ['a: ENC[GPG,hQEM]', 'eyaml'],
  [`a: [${secret}`, 'eyaml'],
  [`# a: ${secret}\nb: 1`, undefined],
  ['a: ENC[0]', undefined],
])('file %# counts as it should', (text, encryption) => {
  expect(encryptionOf(Buffer.from(text))).toBe(encryption);
});

test.each([
  ['another method', 'ENC[GPG,hQEMA0]', 'encrypted with GPG'],
  ['a value that is cut short', `${secret.slice(0, 200)}]`, 'this encrypted value is damaged'],
  ['a missing bracket', secret.slice(0, -1), 'Hiera would not decrypt'],
  ['a stray character', secret.replace('MII', 'MI!I'), 'Hiera would not decrypt'],
  ['a literal block', `|\n${inLines(secret)}`, 'Hiera would not decrypt'],
  ['bad YAML', `"${secret}" x`, 'not valid YAML'],
])('%s is refused by line, with and without the key', async (_, value, reason) => {
  const text = `good: ${secret}\nbad: ${value}\n`;
  const message = new RegExp(`^data/a.yaml:2: .*${reason}`);
  await expect(decrypt(text)).rejects.toThrow(message);
  expect(() => standInFile(Buffer.from(text), 'data/a.yaml', 'eyaml')).toThrow(message);
});

test("a value for another key, or with a damaged key in it, names its line and nothing of its neighbours'", async () => {
  const flipped = secret.slice(0, 200) + (secret[200] === 'A' ? 'B' : 'A') + secret.slice(201);
  for (const bad of [eyamlKeys().value('other'), flipped]) {
    await expect(decrypt(`good: ${secret}\nbad: ${bad}`)).rejects.toMatchObject({
      message: 'data/a.yaml:2: the key in build.decrypt.eyaml does not open this value.',
    });
  }
});

test.each([['-aes128'], ['-des3'], ['-aes256', '-stream']])("openssl's %s opens too", async (...flags) => {
  const args = ['smime', '-encrypt', '-binary', '-outform', 'DER', ...flags, keys.publicKey];
  const der = execFileSync('openssl', args, { input: 'x'.repeat(5000) });
  expect(await decrypt(`a: ENC[PKCS7,${der.toString('base64')}]`)).toBe(`a: "${'x'.repeat(5000)}"`);
});

test('a key file that cannot serve is named with its setting', async () => {
  const withKey = (eyaml: string) => decrypter({ decrypt: { eyaml } }, 'eyaml')(`a: ${secret}`);
  await expect(withKey(keys.publicKey)).rejects.toThrow('(build.decrypt.eyaml): it holds no private key');
  await expect(withKey(ageKey().file)).rejects.toThrow('it is not an RSA key');
  await expect(withKey(join(scratch(), 'none'))).rejects.toMatchObject({ exitCode: 2 });
  const open = join(scratch(), 'key.pem');
  copyFileSync(keys.privateKey, open);
  chmodSync(open, 0o666);
  const outcome = await withKey(open).catch((error: Error) => error.message);
  expect(outcome).toMatch(process.getuid() === 0 ? /build\.decrypt\.eyaml/ : /marker-1/);
});

test('too many values are refused', () => {
  const text = Buffer.from(`a:\n${`- ${secret}\n`.repeat(10_001)}`);
  expect(() => standInFile(text, 'a.yaml', 'eyaml')).toThrow('a.yaml:10002: it has more than 10000');
});
