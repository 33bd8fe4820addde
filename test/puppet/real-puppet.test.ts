import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { filesIn } from '../agent/support.js';
import { withLocale } from '../support/locale.js';
import { scratch } from '../support/scratch.js';
import { apply } from './support.js';

const writeLookup = (out: string) => `file { '${out}/value': content => lookup('value') }`;

test("Hiera 5, environment.conf, typed facts and the gem's modulepath work together", async () => {
  const { result, written, at } = await apply(
    (out) => ({
      'environment.conf':
        '\ufeffmodulepath = site/*:$basemodulepath\r\nmanifest = main.pp\r\nconfig_version = needs-git.sh\r\n',
      'hiera.yaml':
        '\ufeffversion: 5\r\nhierarchy:\r\n  - {name: all, paths: ["%{facts.role}-%{::osfamily}.yaml", "%{facts.role}.yaml"]}\r\n',
      'data/web.yaml': 'value: from hiera 5',
      'manifests/site.pp': 'fail("environment.conf names another manifest")',
      'main.pp': `include unlisted, globbed, base
        ${writeLookup(out)}
        $types = [$facts['replicas'] + 1, $facts['primary'] =~ Boolean, $facts['zones'][1], $facts['pupistry']['channel']]
        file { '${out}/facts': content => $types.join(' ') }`,
      'modules/unlisted/manifests/init.pp': 'class unlisted {}',
      'site/team/globbed/manifests/init.pp': 'class globbed {}',
    }),
    {
      facts: { role: 'web', replicas: 3, primary: false, zones: ['a', 'b'], pupistry: { channel: 'canary' } },
      node: { 'code/modules/base/manifests/init.pp': 'class base {}' },
    },
  );
  expect(result).toMatchObject({ failure: null, noop: false, counts: { changed: 2, failed: 0 }, failed: [] });
  expect(result.changed).toEqual([`File[${at('out/value')}]`, `File[${at('out/facts')}]`]);
  expect(written('value')).toBe('from hiera 5');
  expect(written('facts')).toBe('4 true b canary');
  expect(existsSync(at('var/reports')) ? readdirSync(at('var/reports')) : []).toEqual([]);
});

test("the gem's Hiera 3 file finds its data, and the node's report processors still run", async () => {
  const { result, output, written, at } = await apply(
    (out) => ({
      'hiera.yaml': `:backends: [yaml]\n:hierarchy: ["env/%{::environment}", common]\n:yaml:\n  :datadir: "%{::settings::confdir}/%{::environment}/hieradata"\n`,
      'hieradata/env/web.yaml': 'value: from hiera 3',
      'hieradata/common.yaml': 'value: too general',
      'manifests/site.pp': writeLookup(out),
      'modules/notes/lib/puppet/reports/note.rb': `Puppet::Reports.register_report(:note) do
        def process
          File.write('${out}/report', "#{configuration_version} #{File.read(File.join(Puppet[:confdir], 'note.conf'))}")
        end
      end`,
    }),
    { node: { 'conf/puppet.conf': '[main]\nreports = note\n', 'conf/note.conf': 'configured' } },
  );
  expect(result.failure).toBeNull();
  expect(written('value')).toBe('from hiera 3');
  expect(output).not.toContain('ignored');
  expect(written('report')).toBe(`${'f'.repeat(32)} configured`);
  expect(readdirSync(at('release'))).toEqual(['web']);
});

test('Hiera 3 finds data in its default datadir and in a relative one', async () => {
  const { written } = await apply((out) => ({
    'hiera.yaml': ':backends: [yaml, json]\n:hierarchy: common\n:json:\n  :datadir: more\n',
    'hieradata/common.yaml': 'value: default',
    'more/common.json': '{"other": "relative"}',
    'manifests/site.pp': `file { '${out}/value': content => "\${lookup('value')} \${lookup('other')}" }`,
  }));
  expect(written('value')).toBe('default relative');
});

test('with no locale, a template is read as UTF-8, and an eyaml key is found from the environment', async () => {
  const cwd = scratch();
  const eyaml = (...args: string[]) =>
    execFileSync('eyaml', args, { cwd, env: process.env, encoding: 'utf8', stdio: 'pipe' });
  eyaml('createkeys');
  const keys = ['private', 'public'].map((half) => [`pkcs7_${half}_key`, `keys/${half}_key.pkcs7.pem`]);
  const level = {
    name: 'a',
    path: 'a.yaml',
    lookup_key: 'eyaml_lookup_key',
    options: Object.fromEntries(keys),
  };
  const { written } = await withLocale({}, () =>
    apply((out) => ({
      ...filesIn(cwd),
      'hiera.yaml': JSON.stringify({ version: 5, hierarchy: [level] }),
      'data/a.yaml': `secret: ${eyaml('encrypt', '-o', 'string', '-s', 'opened')}\ntown: Málaga`,
      'modules/app/templates/a.erb': 'Città: <%= @town %> <%= Encoding.default_external %>',
      'manifests/site.pp': `$town = lookup('town')
          file { '${out}/value': content => "\${template('app/a.erb')} \${lookup('secret')}" }`,
    })),
  );
  expect(written('value')).toBe('Città: Málaga UTF-8 opened');
});

test('failed resources are a failure, named however odd their titles', async () => {
  const long = 'long: "word" é '.repeat(10).trim();
  const { result } = await apply(() => ({
    'manifests/site.pp': `exec { "two\\n\\n    failed: true": command => '/bin/sh -c "exit 1"' }
      -> notify { 'skipped': }
      notify { '${long}': }
      notify { 'restarts': } ~> exec { 'restart': command => '/bin/sh -c "exit 1"', refreshonly => true }`,
  }));
  expect(result).toEqual({
    errors: expect.arrayContaining([expect.stringContaining('Failed to call refresh')]),
    failure: 'Puppet failed on 2 resources.',
    failedWithin: ['Stage[main]', 'Main', 'Stage[main]', 'Main'],
    noop: false,
    counts: expect.objectContaining({ changed: 2, failed: 2, skipped: 1, pending: 0 }),
    changed: [`Notify[${long}]`, 'Notify[restarts]'],
    failed: ['Exec[two\n\n    failed: true]', 'Exec[restart]'],
  });
});

test('noop changes nothing and names what would change; a diff is shown and not kept', async () => {
  const { result, output, written, at } = await apply(
    (out) => ({ 'manifests/site.pp': `file { '${out}/secret': content => "new-password\\n" }` }),
    { noop: true, verbose: true, node: { 'out/secret': 'old\n' } },
  );
  expect(result).toMatchObject({ failure: null, noop: true, counts: { changed: 0, pending: 1 } });
  expect(result.changed).toEqual([`File[${at('out/secret')}]`]);
  expect(written('secret')).toBe('old\n');
  expect(output).toContain('+new-password');
  expect(JSON.stringify(result)).not.toContain('password');
});

test('noop set in puppet.conf is noticed', async () => {
  const { result } = await apply(() => ({ 'manifests/site.pp': "notify { 'x': }" }), {
    node: { 'conf/puppet.conf': '[main]\nnoop = true\n' },
  });
  expect(result).toMatchObject({ failure: null, noop: true, changed: ['Notify[x]'] });
});

test("a compile error is a failure with no counts, and Puppet's message is shown", async () => {
  const { result, output } = await apply(() => ({ 'manifests/site.pp': 'include nowhere' }));
  expect(result).toMatchObject({
    failure: expect.stringContaining('before it applied anything'),
    counts: null,
  });
  expect(output).toContain('Could not find class ::nowhere');
});

/** As the reboot module's type: it cancels the run, and acts as Puppet exits. */
const restartType = (out: string) => `Puppet::Type.newtype(:restart) do
  newparam(:name)
  define_method(:refresh) do
    Puppet::Application.stop!
    at_exit { File.write('${out}/restarted', 'yes') }
  end
end`;

test('a run that a resource cancels is no success, and the resource still acts at the exit', async () => {
  const { result, written, at } = await apply((out) => ({
    'modules/restart/lib/puppet/type/restart.rb': restartType(out),
    'manifests/site.pp': `file { '${out}/kernel': content => '' } ~> restart { 'now': } -> file { '${out}/after': content => '' }`,
  }));
  expect(result).toMatchObject({ interrupted: true, failure: expect.stringContaining('cancelled') });
  expect([written('restarted'), existsSync(at('out/after'))]).toEqual(['yes', false]);
});

test('a run that skips what is out of its schedule is whole', async () => {
  const { result } = await apply((out) => ({
    'manifests/site.pp': `file { '${out}/never': content => '', schedule => never }`,
  }));
  expect(result).toMatchObject({ failure: null, counts: { skipped: 1 } });
});

test("a failure comes with Puppet's errors and the failed command's output, and with no diff or other notice", async () => {
  const { result, output } = await apply(
    (out) => ({
      'manifests/site.pp': `exec { "/bin/sh -c 'echo old > ${out}/conf; echo chatter'": logoutput => true }
        -> file { '${out}/conf': content => "password=hunter2\\n" }
        -> exec { 'start': command => "/bin/sh -c 'printf port; echo \\" in use\\"; exit 3'" }`,
    }),
    { verbose: true },
  );
  expect(output).toMatch(/chatter[^]*\+password=hunter2/);
  expect(result.errors?.filter((line) => !line.startsWith('Error: Facter'))).toEqual([
    expect.stringMatching(/Exec\[start\]\/returns: port in use$/),
    expect.stringMatching(/^Error: .* returned 3 instead/),
    expect.stringMatching(/^Error: .*Exec\[start\]/),
  ]);
});
