import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { PupistryError } from '../../src/basics/errors.js';
import { parseExactJson } from '../../src/facts/exact-json.js';
import { type Facts, factsToJson } from '../../src/facts/facts.js';
import type { CollectedResource, Compiled, Exchange } from '../../src/puppet/exchange.js';
import type { PuppetRequest, PuppetRunner } from '../../src/puppet/runner.js';
import { runManifests } from '../../src/puppet/sequence.js';
import { recordingLogger } from '../support/context.js';
import { scratch } from '../support/scratch.js';
import { apply } from './support.js';

function from(sender: string, type: string, title: string, parameters: Facts = {}): CollectedResource {
  return { sender, type, title, tags: ['theirs'], parameters };
}

function exchangeOf(rows: CollectedResource[], more: Partial<Exchange> = {}) {
  const seen = { asked: [] as string[], clashes: [] as unknown[], offers: [] as Compiled[] };
  const exchange: Exchange = {
    tags: { 'svc_syslog:prod': ['10.0.0.1', '%{facts.kernel}'] },
    tagNames: ['svc_syslog:prod', 'svc_none:prod', 'unread'],
    lookedUp: (name) => void seen.asked.push(name),
    classesWithParameters: ['listed'],
    collect(type, filter) {
      seen.asked.push(factsToJson([type, filter]));
      // With no filter, a collector for files gets only web1's.
      return rows.filter((row) => row.type === type && (type !== 'File' || filter || row.sender === 'web1'));
    },
    query: (query) => Promise.resolve([{ query, nothing: null }]),
    clashed: (resource) => void seen.clashes.push(resource),
    compiled: (offer) => void seen.offers.push(offer),
    ...more,
  };
  return { exchange, ...seen };
}

test('a run collects, queries, looks up tags, and offers what it has but no secret', async () => {
  const value = parseExactJson('[1.0, 9007199254740993, {"__ptype": "Deferred", "name": "fail"}, "é"]');
  const { exchange, asked, clashes, offers } = exchangeOf([
    from('web1', 'Member', 'one', { value, tag: 'given' }),
    from('web2', 'Member', 'one', { value: 'second' }),
    from('web2', 'Member', 'mine', { value: 'theirs' }),
    from('web2', 'Pupistry_tag', 'not_mine', { value: 'theirs' }),
  ]);
  const workDirectory = join(scratch(), 'long'.repeat(30));
  mkdirSync(workDirectory);
  const { result, output, written, at } = await apply(
    (out) => ({
      'hiera.yaml': 'version: 5\nhierarchy: [{name: all, path: all.yaml}]',
      'data/all.yaml': '"svc_syslog:prod": [data]\n"svc_other:prod": [data]',
      'modules/odd/lib/facter/odd.rb': `Facter.add(:deep) { setcode { 50.times.reduce(1) { |inner, _| [inner] } } }`,
      'modules/odd/files/latin': Buffer.from('caf\xe9', 'latin1') as unknown as string,
      'manifests/site.pp': `
        define member($value = undef, $list = undef, $later = undef, $text = undef, $rich = undef) {
          file { "${out}/\${title}": content => "\${[$value].flatten.map |$v| { type($v, 'generalized') }} \${value} \${tagged('theirs')}" }
        }
        class listed($port = 80, $key = Sensitive('hunter2'), $adminKey = Sensitive('hunter2')) {}
        class unlisted($port = 81) {}
        include listed, unlisted
        member { 'mine': value => 'mine' }
        Member <<| tag == 'x' and value != 1.0 |>>
        Member <<| title == 'one' |>>
        Pupistry_tag <<| |>>
        @@member { 'secret':
          value => Sensitive('hunter2'), list => [{ 'a' => Sensitive('hunter2') }],
          later => Deferred('unwrap', [Sensitive('hunter2')]), text => "is \${Sensitive('hunter2')}",
        }
        @@member { "of \${Sensitive('hunter2')}": }
        @@exec { 'named': name => Sensitive('/bin/true hunter2') }
        define wrap() { @@member { 'heir': } }
        wrap { 'a': schedule => Sensitive('hunter2') }
        schedule { 'hunter2': }
        @@user { 'joe': password => 'hunter2', uid => 9007199254740993 }
        @@member { 'rich':
          value => 2.0, text => file('odd/latin'), tag => ['b', 'a'], require => Member['mine'],
          rich => [Deferred('abs', [1]), Integer[1], /a/, Binary('YQ=='), default, undef, { 1 => 2 }],
        }
        pupistry_tag { 'svc_web:prod': value => '10.0.0.9'; 'gone': ensure => absent; 'hidden': value => Sensitive('hunter2') }
        rs_tag { 'raw': }
        @pupistry_tag { 'unrealized': }
        $answers = [
          lookup('svc_syslog:prod'), lookup('svc_other:prod'), lookup('svc_none:prod', undef, undef, 'default'),
          puppetdb_query('nodes {}'), puppetdb_query(['from', 'nodes', ['=', 'a', 1.0]]),
        ]
        file { '${out}/answers': content => $answers.map |$a| { String($a) }.join("\\n") }
        exec { '/usr/bin/env > ${out}/env': provider => shell }`,
    }),
    {
      facts: { role: 'lb' },
      request: { exchange, workDirectory },
      node: {
        'conf/puppet.conf': '[main]\nstoreconfigs_backend = absent\ncatalog_cache_terminus = json\n',
        'conf/routes.yaml': 'apply:\n  catalog: {cache: json}\n  resource: {terminus: ral}\n',
      },
    },
  );
  expect(result.errors).toBeUndefined();
  expect(written('one')).toBe(
    '[Float, Integer, Hash[String[4, 7], String[4, 8]], String] [1.0, 9007199254740993, {__ptype => Deferred, name => fail}, é] false',
  );
  expect(written('mine')).toContain('mine');
  expect(readdirSync(at('out')).sort()).toEqual(['answers', 'env', 'mine', 'one']);
  expect(asked).toEqual([
    'svc_syslog:prod',
    'svc_none:prod',
    '["Member",[["tag","==","x"],"and",["value","!=",1.0]]]',
    '["Member",["title","==","one"]]',
    '["Pupistry_tag",null]',
  ]);
  expect(clashes).toEqual([
    { sender: 'web2', type: 'Member', title: 'one' },
    { sender: 'web2', type: 'Member', title: 'mine' },
  ]);
  expect(written('answers').split('\n')).toEqual([
    "['10.0.0.1', '%{facts.kernel}']",
    "['data']",
    'default',
    "[{'query' => 'nodes {}', 'nothing' => undef}]",
    "[{'query' => ['from', 'nodes', ['=', 'a', 1.0]], 'nothing' => undef}]",
  ]);
  expect(written('env')).not.toMatch(/sharing|pupistry-\w+\/s$/m);

  expect(offers).toHaveLength(1);
  const [{ facts, exports, classes, tags }] = offers as [Compiled];
  expect(factsToJson(offers) + output).not.toContain('hunter2');
  expect(facts).toMatchObject({ role: 'lb', kernel: 'Linux' });
  expect(
    exports.map(({ title, parameters, sensitive }) => [title, factsToJson(parameters), sensitive]),
  ).toEqual([
    ['secret', '{}', ['value', 'list', 'later', 'text']],
    ['of Sensitive [value redacted]', '{}', ['title']],
    ['named', '{}', ['command']],
    ['joe', '{"uid":9007199254740993}', ['password']],
    [
      'rich',
      '{"value":2.0,"text":"caf\ufffd","tag":["a","b"],"require":"Member[mine]","rich":["Deferred({\'name\' => \'abs\', \'arguments\' => [1]})","Integer[1]","/a/","YQ==","default",null,{"1":2}]}',
      [],
    ],
    ['heir', '{}', ['schedule']],
  ]);
  expect(exports[4]?.tags).toEqual(['a', 'b', 'class', 'member', 'rich']);
  expect(classes).toEqual([
    { name: 'listed', parameters: { port: 80 }, sensitive: ['key', 'adminkey'] },
    { name: 'unlisted', parameters: {}, sensitive: [] },
  ]);
  expect(tags).toEqual([
    { name: 'svc_web:prod', value: '10.0.0.9', sensitive: false },
    { name: 'gone', value: null, sensitive: false },
    { name: 'hidden', value: null, sensitive: true },
    { name: 'raw', value: '', sensitive: false },
  ]);
  expect(
    existsSync(at('var/client_data')) ? readdirSync(at('var/client_data'), { recursive: true }) : [],
  ).toEqual([]);
});

test("tags reach Hiera 3, and a module's own rs_tag and puppetdb_query are respected", async () => {
  const { exchange, offers } = exchangeOf([]);
  const { written } = await apply(
    (out) => ({
      'hiera.yaml': ':backends: [yaml]\n:hierarchy: common\n',
      'hieradata/common.yaml': '"svc_other:prod": [data]',
      'modules/vendor/lib/puppet/type/rs_tag.rb':
        'Puppet::Type.newtype(:rs_tag) { newparam(:name); newparam(:own) }',
      // Shaped as PuppetDB's termini are.
      'modules/vendor/lib/puppet/functions/puppetdb_query.rb': `require_relative '../util/puppetdb'
        Puppet::Functions.create_function(:puppetdb_query) do
          def puppetdb_query(text) = ['theirs', Puppet::Util::Puppetdb.query_puppetdb(text)[0]['query']]
        end`,
      'modules/vendor/lib/puppet/util/puppetdb.rb':
        'module Puppet::Util::Puppetdb; def self.query_puppetdb(_) = raise("asked PuppetDB"); end',
      'manifests/site.pp': `rs_tag { 'a:b': own => 1 }
        file { '${out}/value': content => String([hiera('svc_syslog:prod')[0], hiera_array('svc_other:prod'), puppetdb_query('q')]) }`,
    }),
    { request: { exchange } },
  );
  expect(written('value')).toBe("['10.0.0.1', ['data'], ['theirs', 'q']]");
  expect(offers[0]?.tags).toEqual([]);
});

describe('when the exchange cannot answer', () => {
  const site = (out: string) => ({
    'manifests/site.pp': `Notify <<| |>> file { '${out}/ran': content => '' }`,
  });
  const failing = (error: Error) =>
    exchangeOf([], {
      collect() {
        throw error;
      },
    }).exchange;

  test('the compile fails with its words', async () => {
    const exchange = failing(new PupistryError('No rule shares that.', { advice: 'Add one.' }));
    const { result, at } = await apply(site, { request: { exchange } });
    expect(result).toMatchObject({ uncompiled: true, counts: null });
    expect(result.errors?.join()).toContain('No rule shares that. Add one.');
    expect(existsSync(at('out/ran'))).toBe(false);
  });

  test('the compile fails if Pupistry is gone', async () => {
    const hangUp = `$gone = inline_template("<% File.delete(File.read(File.join(Puppet[:libdir], 'socket-path'))) %>")`;
    const { result } = await apply(() => ({ 'manifests/site.pp': `${hangUp} Notify <<| |>>` }), {
      request: { exchange: exchangeOf([]).exchange },
    });
    expect(result.uncompiled).toBe(true);
    expect(result.errors?.join()).toContain('Pupistry did not answer');
  });

  test('a bug is thrown after the run', async () => {
    const bug = new TypeError('a bug');
    await expect(apply(site, { request: { exchange: failing(bug) } })).rejects.toBe(bug);
  });
});

describe('a probe tells that collected data stops the run', () => {
  const file = (title: string, parameters: Facts) => from('web1', 'File', `/nowhere/${title}`, parameters);
  const probe = (rows: CollectedResource[], code = '') =>
    apply(
      () => ({
        'manifests/site.pp': `File <<| |>> ${code}`,
        'modules/m/lib/puppet/type/picky.rb':
          'Puppet::Type.newtype(:picky) { newparam(:name); def pre_run_check = raise(Puppet::Error, "not here") }',
      }),
      {
        noop: true,
        request: {
          exchange: exchangeOf(rows).exchange,
          args: ['--tags', 'pupistry_probe', '--reports', 'none'],
        },
      },
    );

  test.each([
    [
      'a title that a defined type declares later',
      [file('a', {})],
      "define d { file { '/nowhere/a': } } d { 'd': }",
      'shared by web1',
    ],
    ['one path under two titles', [file('a', {}), file('b', { path: '/nowhere/a' })], '', 'shared by web1'],
    [
      "another sender's title, by an alias and for another collector",
      [file('a/', {}), from('web2', 'File', '/nowhere/a', {})],
      'File <<| tag == later |>>',
      'duplicate resource',
    ],
    ['an unknown parameter', [file('a', { colour: 'red' })], '', 'shared by web1'],
    ['an absent require', [file('a', { require: 'File[/absent]' })], '', 'shared by web1'],
    ['an invalid value', [file('a', { force: 'perhaps' })], '', 'shared by web1'],
    [
      'a cycle',
      [file('a', { require: 'File[/nowhere/a/b]' }), file('a/b', { require: 'File[/nowhere/a]' })],
      '',
      'cycle',
    ],
    ['a pre-run check', [from('web1', 'Picky', 'a')], 'Picky <<| |>>', 'not here'],
  ])('%s', async (_, rows, code, words) => {
    const { result } = await probe(rows, code);
    expect(result.uncompiled).toBe(true);
    expect(result.errors?.join()).toContain(words);
  });

  test('but a run that tried a resource is not uncompiled, even if it ends with the same exit code', async () => {
    const { result } = await apply(() => ({ 'manifests/site.pp': "notify { 'a': }" }), {
      request: { args: ['--postrun_command', '/bin/false'] },
    });
    expect(result.failure).toBe('Puppet failed with exit code 1.');
    expect(result.uncompiled).toBeUndefined();
  });
});

test('a run of several manifests is uncompiled only if the first one is', async () => {
  const result = { noop: false, counts: null, changed: [], failed: [] };
  const runner: PuppetRunner = async ({ manifest }) =>
    manifest === 'bad' ? { ...result, failure: 'No.', uncompiled: true } : { ...result, failure: null };
  const request = { workDirectory: join(scratch(), 'work'), log: recordingLogger().log } as PuppetRequest;
  expect((await runManifests(runner, request, ['bad', 'good'])).uncompiled).toBe(true);
  expect((await runManifests(runner, request, ['good', 'bad'])).uncompiled).toBeUndefined();
});
