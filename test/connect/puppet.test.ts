// examples/connect, and Hiera's side of Connect, with the real Puppet.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { build } from '../../src/build/build.js';
import { applyLocal } from '../../src/local/apply.js';
import { lookup } from '../../src/preview/lookup.js';
import { push } from '../../src/release/push.js';
import { filesIn } from '../agent/support.js';
import { builtSite, fakeHost, realHost } from '../deploy/support.js';
import { ageKey } from '../hieracrypt/keys.js';
import { contentsBelow, nodeFile } from '../hieracrypt/support.js';
import { privatePuppet } from '../local/support.js';
import { runCli, runCliJson } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { startSshd } from '../support/sshd.js';
import { machine } from '../released/machine.js';

const WRITTEN = `url https://web1.east.example.com:8443/
contact ops@example.com
worker1 /run/app/1.sock
worker2 /run/app/2.sock
`;

const ASKS_NONSENSE = `echo '{"levels":' > "$WORK/new" && mv "$WORK/new" "$WORK/question"
while [ -e "$WORK/question" ]; do sleep 0.05; done
cp "$WORK/answer" "$DIR/answer"`;

describe('the example, with HieraCrypt on', () => {
  const key = ageKey();
  let [site, control]: [Site?, ReturnType<typeof gitRepo>?] = [];
  let workstation: ReturnType<Site['workstation']>;

  beforeAll(async () => {
    const directory = scratch();
    cpSync(packageFile('examples/connect'), directory, { recursive: true });
    control = gitRepo(
      { 'hieracrypt/nodes/web1': nodeFile(key, { clientcert: 'web1', site: 'east' }) },
      directory,
    );
    site = await newSite();
    workstation = site.workstation({ build: { puppetcode: directory, hieracrypt: true } });
    await build(workstation, {});
    await push(workstation, { channel: 'latest' });
  });

  test('passes check', async () => {
    expect(await runCliJson(['check', '--config', workstation.file])).toMatchObject({
      problems: [],
      environments: [{ nodes: [{ name: 'web1', passed: true }] }],
    });
  });

  test("is applied and rendered by the single-file agent, on a node that never holds the other site's file", async () => {
    const target = join(scratch(), 'app');
    const node = site.node({
      agent: {
        ...{ node_name: 'web1', host_key: key.file, facts: { site: 'east', target } },
        puppet_args: ['--certname', 'web1', ...privatePuppet()],
      },
    });
    const agent = machine(node.directory, packageFile('dist/agent.mjs'));
    expect(await agent.json('apply')).toMatchObject({ outcome: 'applied' });
    expect(filesIn(target)).toEqual({ 'app.conf': WRITTEN });
    writeFiles(node.directory, { 'url.erb': "<%= hiera('app::url') %>" });
    await agent.json('render', 'url.erb');
    expect(agent.read('url')).toBe('https://web1.east.example.com:8443/');
    expect(new Set(String(contentsBelow(node.directory)).match(/\w+st\.example/g))).toEqual(
      new Set(['east.example']),
    );
    expect(String(contentsBelow(workstation.settings.general.store_path!))).not.toMatch(/\.example\.com/);
  });

  test('is deployed to a host with no Node.js, unless its facts would choose another include', async () => {
    const sshd = await startSshd();
    const { deployTo } = await builtSite(sshd, control, { build: { hieracrypt: true } });
    const target = join(sshd.root, 'app');
    const hosts = {
      web1: realHost(sshd, { certname: 'web1', facts: { site: 'east', target } }),
      garbled: fakeHost(sshd, ASKS_NONSENSE, { node_name: 'web1' }),
      moved: fakeHost(sshd, 'exit 0', { node_name: 'web1' }),
    };
    hosts.moved.write('real-facts', JSON.stringify({ name: 'web1', values: { site: 'west' } }));
    hosts.garbled.write('real-facts', JSON.stringify({ name: 'web1', values: { site: 'east' } }));
    const result = await deployTo(hosts);
    expect(JSON.parse(hosts.garbled.read('answer'))).toEqual({
      error: "Puppet's question about Connect cannot be read.",
    });
    expect(result.of).toMatchObject({
      web1: { outcome: 'applied' },
      moved: { error: expect.stringContaining('differ from hieracrypt/nodes/web1 in site,') },
    });
    expect(filesIn(target)).toEqual({ 'app.conf': WRITTEN });
    expect([result.logged.includes('example.com'), hosts.web1.leftOver()]).toEqual([false, []]);
  });

  test('answers lookup, which names the file and masks the value', async () => {
    expect(await lookup(workstation, { key: 'domain', node: 'web1' })).toMatchObject({
      ...{ found: true, masked: true },
      files: ['data/sites/east.config'],
    });
  });

  test('shows in diff --catalog what an included file changes, with its values masked', async () => {
    control.commit({
      'data/sites/east.config': `domain = 'moved.example.com'
        worker_count = 2 gone = "\${prot}/"
        conn = 'u:hunter2' pin = 739184 next = pin + 1 derived = [conn.split(':'), conn.reverse, next]`,
      'manifests/derived.pp': "notify { 'derived': message => String(lookup('derived')) }",
    });
    await build(workstation, {});
    const { stdout, stderr } = await runCli(['diff', '--catalog', '--config', workstation.file]);
    expect(stdout).toContain('File[/etc/app/app.conf]');
    expect(stdout).toContain('Notify[derived]');
    expect(stdout + stderr).not.toMatch(/example\.com|8443|hunter|retnuh|73918/);
  });

  test('masks derived values in rendered text too', async () => {
    const directory = scratch();
    writeFiles(directory, { 'a.erb': "<%= hiera('derived').join(' ') %>" });
    await runCliJson(['render', join(directory, 'a.erb'), '--node', 'web1', '--config', workstation.file]);
    expect(filesIn(directory).a).toBe('*** *** *** ***');
  });

  test('explains a key that an undefined name hides, with a line number that equals a value', async () => {
    expect(await lookup(workstation, { key: 'gone', node: 'web1', explain: true })).toMatchObject({
      found: false,
      explanation: expect.stringContaining('east.config:2: prot has no value'),
    });
  });
});

test('in a local run, levels share one table among YAML ones, and only the key that is asked for fails', async () => {
  const directory = scratch();
  writeFiles(directory, {
    'hiera.yaml': `version: 5
defaults: {datadir: 'conf/%{environment}', data_hash: pupistry::connect}
hierarchy:
  - {name: Role, path: 'roles/%{role}.config'}
  - {name: Between, data_hash: yaml_data, path: between.yaml}
  - {name: Common, glob: 'common*.config'}`,
    'conf/master/roles/web.config': "port = 443 list = ['role']",
    'conf/master/between.yaml': '{port: 1, beaten: yaml, list: [yaml], via: "%{lookup(\'url\')}"}',
    'conf/master/common.config': `port = 80 beaten = 'connect' url = "%{tier}:\${port}"
      kinds = [1, 1.0, nil, {2 => 'é'}, '%{tier}', 9007199254740993] gone = "\${nowhere}"
      cycle = cycle`,
    'manifests/site.pp': `notice("before: \${lookup('url')}")
      $role = 'web'
      notice("role: \${lookup('url')}")
      $tier = 'front'
      notice("after: \${lookup('url')} \${lookup('via')} \${lookup('port')} \${lookup('beaten')}")
      notice("merged: \${lookup('list', Array, 'unique')} \${lookup('gone', undef, undef, 'default')}")
      notice("kinds: \${String(lookup('kinds'), '%p')}")
      lookup('cycle')`,
  });
  const context = testContext({ agent: { puppet_args: privatePuppet() } });
  expect(await applyLocal(context, { directory, noop: false, force: false })).toMatchObject({
    outcome: 'failed',
  });
  expect(context.logged().match(/(?<=Scope\(Class\[main\]\): ).*/g)).toEqual([
    'before: :80',
    'role: :443',
    'after: front:443 front:443 443 yaml',
    'merged: [role, yaml] default',
    "kinds: [1, 1.0, undef, {2 => 'é'}, '%{tier}', 9007199254740993]",
  ]);
  expect(context.logged()).toContain('conf/master/common.config:3: cycle depends on itself.');
});
