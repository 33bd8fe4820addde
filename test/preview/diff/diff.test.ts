import { beforeAll, describe, expect, it } from '@jest/globals';
import { styleFor } from '../../../src/inspect/diff/style.js';
import { type CatalogOptions, compareCatalogs, exitCodeOf } from '../../../src/preview/diff/diff-catalogs.js';
import { catalogReport } from '../../../src/preview/diff/format.js';
import type { CatalogDiff } from '../../../src/preview/diff/result.js';
import { formatText, fromGem, parted } from '../../inspect/diff/support.js';
import type { FixtureFiles } from '../../support/artifact-fixture.js';
import { testContext } from '../../support/context.js';
import { factsFor } from '../support.js';

const PLAIN = styleFor({}, {});
const textOf = (diff: CatalogDiff, stat = false) =>
  formatText(catalogReport(diff, { stat, style: PLAIN }), PLAIN);

/** One site, in which `v` picks the old or the new form of each thing that changes. */
function site(v: <T>(old: T, current: T) => T): FixtureFiles {
  return {
    'manifests/site.pp': `${v('', '# A comment moves every line.\n')}
node /^web/ {
  package { '${v('apache2', 'nginx')}': ensure => installed }
  file { '/etc/motd': mode => '${v('0644', '0600')}', content => "Welcome\\n${v('old', 'new')}\\n" }
  notify { 'per node': message => "${v('hello', 'hi')} \${facts['role']}" }
}
node 'quiet' {
  notify { 'paths': message => "\${settings::environmentpath} \${settings::vardir} \${settings::config_version}",
    tag => '${v('a', 'b')}', require => ${v("[File['a'], File['/b']]", "[File['/b'], File['/a']]")} }
  file { 'a': path => '/a'; '/b': }
  notify { 'wrapped': message => ${v("'same'", "Sensitive('same')")}, name => ${v('undef', "'wrapped'")} }
  notify { 'shuffled': message => inline_template('<%= (1..20).to_a.shuffle %>') }
}
node 'files' {
  file { '/listed': source => ['puppet:///modules/m/\${x}', 'puppet:///modules/m/first', 'puppet:///modules/m/second'] }
  file { '/tree': source => 'puppet:///modules/m/tree', recurse => true, ignore => '*.bak' }
  file { '/flat': source => 'puppet:///modules/m/tree', ensure => directory }
  file { '/binary': source => 'puppet:///modules/m/binary' }
  file { '/huge': source => 'puppet:///modules/m/huge' }
  file { '/moved': ${v('content => "moved\\n"', "source => 'puppet:///modules/m/moved'")} }
  file { '/outside': source => 'puppet:///modules/m/outside' }
  file { '/followed': source => 'puppet:///modules/m/outside', links => follow }
  file { '/linked': source => 'puppet:///modules/m/linked' }
  file { '/same': source => 'puppet:///modules/m/linked', links => follow }
  file { '/script': source => 'puppet:///modules/m/script', source_permissions => use }
  file { '/plain': source => 'puppet:///modules/m/script' }
  marked { 'archive': source => 'puppet:///modules/m/second' }
  concat_file { '/joined': }
  concat_fragment { 'part': target => '/joined', source => 'puppet:///modules/m/second' }
  notify { "escape \\u{1b}[2J${v('', '\\n+ Fake[line]')}": }
}
node 'secrets' {
  $secret = Sensitive('${v('SECRET-one', 'SECRET-two')}')
  file { '/top': content => Sensitive("a \${secret.unwrap}") }
  file { '/quiet': source => 'puppet:///modules/m/quiet', show_diff => false }
  file { '/unwrapped': content => "password=\${secret.unwrap}\\n" }
  file { '/source': source => Sensitive('puppet:///modules/m/quiet') }
  file { '/lines': content => "# Head\\n\${Sensitive("a\\n${v('SECRET-l1', 'SECRET-l2')}\\n").unwrap}" }
  notify { 'inner': message => { key => [${v("'SECRET-was'", "Sensitive('SECRET-is')")}] } }
  file { '/becomes': content => ${v("'SECRET-clear'", "Sensitive('SECRET-now')")} }
  file { '/deferred': content => Deferred('sprintf', ['%s', $secret]) }
  notify { 'nested': message => { user => '${v('ann', 'bob')}', keys => [$secret] } }
  user { 'app': password => '${v('SECRET-hash1', 'SECRET-hash2')}' }
  marked { 'own type': pin => '${v('SECRET-1', 'SECRET-2')}' }
  concat_file { 'quiet join': show_diff => false }
  concat_fragment { 'quiet part': target => 'quiet join', content => '${v('SECRET-a', 'SECRET-b')}' }
}
node 'breaks' { ${v('', "fail('new fault')")} }
node 'mended' { ${v("fail('old fault')", '')} }`,
    'modules/m/lib/puppet/type/concat_file.rb':
      'Puppet::Type.newtype(:concat_file) { %i[name path show_diff].each { |name| newparam(name) } }',
    'modules/m/lib/puppet/type/concat_fragment.rb':
      'Puppet::Type.newtype(:concat_fragment) { %i[name target source content].each { |name| newparam(name) } }',
    'modules/m/lib/puppet/type/marked.rb':
      'Puppet::Type.newtype(:marked) { newparam(:name); newparam(:source); newparam(:pin) { sensitive true } }',
    ...v<FixtureFiles>({ 'modules/m/files/tree/gone': 'gone\n' }, { 'modules/m/files/first': 'first\n' }),
    'modules/m/files/second': v('second\n', 'second, changed\n'),
    'modules/m/files/tree/deep/file': v('1\n', '2\n'),
    'modules/m/files/tree/same': 'same\n',
    'modules/m/files/tree/x.bak': v('1\n', '2\n'),
    'modules/m/files/binary': v('\0a', '\0b'),
    'modules/m/files/huge': v('a', 'b').repeat(9 << 20),
    'modules/m/files/moved': 'moved\n',
    'modules/m/files/outside': { symlink: v('/etc/passwd', '/only/on/the/node') },
    'modules/m/files/linked': v<FixtureFiles[string]>('moved\n', { symlink: 'moved' }),
    'modules/m/files/script': v<FixtureFiles[string]>('run\n', { executable: 'run\n' }),
    'modules/m/files/quiet': v('SECRET-q1\n', 'SECRET-q2\n'),
    ...factsFor('web1', 'quiet', 'files', 'secrets', 'breaks', 'mended'),
    'facts/web2.yaml': `role: ${v('before', 'after')}`,
    'facts/bad.json': '{ "a": ',
  };
}

const SMALL = { 'manifests/site.pp': 'notify { "in $environment": }', ...factsFor('one') };

describe('comparing catalogs', () => {
  let diff: CatalogDiff;
  const changesOf = (name: string) =>
    Object.fromEntries(
      diff.groups
        .filter(({ nodes }) => nodes.some((node) => node.name === name))
        .flatMap(({ resources }) => resources.map((resource) => [resource.title, resource])),
    );

  beforeAll(async () => {
    const from = parted({
      production: { files: site((old) => old) },
      same: { files: SMALL },
      dropped: { files: SMALL },
      bare: { files: { a: '1' } },
    });
    const to = parted({
      production: { files: site((_, current) => current) },
      same: { files: SMALL },
      branch: { files: SMALL },
      bare: { files: { a: '2' } },
    });
    diff = await compareCatalogs(testContext(), { from, to }, {});
  }, 600_000);

  it('shows each change once, with the nodes that have it', () => {
    const text = textOf(diff);
    expect(text).toContain(
      [
        '# web1, web2 in production: 1 added, 1 removed, 1 changed',
        '~ File[/etc/motd]  (manifests/site.pp:5)',
        "-     mode => '0644'",
        "+     mode => '0600'",
        '      content:',
        '        @@ -1,2 +1,2 @@',
        '        Welcome',
        '-       old',
        '+       new',
        '- Package[apache2]  (manifests/site.pp:3)',
        '+ Package[nginx]  (manifests/site.pp:4)',
        "+     ensure => 'installed'",
      ].join('\n'),
    );
    expect(textOf(diff, true)).toContain('~ File[/etc/motd]  mode, content +1 -1\n- Package[apache2]\n');
  });

  it('compiles both sides with the new facts, and says that they changed', () => {
    expect(changesOf('web2')['per node'].parameters).toEqual([
      { name: 'message', from: 'hello after', to: 'hi after' },
    ]);
    expect(textOf(diff)).toMatch(/facts differ too.*: web2 \(changed\)\n/);
  });

  it('sees no change in paths, lines, tags, aliases or the order of relationships', () => {
    expect(changesOf('quiet')).toEqual({});
    expect(diff.environments.flatMap(({ nodes }) => nodes)).toContainEqual({
      name: 'quiet',
      status: 'unchanged',
    });
  });

  it('compares what a source brings', () => {
    const changes = changesOf('files');
    const contents = (title: string) =>
      changes[title].contents.map(({ path, omitted, hunks }) => [
        path,
        omitted ?? hunks?.replace(/^.*\n/, ''),
      ]);
    expect(contents('/listed')).toEqual([[null, '-second\n+first\n']]);
    expect(contents('/tree')).toEqual([
      ['deep/file', '-1\n+2\n'],
      ['gone', '-gone\n'],
    ]);
    expect(contents('/binary')).toEqual([[null, 'binary']]);
    expect(contents('/huge')).toEqual([[null, 'tooLarge']]);
    expect(contents('part')).toEqual([[null, '-second\n+second, changed\n']]);
    expect(changes['/moved']).toMatchObject({ contents: [], parameters: [{ name: 'source', from: null }] });
    expect(contents('archive')).toEqual(contents('part'));
    expect(contents('/outside')).toEqual([
      [null, '-Symlink to /etc/passwd\n+Symlink to /only/on/the/node\n'],
    ]);
    expect(contents('/linked')).toEqual([[null, '-moved\n+Symlink to moved\n']]);
    expect(textOf(diff)).toMatch(/File\[\/script\].*\n~ +content \(now executable\): the same bytes\n/);
    expect(['/flat', '/followed', '/same', '/plain'].filter((title) => title in changes)).toEqual([]);
  });

  it('reports a change of each hidden value, and nothing about the value', () => {
    const changes = changesOf('secrets');
    expect(Object.keys(changes).sort()).toEqual([
      '/becomes',
      '/deferred',
      '/lines',
      '/quiet',
      '/source',
      '/top',
      '/unwrapped',
      'app',
      'inner',
      'nested',
      'own type',
      'quiet part',
    ]);
    expect(changes.nested.parameters[0].to).toEqual({ user: 'bob', keys: ['[sensitive]'] });
    expect(changes['/unwrapped'].contents[0].hunks).toBe('@@ -1 +1 @@\n-password=***\n+password=***\n');
    expect(JSON.stringify(diff.groups) + textOf(diff)).not.toMatch(/SECRET|[0-9a-f]{16}/);
  });

  it('lets no control character through', () => {
    expect(textOf(diff)).toContain('+ Notify[escape \\x1b[2J\\x0a+ Fake[line]]');
  });

  it('names the node and the side of each error', () => {
    expect(diff.errors.map(({ side, nodes, message }) => [side, nodes[0].name, message])).toEqual([
      ['facts', 'bad', expect.stringMatching(/^facts\/bad.json:1: /)],
      ['to', 'breaks', expect.stringContaining('new fault')],
      ['from', 'mended', expect.stringContaining('old fault')],
    ]);
    const without = (...sides: string[]) => ({
      ...diff,
      errors: diff.errors.filter(({ side }) => !sides.includes(side)),
    });
    expect([diff, without('to'), without('to', 'facts')].map(exitCodeOf)).toEqual([4, 1, 0]);
  });

  it('says why an environment was not compiled', () => {
    expect(Object.fromEntries(diff.environments.map(({ name, skipped }) => [name, skipped]))).toEqual({
      bare: 'noFacts',
      branch: 'new',
      dropped: 'removed',
      production: null,
      same: 'identical',
    });
  });
});

describe('choosing the sides', () => {
  const live = parted({ production: { files: SMALL } });
  const withoutPuppet = (to: ReturnType<typeof parted>, options: CatalogOptions) =>
    compareCatalogs(testContext({ agent: { puppet: '/no/puppet' } }), { from: live, to }, options);

  it("compiles a branch under the name of the environment that it would join, in the gem's release too", async () => {
    const files = { ...SMALL, 'manifests/z.pp': "notify { 'extra': }" };
    const sides = { from: fromGem({ production: SMALL }), to: parted({ feature: { files } }) };
    const diff = await compareCatalogs(testContext(), sides, { against: 'production' });
    expect(textOf(diff, true).split('\n').slice(2)).toEqual([
      'feature, as production: 1 node, 1 changed',
      '',
      '# one in feature: 1 added',
      '+ Notify[extra]',
    ]);
  }, 600_000);

  it('takes everything as added when nothing is live', async () => {
    const diff = await compareCatalogs(testContext(), { from: undefined, to: live }, { nodes: ['one'] });
    expect(diff.groups[0].resources).toMatchObject([{ title: 'in production', status: 'added' }]);
  }, 600_000);

  it('starts no Puppet for the same code, under whatever name', async () => {
    const to = parted({ feature: { files: { ...SMALL, '.r10k-deploy.json': '{}' } } });
    const { environments } = await withoutPuppet(to, { against: 'production' });
    expect(environments).toMatchObject([{ name: 'feature', skipped: 'identical' }]);
  });

  it.each([
    [{ nodes: ['onr'] }, 'one'],
    [{ environments: ['prodution'] }, 'production'],
    [{ against: 'prodution' }, 'production'],
  ])('corrects a misspelt name in %j', async (options, meant) => {
    await expect(withoutPuppet(live, options)).rejects.toMatchObject({
      exitCode: 2,
      advice: `Did you mean "${meant}"?`,
    });
  });
});
