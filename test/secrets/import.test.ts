import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { openSecret } from '../../src/secrets/file.js';
import type { Options } from '../../src/secrets/formats/options.js';
import { EXPORT_COMMAND, parseTroclaStore } from '../../src/secrets/trocla-store.js';
import { valueOf } from '../../src/secrets/value.js';
import { scratch } from '../support/scratch.js';
import { newOperator, newTrocla, run, secretsCheckout } from './checkout.js';

const alice = newOperator('age');
const AWKWARD = [
  '007',
  '1e3',
  'yes',
  'null',
  '~',
  ':sym',
  '<<',
  '=',
  '- a: #b',
  ' é“q” ',
  '“q”',
  '– a',
  'a\u00a0#b',
  'a\r\nb\n',
  '\x1b\u0085\u2028',
  '*x',
  '2020-01-01',
  `${'long words '.repeat(20)}end`,
  'x%{y}z',
];

test("a store that trocla made gives trocla's own answers", async () => {
  const trocla = newTrocla();
  const render = (key: string, format: string, names: string[]) => [
    [key, format, {}],
    ...names.map((name) => [key, format, { render: { [name]: true } }]),
  ];
  const hashes = ['mysql', 'sha1', 'ssha', 'md5crypt', 'sha256crypt', 'sha512crypt', 'bcrypt', 'pgsql'];
  const questions = [
    ...['plain', ...hashes].map((format) => ['hiera/roles/Web/db.pw', format, {}]),
    ...render('ssh', 'sshkey', ['privonly', 'pubonly']),
    ...render('vpn', 'wireguard', ['privonly', 'pubonly']),
    ...render('www', 'x509', ['keyonly', 'certonly', 'publickeyonly']),
    ...[...AWKWARD.keys(), 'binary', 'soon'].map((key) => [String(key), 'plain', {}]),
  ] as [string, string, Options][];
  const answers = trocla.ask(
    `input[0].each_with_index { |value, at| t.set_password(at.to_s, "plain", value) }
     t.set_password("binary", "plain", "é".b)
     t.password("soon", "plain", "expires" => 86400)
     made = input[1].map { |key, format, options| t.password(key, format, options.merge("CN" => "www", "keysize" => 2048, "cost" => 4)).dup.force_encoding("UTF-8") }
     t.password("gone", "plain", "expires" => 1)
     sleep 1
     made`,
    [AWKWARD, questions],
  );
  const site = secretsCheckout([alice]);
  const { code, stdout, stderr } = site.secrets(['import', trocla.store, '--json']);
  expect(stderr).toContain(`The value of ${AWKWARD.length - 1} holds "%{"`);
  expect([code, JSON.parse(stdout).expired]).toEqual([0, ['gone']]);
  const identity = await alice.identity();
  const ours = questions.map(async ([key, format, options]) =>
    valueOf(await openSecret(site.bytes(key), key, identity), format, options),
  );
  expect(await Promise.all(ours)).toEqual(answers);
  expect(Date.parse(site.opened('soon').expires)).toBeGreaterThan(Date.now());
});

test('an encrypted store is refused, with a recipe that works and that the help gives', () => {
  const [key, certificate] = [join(scratch(), 'key.pem'), join(scratch(), 'public.pem')];
  run('openssl', ['genrsa', '-out', key, '2048']);
  run('openssl', ['rsa', '-in', key, '-pubout', '-out', certificate]);
  const trocla = newTrocla(
    `encryption: :ssl\nencryption_options:\n  :private_key: ${key}\n  :public_key: ${certificate}\n`,
  );
  const [plain, mysql, sshkey, wireguard] = trocla.ask(
    '%w[plain mysql sshkey wireguard].map { |format| t.password("db", format) }',
  );
  const site = secretsCheckout([alice]);
  expect(site.secrets(['import', trocla.store])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(EXPORT_COMMAND),
  });
  const input = run('sh', ['-c', EXPORT_COMMAND.replace(/\/etc\/troclarc.*/, trocla.settings)]);
  site.json(['import', '-'], { input });
  expect(site.opened('db').values).toMatchObject({ plain, mysql, sshkey });
  expect(site.json(['get', 'db', '--format', 'wireguard'], { as: alice }).value).toBe(wireguard);
  expect(readFileSync(new URL('../../docs/commands.md', import.meta.url), 'utf8')).toContain(EXPORT_COMMAND);
});

test('a secret that differs is replaced only when forced, and one that is unusable stops no other', () => {
  const site = secretsCheckout([alice]);
  site.json(['set', 'db'], { input: 'ours' });
  const input = 'db: {plain: theirs}\nblank: {plain: }\nfine: {plain: x}\n';
  const { code, stderr } = site.secrets(['import', '-'], { as: alice, input });
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /stdin:1: Cannot import db: it exists[^]*stdin:2: Cannot import blank: the value is empty/,
  );
  expect(site.secrets(['import', '-'], { input: 'db: {plain: theirs}' }).stderr).toContain(
    'build.identity is not set',
  );
  expect([site.opened('db').values.plain, site.opened('fine').values.plain]).toEqual(['ours', 'x']);
  site.json(['import', '-', '--force'], { input: 'db: {plain: theirs}' });
  expect(site.opened('db').values.plain).toBe('theirs');
});

test.each([
  ['', 'not a trocla store'],
  ['db: hunter2', 'store:1: this key does not have a map'],
  ['db:\n  plain: [hunter2]', 'store:2: a value of db is not text'],
  ['db:\n  plain: "hunter2', 'not valid YAML'],
  ['db: {plain: a}\ndb: {plain: hunter2}', 'given twice'],
  ['db: [{plain: hunter2}, soon]', 'expires cannot be read'],
  ['store_options:\n  adapter: :YAML', 'not its store'],
])('%j is refused', (text, message) => {
  const parse = () => parseTroclaStore(Buffer.from(text), 'store');
  expect(parse).toThrow(message);
  expect(parse).not.toThrow('hunter2');
});
