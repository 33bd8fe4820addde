import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { encryptionOf, standInFile } from '../../../src/secrets/decrypt/files.js';
import { ageKey, sopsFile, sshKey } from '../../support/encrypted-files.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { decrypter, lookedUp } from './oracle.js';

const [mine, other] = [ageKey(), ageKey()];
const decryptWith = (identity: string) => decrypter({ identity, decrypt: { sops: true } }, 'sops');
const decrypt = decryptWith(mine.file);
const age = `${other.recipient},${mine.recipient}`;
const SMALL = sopsFile('a.yaml', 'a: marker-1\nb:\n  c: marker-2\n  d: 3\ne: marker-3\n', { age });
const YAML = sopsFile(
  'a.yaml',
  `# a comment
lookup_options:
  hidden: { convert_to: Sensitive }
  list: { merge: unique }
hidden: one
texts: [":a", "1,000", "yes", "0755", "12:30", "2020-01-01", "", "é😀", "a\\nb\\n", "%{who}"]
others: [5432, 1.5, 0.0000001, true, null, 9007199254740993]
list:
  # another
  - two
base: &base { x: 1 }
merged: { <<: *base, z: 2 }
mode_unencrypted: "0644"
`,
  { age },
);
const JSON_FILE = sopsFile('a.json', '{"json": {"text": "<é>", "port": 5432, "on": true}}', { age });
const KEYS = ['hidden', 'texts', 'others', 'list', 'merged', 'mode_unencrypted', 'json'];
const puppetReads = (yaml: string | Buffer, json: string | Buffer) => {
  const levels = ['yaml', 'json'].map((kind) => `{name: ${kind}, path: a.${kind}, data_hash: ${kind}_data}`);
  const hiera = `version: 5\nhierarchy: [${levels.join(', ')}]`;
  return lookedUp({ 'hiera.yaml': hiera, 'data/a.yaml': yaml, 'data/a.json': json }, KEYS);
};
const standIn = (text: string) => standInFile(Buffer.from(text), 'data/a.yaml', 'sops');
const lineOf = (text: string, start: string) =>
  text.split('\n').findIndex((line) => line.trim().startsWith(start)) + 1;

const { PATH } = process.env;
afterEach(() => {
  process.env.PATH = PATH;
  delete process.env.SOPS_KEYSERVICE;
});

/** In place of sops, a script that keeps what it is given and so can contact nothing. */
function recordSops() {
  const folder = scratch();
  writeFiles(folder, { sops: `#!/bin/sh\n{ echo "$@"; env; cat; } > ${folder}/given\necho "a: 1"\n` });
  chmodSync(join(folder, 'sops'), 0o755);
  process.env.PATH = `${folder}:${PATH}`;
  return () => readFileSync(join(folder, 'given'), 'utf8');
}

test('Puppet reads what was encrypted, and stand-ins of the same types', async () => {
  expect([YAML, JSON_FILE].map((text) => encryptionOf(Buffer.from(text)))).toEqual(['sops', 'sops']);
  const [real, fake] = await Promise.all([
    puppetReads(await decrypt(YAML), await decrypt(JSON_FILE)),
    puppetReads(standIn(YAML), standIn(JSON_FILE)),
  ]);
  expect(real).toEqual({
    hidden: { Sensitive: 'one' },
    texts: [':a', '1,000', 'yes', '0755', '12:30', '2020-01-01', '', 'é😀', 'a\nb\n', 'web1'],
    others: [5432, 'Float 1.5', 'Float 1.0e-07', true, null, 'Integer 9007199254740993'],
    list: ['two'],
    merged: { x: 1, z: 2 },
    mode_unencrypted: '0644',
    json: { text: '<é>', port: 5432, on: true },
  });
  const text = expect.stringMatching(/^STANDIN/);
  expect(fake).toMatchObject({
    hidden: { Sensitive: text },
    others: [1, 1, 1, false, null, 1],
    list: [text],
    merged: { x: 1, z: 1 },
    mode_unencrypted: '0644',
    json: { text, port: 1, on: false },
  });
});

test('CRLF and a byte-order mark change nothing', async () => {
  expect(await decrypt(`\ufeff${YAML.replaceAll('\n', '\r\n')}`)).toBe(await decrypt(YAML));
});

test.each([
  [{ encrypted_regex: '^a$' }],
  [{ encrypted_regex: '^a$', mac_only_encrypted: true }],
  [{ unencrypted_comment_regex: 'clear' }],
  [
    {
      age: undefined,
      shamir_threshold: 2,
      key_groups: [mine, other, mine].map((key) => ({ age: [key.recipient] })),
    },
  ],
])('rule %# of .sops.yaml is followed', async (rule) => {
  const text = sopsFile('a.yaml', 'a: one\n# clear\nb: two\n', { age, ...rule });
  expect(parse(await decrypt(text))).toEqual({ a: 'one', b: 'two' });
});

test('an SSH key opens a file that names it', async () => {
  const key = sshKey();
  const text = sopsFile('a.yaml', 'a: one\n', { age: key.recipient });
  expect(await decryptWith(key.file)(text)).toBe('"a": "one"\n');
});

test.each<[string, (text: string) => string, string, string]>([
  [
    'a changed value',
    (text) => text.replace(/(c: ENC\[AES256_GCM,data:)/, '$1AAAA'),
    'c:',
    'this value is damaged',
  ],
  [
    'a renamed key',
    (text) => text.replace('\ne:', '\nf:'),
    'f:',
    'this value is damaged, or was added or moved',
  ],
  ['a value in clear', (text) => text.replace(/^a: .*/, 'a: marker-4'), 'a:', 'this value is damaged'],
  [
    'a value cut short',
    (text) => text.replace(/(d: .*),tag.*/, '$1'),
    'd:',
    'this encrypted value is damaged',
  ],
  ['a removed value', (text) => text.replace(/^e: .*\n/m, ''), 'mac:', 'the MAC does not match'],
  [
    'a changed date',
    (text) => text.replace('lastmodified: "2', 'lastmodified: "3'),
    'mac:',
    'the MAC does not match',
  ],
  ['lost metadata', (text) => text.replace(/^sops:.*/ms, ''), 'a:', 'it has values of sops, but not'],
  ['a second metadata key', (text) => `${text}SOPS: {}\n`, 'SOPS:', 'sops could take'],
  ['a merge at the top', (text) => `${text}<<: {}\n`, '<<:', 'sops could take'],
  ['a line separator', (text) => `${text}#\u2028x: 1\n`, '#', 'sops could take'],
  ['an alias', (text) => `${text}x: &x 1\nz: *x\n`, 'z:', 'it has an alias'],
])('%s names its line, and no value or digest', async (_, damage, start, reason) => {
  const text = damage(SMALL);
  const error = await decrypt(text).catch((caught) => caught);
  expect(error.message).toContain(`data/a.yaml:${lineOf(text, start)}: ${reason}`);
  expect(`${error.message} ${error.advice} ${error.cause}`).not.toMatch(/marker|[0-9A-F]{32}/);
});

test('a wrong key says how to add it, and sops is not started', async () => {
  const given = recordSops();
  await expect(decryptWith(ageKey().file)(SMALL)).rejects.toMatchObject({
    message: `data/a.yaml:${lineOf(SMALL, 'sops:')}: the key in build.identity does not open this file.`,
    advice: expect.stringContaining('sops updatekeys'),
  });
  expect(given).toThrow('ENOENT');
});

test("sops is given no address from the file, none of our variables, and not the operator's key", async () => {
  const given = recordSops();
  process.env.SOPS_KEYSERVICE = 'elsewhere';
  const services = ['kms', 'gcp_kms', 'azure_kv', 'hc_vault', 'hckms', 'pgp', 'future'];
  const lines = services.map((name) => `    ${name}: [{address: elsewhere, enc: x}]\n`).join('');
  const plugin = '        - {recipient: age1elsewhere1qq, enc: x}\n';
  await decrypt(SMALL.replace('    age:\n', `${lines}    age:\n${plugin}`));
  expect(given()).toContain('SOPS_AGE_KEY=AGE-SECRET-KEY-');
  expect(given()).not.toMatch(/elsewhere|AWS_/);
  expect(given()).not.toContain(/AGE-SECRET-KEY-\w+/.exec(readFileSync(mine.file, 'utf8'))[0]);
});

test('without the program, it says what to install', async () => {
  process.env.PATH = scratch();
  await expect(decrypt(SMALL)).rejects.toMatchObject({ advice: expect.stringContaining('Install sops') });
});
