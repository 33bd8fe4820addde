import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from '@jest/globals';
import { formatProblem } from '../../src/preview/catalog.js';
import { scratch } from '../support/scratch.js';
import { compileAll, factsFor } from './support.js';

const target = scratch();

const NOT_ROOT = 'Puppet.features.define_singleton_method(:root?) { false }';

const SITE = `
node 'web1.example.com' {
  notify { 'seen': message => {
    facts => $facts.keys.sort, certname => $trusted['certname'], domain => $trusted['domain'],
    float => $facts['ratio'] =~ Float, environment => $server_facts['environment'], probe => probe(),
    path => "\${settings::environmentpath}/x", level => lookup('level'),
  } }
  file { '${target}/applied': content => 'x' }
  exec { '/bin/touch ${target}/ran': unless => '/bin/touch ${target}/asked' }
}
node 'eyaml' { notify { 'seen': message => ['inline', 'block', 'other', 'nested'].map |$key| { lookup($key) } } }
node 'foreign' {
  package { 'httpd': ensure => '2.4', provider => dnf, install_options => ['--x'] }
  package { 'gem': name => 'httpd', provider => gem }
  service { 'web': name => 'httpd', ensure => running, enable => mask, provider => openrc, require => Package['httpd'] }
  user { 'app': password => 'hash', managehome => true, groups => ['none'], before => Service['httpd'] }
  exec { 'cd /tmp': provider => shell, user => 'app', cwd => inline_template('<% ${NOT_ROOT} %>/') }
  file { '/x': mode => Deferred('sprintf', ['%s', '0644']), source => ['puppet:///modules/site/no', '/etc/on-the-node'] }
  file { '/gone': ensure => absent, source => '/etc/on-the-node' }
  @@notify { 'exported': }
}
node 'fails' { include site::broken }
node 'dangling' { notify { 'a': require => Package['absent'] } }
node 'cycle' {
  class { 'site::child': } -> file { '/srv/app': ensure => directory }
}
node 'invalid' {
  file { '/a': source => ['puppet:///modules/site/no', 'puppet:///modules/none/no'] }
  file { 'relative': } exec { 'piece': command => Sensitive('PASSWORD=horse /bin/true') }
  service { 'b': ensure => runing }
}
node 'leaks' { fail("It is \${Sensitive('correct-horse').unwrap}") }
node 'crashes' { inline_template('<% Process.kill(:KILL, Process.pid) %>') }
node 'exits' { inline_template('<% exit!(0) %>') }
node 'misspelt' { $password = 'horse' inline_template('<%= pasword %>') }
`;

const FILES = {
  'manifests/site.pp': SITE,
  'hiera.yaml': `version: 5
hierarchy:
  - { name: node, path: "%{trusted.certname}.yaml", data_hash: yaml_data }
  - { name: secrets, path: a.eyaml, lookup_key: eyaml_lookup_key, options: { pkcs7_private_key: /no/key } }
  - { name: old, path: b.eyaml, lookup_key: eyaml_lookup_key }
`,
  'data/web1.example.com.yaml': 'level: node',
  'data/a.eyaml': 'inline: ENC[PKCS7,QUJDREVG]\nblock: >\n  ENC[PKCS7,QUJD\n  REVG]\nother: ENC[PKCS7,WFla]',
  'data/b.eyaml': 'nested: { url: "db://u:ENC[GPG,QUJD]@host" }',
  'modules/site/manifests/broken.pp': 'class site::broken {\n  no_such_function()\n}',
  'modules/site/manifests/child.pp': "class site::child {\n  file { '/srv/app/conf': }\n}",
  'modules/site/lib/facter/custom.rb': `File.write('${target}/fact', '')`,
  'modules/site/lib/puppet/parser/functions/probe.rb': `Puppet::Parser::Functions.newfunction(:probe, type: :rvalue) do |_|
    $probed = ($probed || 0) + 1
    [Facter.value(:kernel), Facter.value('os.family'), $probed, ENV.keys.grep(/AWS|PUPISTRY|TOKEN|FACTER/).sort]
  end`,
  'facts/web1.json': '{ "clientcert": "Web1.example.com", "os": { "family": "RedHat" }, "ratio": 1.0 }',
  'facts/web1-again.yaml': 'networking: { fqdn: web1.example.com }',
  ...factsFor('eyaml', 'foreign', 'fails', 'dangling', 'cycle', 'invalid', 'leaks', 'crashes', 'exits'),
  ...factsFor('misspelt'),
};

const version3 = (datadir: string) => ({
  'manifests/site.pp': "notify { 'seen': message => [hiera('plain'), hiera('secret'), kept::here()] }",
  'environment.conf': 'modulepath = site\nconfig_version = /bin/false',
  'modules/kept/functions/here.pp': "function kept::here() { 'modules' }",
  'hiera.yaml': `:backends: [eyaml, yaml]\n:hierarchy: ["%{::hostname}"]\n:yaml:\n  :datadir: "${datadir}"\n:eyaml:\n  :datadir: "${datadir}"`,
  'hieradata/old.yaml': 'plain: found',
  'hieradata/old.eyaml': 'secret: ENC[PKCS7,QUJD]',
  'facts/old.sh': "export FACTER_hostname='old'",
});

const PLACEHOLDER = /^EYAML_[0-9a-f]{24}$/;
type Results = Awaited<ReturnType<typeof compileAll>>;
const messageIn = (result: Results[string], position = 0) => {
  expect(result.errors).toEqual([]);
  return result.catalogs![position].resources.find(({ title }) => title === 'seen')!.parameters.message;
};

describe('compiling', () => {
  let results: Results;
  const errorsOf = (node: string) => results[node].errors.map(formatProblem);

  beforeAll(async () => {
    const secrets = {
      PUPISTRY_KEY_PASSPHRASE: 'p',
      AWS_SECRET_ACCESS_KEY: 's',
      CI_TOKEN: 't',
      FACTER_own: 'x',
    };
    Object.assign(process.env, secrets);
    results = await compileAll({
      production: FILES,
      gem: version3('%{::settings::confdir}/%{::environment}/hieradata'),
      relative: version3('hieradata'),
      syntax: { 'manifests/site.pp': "\nnotify { 'a' ", ...factsFor('any') },
      empty: factsFor('any'),
    }).finally(() => Object.keys(secrets).forEach((name) => delete process.env[name]));
  }, 600_000);

  it('gives a node the facts of its file, and nothing of this machine', () => {
    expect(messageIn(results['production/web1'])).toEqual({
      facts: ['clientcert', 'clientnoop', 'clientversion', 'os', 'ratio'],
      certname: 'web1.example.com',
      domain: 'example.com',
      float: true,
      environment: 'production',
      probe: [null, 'RedHat', 1, ['AWS_EC2_METADATA_DISABLED', 'FACTERLIB']],
      path: '$environmentpath/x',
      level: 'node',
    });
  });

  it('keeps nodes apart', () => {
    expect(messageIn(results['production/web1-again'])).toMatchObject({
      probe: [null, null, 1, expect.anything()],
    });
  });

  it('applies nothing, and runs no custom fact', () => {
    expect(['applied', 'ran', 'asked', 'fact'].filter((name) => existsSync(join(target, name)))).toEqual([]);
  });

  it('makes placeholders of eyaml values, which follow the ciphertext and not its layout', () => {
    const [inline, block, other, nested] = messageIn(results['production/eyaml']) as string[];
    expect(inline).toMatch(PLACEHOLDER);
    expect(block).toBe(inline);
    expect(other).toMatch(PLACEHOLDER);
    expect(other).not.toBe(inline);
    expect(nested).toEqual({ url: expect.stringMatching(/^db:\/\/u:EYAML_\w+@host$/) });
  });

  it.each(['gem', 'relative'])('reads Hiera 3 and the modulepath as apply does: %s', (environment) => {
    expect(messageIn(results[`${environment}/old`])).toEqual([
      'found',
      expect.stringMatching(PLACEHOLDER),
      'modules',
    ]);
  });

  it('finds no fault with what only another system can do', () => {
    expect(errorsOf('production/foreign')).toEqual([]);
    const { resources } = results['production/foreign'].catalogs![0];
    expect(resources.map(({ title }) => title)).not.toContain('exported');
  });

  it.each([
    ['production/fails', /^modules\/site\/manifests\/broken.pp:2: .*Unknown function: 'no_such_function'\.$/],
    ['production/dangling', /^manifests\/site.pp:23: Could not find resource 'Package\[absent\]'/],
    ['production/cycle', /\.pp:\d+: Dependency cycle: .*File\[\/srv\/app\] => File\[\/srv\/app\/conf\]/],
    ['production/leaks', /^manifests\/site.pp:32: .*It is \*\*\*$/],
    ['production/crashes', /^Puppet was killed by SIGKILL\.$/],
    ['production/exits', /^Puppet ended without a result/],
    ['production/misspelt', /^(?!.*horse).*undefined local variable or method .pasword' for /s],
    ['syntax/any', /^manifests\/site.pp(:\d+)?: Syntax error at end of input$/],
    ['empty/any', /^Environment empty has no manifest/],
  ])('reports the fault of %s as its own', (node, expected) => {
    expect(errorsOf(node)).toEqual([expect.stringMatching(expected)]);
  });

  it('reports all that would fail at the start of a run', () => {
    expect(errorsOf('production/invalid')).toEqual([
      expect.stringMatching(/^manifests\/site.pp:28: File\[\/a\]: its source does not exist/),
      expect.stringMatching(/^manifests\/site.pp:29: .*must be fully qualified/),
      expect.stringMatching(/^manifests\/site.pp:29: .*: '\*\*\*' is not qualified/),
      expect.stringMatching(/^manifests\/site.pp:30: .*Invalid value "runing"/),
    ]);
  });
});

describe('with a wrapper, a classifier and manifests', () => {
  it('compiles each manifest with what the classifier says', async () => {
    const wrapper = join(scratch(), 'wrapper');
    writeFileSync(wrapper, '#!/bin/sh\nunset RUBYLIB RUBYOPT\necho banner\npuppet "$@"\n', { mode: 0o755 });
    const files = {
      'bin/enc': { executable: '#!/bin/sh\necho "parameters: { tier: tier-of-$1 }"\n' },
      'steps/1.pp': "notify { 'seen': message => $tier }",
      'steps/2.pp': "notify { 'seen': message => $settings::strict_variables }",
      ...factsFor('db'),
    };
    const agent = { puppet: wrapper, enc: 'bin/enc', puppet_args: ['--verbose', '--strict_variables'] };
    const results = await compileAll(
      { production: files },
      { sections: { agent }, manifests: ['steps/1.pp', 'steps/2.pp'] },
    );
    expect([0, 1].map((step) => messageIn(results['production/db'], step))).toEqual(['tier-of-db', true]);
  }, 600_000);

  it('ends an endless loop', async () => {
    const files = { 'manifests/site.pp': "inline_template('<% loop { sleep 1 } %>')", ...factsFor('db') };
    const results = await compileAll({ production: files }, { timeoutSeconds: 1 });
    expect(results['production/db'].errors.map(formatProblem)).toEqual([
      expect.stringMatching(/^Puppet did not finish within 1/),
    ]);
  }, 600_000);

  it('says what a program that is no Puppet said', async () => {
    const puppet = join(scratch(), 'puppet');
    writeFileSync(puppet, '#!/bin/sh\necho no ruby here >&2\nexit 3\n', { mode: 0o755 });
    const files = { 'manifests/site.pp': '', ...factsFor('db') };
    await expect(compileAll({ production: files }, { sections: { agent: { puppet } } })).rejects.toThrow(
      /failed with exit code 3\.\nno ruby here/,
    );
  });
});
