import { beforeAll, expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { ageKey } from '../hieracrypt/keys.js';
import { HIERARCHY, contentsBelow, marked, markersIn, nodeFile } from '../hieracrypt/support.js';
import { writeFiles } from '../support/scratch.js';
import { startSshd } from '../support/sshd.js';
import { newer, timesIn } from '../support/times.js';
import { type Host, type Sshd, builtSite, fakeHost, realHost } from './support.js';

let sshd: Sshd;
let site: Awaited<ReturnType<typeof builtSite>>;

beforeAll(async () => {
  sshd = await startSshd();
  const key = ageKey();
  const files = {
    'hiera.yaml': `${HIERARCHY}  - {name: public, path: public.yaml}\n`,
    'manifests/site.pp': "notice(lookup('markers', Array, 'unique'))",
    'data/public.yaml': marked('public'),
    'data/common.yaml': marked('common'),
    'data/nodes/web1.yaml': marked('web1'),
    'data/nodes/db1.yaml': marked('db1'),
    'data/nodes/worker2.yaml': marked('worker2'),
    'data/roles/web.yaml': marked('web'),
    'data/roles/db.yaml': marked('db'),
    'data/roles/worker.yaml': marked('worker'),
    'facts/db1.yaml': marked('facts'),
    'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1', role: 'web' }),
    'hieracrypt/nodes/db1': nodeFile(key, { clientcert: 'db1', role: 'db' }),
    'hieracrypt/nodes/mail': nodeFile(key, { clientcert: 'mail.example.com', role: 'db' }),
    'hieracrypt/groups/workers': nodeFile(key, { clientcert: null, role: 'worker' }),
  };
  const inFolder = Object.fromEntries(Object.entries(files).map(([path, text]) => [`puppet/${path}`, text]));
  const settings = { hieracrypt: true, hieracrypt_public: ['data/public.yaml'], subdirectory: 'puppet' };
  site = await builtSite(sshd, inFolder, { build: settings });
});

/** A host whose Puppet reports this certname and these facts. */
function hostThatIs(name: string, values: object, settings = {}) {
  const host = fakeHost(sshd, 'exit 0', settings);
  host.write('real-facts', JSON.stringify({ name, values: { ...values, long: 'x'.repeat(40_000) } }));
  return host;
}

const held = (host: Host) => (host.has('copy') ? markersIn(contentsBelow(host.at('copy'))) : 'did not run');

test('a host gets what its node file grants, and runs only if its facts bear that file out', async () => {
  const hosts = {
    'web1.example.com': hostThatIs('web1', { role: 'web' }),
    renamed: hostThatIs('db1', { role: 'db' }, { node_name: 'DB1' }),
    worker1: hostThatIs('worker1', { role: 'worker' }, { hieracrypt_group: 'workers' }),
    worker2: hostThatIs('worker2', { role: 'worker' }, { hieracrypt_group: 'workers' }),
    given: hostThatIs('db1', { role: 'web' }, { node_name: 'db1', facts: { role: 'web' } }),
    drifted: hostThatIs('db1', {}, { node_name: 'db1' }),
    mistaken: hostThatIs('web1', { role: 'web' }, { node_name: 'db1' }),
    stranger: hostThatIs('stranger', {}),
  };
  const logins = sshd.logins();
  const result = await site.deployTo(hosts);

  expect(result.hosts.map(({ host, error }) => [host, held(hosts[host as 'given']), error])).toEqual([
    ['web1.example.com', ['common', 'public', 'web', 'web1'], null],
    ['renamed', ['common', 'db', 'db1', 'public'], null],
    ['worker1', ['common', 'public', 'worker'], null],
    ['worker2', ['common', 'public', 'worker'], null],
    [
      'given',
      'did not run',
      expect.stringContaining('given for this host differ from hieracrypt/nodes/db1 in role,'),
    ],
    [
      'drifted',
      'did not run',
      expect.stringContaining("host's facts differ from hieracrypt/nodes/db1 in role,"),
    ],
    ['mistaken', 'did not run', expect.stringContaining('hieracrypt/nodes/db1 in clientcert, role,')],
    ['stranger', 'did not run', expect.stringContaining('has no file for node stranger')],
  ]);
  expect(result.logged.match(/^\S+(?= +\| Warning: Hiera would also read)/gm)).toEqual(['worker2']);
  expect(hosts.renamed.files().filter((path) => /hieracrypt|facts/.test(path))).toEqual([]);
  expect([sshd.logins() - logins, /MARKER|xxx/.test(result.logged)]).toEqual([6, false]);
  expect(Object.values(hosts).flatMap((host) => host.leftOver())).toEqual([]);
});

test("a short name does not get a host another's data, whatever facts it reports", async () => {
  const hosts = {
    'db1.example.com': hostThatIs('db1', { role: 'db' }, { node_name: 'db1' }),
    'db1.dmz.example.com': hostThatIs('db1', { role: 'db' }),
    'mail.example.com': hostThatIs('mail.example.com', { role: 'db' }),
    'mail.dmz.example.com': hostThatIs('mail.example.com', { role: 'db' }),
  };
  const result = await site.deployTo(hosts, { all: false, hosts: Object.keys(hosts).slice(1) });
  expect(result.hosts.map(({ error }) => error)).toEqual([
    'hieracrypt/nodes/db1 may be meant for db1.example.com, and not for this host.',
    null,
    'hieracrypt/nodes/mail may be meant for mail.example.com, and not for this host.',
  ]);
});

test('a host with no node file runs on public data where the settings allow it', async () => {
  const stranger = fakeHost(sshd);
  const { logged } = await site.deployTo({ stranger }, {}, { hieracrypt_optional: true });
  expect([held(stranger), logged]).toEqual([['public'], expect.stringContaining('only the public data')]);
});

test("real Puppet reads a host's own data, from a working tree too", async () => {
  writeFiles(site.control.path, { 'puppet/data/roles/web.yaml': marked('edited') });
  await build(site, { from: site.control.path });
  const web1 = realHost(sshd, { certname: 'web1', facts: { role: 'web' } });
  const { of, logged } = await site.deployTo({ web1 });
  expect([of.web1!.error, markersIn(logged)]).toEqual([null, ['common', 'edited', 'public', 'web1']]);
});

test('a host keeps one path, and the times of code and data until they change, going back included', async () => {
  const odd = "odd/-it's $(a)\n*";
  const files = {
    'hiera.yaml': HIERARCHY,
    'manifests/site.pp': '',
    'data/common.yaml': marked('common'),
    'data/roles/web.yaml': marked('web'),
    'hieracrypt/nodes/web1': nodeFile(ageKey(), { clientcert: 'web1', role: 'web' }),
    [odd]: 'one',
  };
  const own = await builtSite(sshd, files, { build: { hieracrypt: true } });
  const web1 = hostThatIs('web1', { role: 'web' });
  async function deploy(changes: Record<string, string>, noop = false) {
    own.control.commit(changes);
    await build(own, {});
    expect((await own.deployTo({ web1 }, { noop })).of.web1!.error).toBeNull();
    return {
      args: web1.args().filter((arg) => arg.startsWith('/') && !arg.startsWith('/bin/echo')),
      times: timesIn(web1.at('copy/code/master')),
    };
  }
  const first = await deploy({});
  await deploy({ [odd]: 'tried' }, true);
  const second = await deploy({ [odd]: 'one', 'data/common.yaml': marked('other') });
  const third = await deploy({ [odd]: 'two', 'data/common.yaml': marked('common') });
  const data = ['data', 'data/common.yaml'];
  expect(newer(first.times, second.times)).toEqual(data);
  expect(newer(second.times, third.times)).toEqual([...data, 'odd', odd]);
  expect(third.args).toEqual(first.args);
});

test("a host's extensions must be its node file's, and only the operator can give them", async () => {
  const roleOf = (pp_role: string) => ({ trusted: { extensions: { pp_role } } });
  const files = {
    'hiera.yaml': HIERARCHY.replace('facts.role', 'trusted.extensions.pp_role'),
    'manifests/site.pp': '',
    'data/roles/web.yaml': marked('web'),
    'data/roles/db.yaml': marked('db'),
    'hieracrypt/nodes/web1': nodeFile(ageKey(), { clientcert: 'web1', ...roleOf('web') }),
  };
  const own = await builtSite(sshd, files, { build: { hieracrypt: true } });
  const hosts = {
    claims: hostThatIs('web1', roleOf('db'), { node_name: 'web1', facts: roleOf('web') }),
    given: hostThatIs('web1', {}, { node_name: 'web1', facts: { trusted: { pp_role: 'db' } } }),
    lacks: hostThatIs('web1', roleOf('web'), { node_name: 'web1' }),
  };
  const differ = expect.stringContaining('differ from hieracrypt/nodes/web1 in trusted.extensions.pp_role,');
  expect(
    (await own.deployTo(hosts)).hosts.map(({ host, error }) => [held(hosts[host as 'given']), error]),
  ).toEqual([
    [['web'], null],
    ['did not run', differ],
    ['did not run', differ],
  ]);
});
