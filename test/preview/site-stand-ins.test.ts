import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { formatProblem } from '../../src/preview/catalog.js';
import { standInText } from '../../src/secrets/decrypt/source.js';
import { scratch } from '../support/scratch.js';
import { compileAll, factsFor } from './support.js';

const STAND_INS = `data:
  app::password: stand-in-%{trusted.certname}
  app::port: 1
  nested: { user: admin }
backends: [app::vault]
functions: { 'app::fetch': fetched }
files:
  /etc/ssl/private/site.key: KEY
  puppet:///private:
`;
const SITE = {
  'hiera.yaml': `version: 5
hierarchy:
  - { name: vault, lookup_key: app::vault }
  - { name: local, data_hash: yaml_data, path: /etc/site/on-nodes-only.yaml }
  - { name: common, data_hash: yaml_data, path: common.yaml }`,
  'data/common.yaml': 'app::port: 443',
  'modules/app/hiera.yaml': 'version: 5\nhierarchy: [{ name: own, data_hash: yaml_data, path: common.yaml }]',
  'modules/app/data/common.yaml': 'app::password: ~',
  'modules/app/functions/vault.pp': "function app::vault($key, $options, $context) { fail('No vault here') }",
  'modules/app/manifests/init.pp': `class app (String $password, Integer $port) {
  notify { 'seen': message => [$password, $port, lookup('nested.user'), app::fetch(1), file('/etc/ssl/private/site.key')] }
  file { '/key': source => 'puppet:///private/key' }
}`,
  'manifests/site.pp': "node web { include app }\nnode misspelt { lookup('app::pasword') }",
  ...factsFor('web', 'misspelt'),
};

/** As a Mac's disk does, this opens a file by a name that its folder does not list. The links are those names. */
const IGNORING_CASE = `Dir.singleton_class.prepend(Module.new do
  def children(folder, **) = super.reject { |name| name.match?(/[A-Z]/) && File.symlink?(File.join(folder, name)) }
end)`;
const SPELLINGS = {
  'hiera.yaml': 'version: 5\nhierarchy: [{ name: os, data_hash: yaml_data, path: Debian.yaml }]',
  'data/debian.yaml': 'word: 1',
  'data/Debian.yaml': { symlink: 'debian.yaml' },
  'modules/app/templates/motd.erb': '',
  'modules/app/templates/Motd.erb': { symlink: 'motd.erb' },
  'modules/app/files/dir/a': '',
  'modules/app/files/Dir': { symlink: 'dir' },
  'manifests/site.pp': `node data { lookup(word) }
node template { template('app/Motd.erb') }
node source { file { '/a': source => 'puppet:///modules/app/Dir/a' } }
node exact { file { '/a': source => 'puppet:///modules/app/dir/a' } template('app/motd.erb') }`,
  ...factsFor('data', 'template', 'source', 'exact'),
};

const SECRETS = {
  'manifests/site.pp': `$secret = '${standInText('ciphertext')}'
node valid {
  group { 'a': gid => $secret }
  user { 'a': expiry => Sensitive($secret) }
  file { '/a': source => "puppet:///modules/app/\${secret}" }
}
node invalid { file { '/a': content => $secret, mode => 'wide' } }`,
  ...factsFor('valid', 'invalid'),
};

let results: Awaited<ReturnType<typeof compileAll>>;
const errorsOf = (node: string) => results[node].errors.map(formatProblem);
const windows = (text: string) => `\ufeff${text.replaceAll('\n', '\r\n')}`;

beforeAll(async () => {
  const [shim, puppet] = [join(scratch(), 'shim.rb'), join(scratch(), 'puppet')];
  writeFileSync(shim, IGNORING_CASE);
  writeFileSync(puppet, `#!/bin/sh\nRUBYOPT='-r${shim}' exec puppet "$@"\n`, { mode: 0o755 });
  const withFile = (text: string) => ({ ...SITE, 'pupistry/stand-ins.yaml': text });
  results = await compileAll(
    {
      without: SITE,
      plain: withFile(STAND_INS),
      windows: withFile(windows(STAND_INS)),
      wrong: withFile('backends: app::vault'),
      mac: SPELLINGS,
      secrets: SECRETS,
    },
    { sections: { agent: { puppet } } },
  );
}, 600_000);

test.each(['plain', 'windows'])(
  "stand-ins come after git's data and before a module's defaults: %s",
  (name) => {
    expect(errorsOf(`${name}/web`)).toEqual([]);
    const seen = results[`${name}/web`].catalogs![0].resources.find(({ title }) => title === 'seen')!;
    expect(seen.parameters.message).toEqual(['stand-in-web', 443, 'admin', 'fetched', 'KEY']);
  },
);

test.each([
  ['without/web', /No vault here/],
  ['plain/misspelt', /did not find a value for the name 'app::pasword'/],
  ['wrong/web', /^pupistry\/stand-ins.yaml: Its section backends must be a list/],
  ['secrets/invalid', /Parameter mode failed/],
  ['mac/data', /did not find a value/],
  ['mac/template', /Could not find template/],
  ['mac/source', /case of its name differs from modules\/app\/files\/dir\/a/],
])('%s fails', (node, expected) => {
  expect(errorsOf(node)).toEqual([expect.stringMatching(expected)]);
});

test('on a disk that ignores case, names that are spelt as the files are still pass', () => {
  expect(errorsOf('mac/exact')).toEqual([]);
});

test("a type's rule is not held against the stand-in for a secret", () => {
  expect(errorsOf('secrets/valid')).toEqual([]);
});
