import { execFile } from 'node:child_process';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { secretsText } from '../../src/secrets/delivery/data-text.js';
import { readDataFile } from '../../src/secrets/needs/data-file.js';
import { standIn } from '../../src/secrets/stand-in.js';
import { scratch, writeFiles } from '../support/scratch.js';

/** Makes each call, and writes its result or its error, so that one run of Puppet serves for all. */
const TRY_ALL = `Puppet::Functions.create_function(:try_all, Puppet::Functions::InternalFunction) do
  dispatch(:try_all) { scope_param; param 'String', :folder }
  def try_all(scope, folder)
    results = JSON.parse(File.read("#{folder}/calls.json")).map do |name, *arguments|
      call_function_with_scope(scope, name, *arguments)
    rescue Puppet::Error => error
      "Error: #{error.message}"
    end
    File.write("#{folder}/results.json", JSON.generate(results))
  end
end`;

const KEY_FORMATS = {
  sshkey: ['privonly', 'pubonly'],
  wireguard: ['privonly', 'pubonly'],
  x509: ['keyonly', 'certonly', 'publickeyonly'],
};
const DATA = {
  'trocla_lookup::plain::db': 'one',
  'trocla_lookup::mysql::db': '*HASH',
  'trocla_lookup::plain::db.example.com': 'two %{x}',
  'trocla_lookup::plain::say "a.b"': 'three',
  'trocla_lookup::plain::empty': '',
  'trocla_lookup::sshkey::public': standIn('k', 'sshkey', { render: { pubonly: true } }),
  ...Object.fromEntries(
    Object.keys(KEY_FORMATS).map((format) => [`trocla_lookup::${format}::k`, standIn('k', format)]),
  ),
};

async function results(calls: unknown[][], files: Record<string, string> = {}) {
  const top = scratch();
  const root = join(top, 'site');
  cpSync(packageFile('templates/control-repo'), root, { recursive: true });
  writeFiles(root, {
    'data/pupistry-secrets.yaml': secretsText(new Map(Object.entries(DATA)), [
      'trocla_lookup::plain::barred',
    ]),
    'lib/puppet/functions/try_all.rb': TRY_ALL,
    'calls.json': JSON.stringify(calls),
    'manifests/site.pp': `notice(trocla('db')) try_all('${root}')`,
    ...files,
  });
  const folders = ['confdir', 'vardir', 'codedir', 'logdir', 'rundir', 'ssldir', 'publicdir'];
  const args = ['apply', '--environmentpath', top, '--environment', 'site', '--certname', 'db1', '-e', ''];
  await promisify(execFile)('puppet', [...args, ...folders.map((name) => `--${name}=${join(top, name)}`)], {
    env: process.env,
  });
  return JSON.parse(readFileSync(join(root, 'results.json'), 'utf8'));
}

const error = (text: string) => expect.stringMatching(new RegExp(`^Error: .*${text}`, 's'));

test('manifests get what is granted, rendered as the build renders it, and never empty text', async () => {
  const renders = Object.entries(KEY_FORMATS).flatMap(([format, names]) =>
    names.map((name): [unknown[], unknown] => {
      const options = { render: { [name]: true } };
      return [['trocla', 'k', format, options], standIn('k', format, options)];
    }),
  );
  const cases: [unknown[], unknown][] = [
    [['trocla', 'a::b', 'pgsql', { length: 32, passphrase: 'hidden' }], error('not granted')],
    [['trocla', 'other'], error('pupistry::secrets.*\n  - "plain::other"')],
    [['trocla', 'db'], 'one'],
    [['trocla', ['db', 'mysql']], '*HASH'],
    [['trocla', 'db', 'plain', 'length: 99'], 'one'],
    [['trocla', 'db.example.com'], 'two %{x}'],
    [['trocla', 'say "a.b"'], 'three'],
    [['trocla', 'db', 'bcrypt'], error('not granted to this node as bcrypt')],
    [['trocla', 'barred'], error('not granted')],
    [['trocla_get', 'barred', 'plain', false], null],
    [['trocla', 'empty'], error('is empty')],
    [['trocla', ''], error('needs a key')],
    [['trocla', 'db', 'plain', '{'], error('not valid YAML')],
    [['trocla', 'k', 'sshkey', { render: { public: true } }], error('has no part public')],
    [['trocla', 'public', 'sshkey', { render: { privonly: true } }], error('has no part privonly')],
    [['trocla_get', 'db', 'mysql'], '*HASH'],
    [['trocla_get', 'other'], error('not granted')],
    [['trocla_get', 'other', 'plain', false], null],
    [['trocla_set', 'db', 'hidden'], error('pupistry secrets set KEY')],
    ...renders,
  ];
  const found = await results(cases.map(([call]) => call));
  expect(found).toEqual(cases.map(([, expected]) => expected));
  expect(found.join()).not.toContain('hidden');
  const pasted = Buffer.from(`pupistry::secrets:\n${found[0].split('\n')[1]}`);
  expect(readDataFile('a.yaml', pasted).requests).toMatchObject([
    { key: 'a::b', format: 'pgsql', options: { length: 32 } },
  ]);
});

test("another module's functions of those names win, in either of Puppet's styles", async () => {
  const modern = (name: string) =>
    `Puppet::Functions.create_function(:${name}) do\n  def ${name}(*all) = "theirs #{all.join(' ')}"\nend`;
  const found = await results(
    [
      ['trocla', 'db', 'plain'],
      ['trocla_get', 'db'],
      ['trocla_set', 'db', 'x'],
    ],
    {
      'modules/trocla/lib/puppet/functions/trocla.rb': modern('trocla'),
      'modules/trocla/lib/puppet/functions/trocla_set.rb': modern('trocla_set'),
      'modules/trocla/lib/puppet/parser/functions/trocla_get.rb':
        'module Puppet::Parser::Functions\n  newfunction(:trocla_get, type: :rvalue) { |all| "older #{all.first}" }\nend',
    },
  );
  expect(found).toEqual(['theirs db plain', 'older db', 'theirs db x']);
});
