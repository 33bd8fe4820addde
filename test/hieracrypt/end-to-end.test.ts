import { createHash } from 'node:crypto';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { sshKey } from './keys.js';
import { HIERARCHY, contentsBelow, encryptedSite, marked, markersIn } from './support.js';

test('with real Puppet, each node gets exactly its own markers, and the store, logs and reports hold none', async () => {
  const out = scratch();
  const manifest = `file { "${out}/\${trusted['certname']}": content => lookup('markers', Array, 'unique').join(' ') }`;
  const { site, control, keys, workstation, store } = await encryptedSite({
    'manifests/site.pp': manifest,
    'modules/own/lib/facter/rack.rb': "Facter.add(:rack) { setcode { 'r4' } }",
    'hiera.yaml': `${HIERARCHY}  - {name: rack, path: "racks/%{facts.rack}.yaml"}\n`,
    'data/racks/r4.yaml': marked('r4'),
    'data/nodes/new1.yaml': marked('new1'),
  });
  let output = '';
  async function run({ file }: { file: string }, ...args: string[]) {
    const { code, stdout, stderr } = await runCli([...args, '--config', file]);
    output += stdout + stderr;
    if (code !== 0) throw new Error(`${args[0]} exited ${code}:\n${stdout}${stderr}`);
    return stdout;
  }
  function node(name: string, role: string, agent: object) {
    const own = scratch();
    const directories = ['conf', 'code', 'var', 'log', 'run', 'ssl', 'public'].map(
      (kind) => `--${kind}dir=${own}/${kind}`,
    );
    const puppet_args = ['--certname', name, ...directories];
    return site.node({ agent: { node_name: name, facts: { role }, puppet_args, reports: true, ...agent } });
  }
  await run(workstation, 'build', '--verbose');
  await run(workstation, 'push');

  const newcomer = node('new1', 'web', { host_key: sshKey().file });
  const generated = await run(newcomer, 'hieracrypt', '--generate');
  expect(generated).toMatch(
    /^ssh-ed25519 \S+\n\{\n {2}"clientcert": "new1",\n {2}"rack": "r4",\n {2}"role": "web"\n\}\n$/,
  );
  control.commit({ 'hieracrypt/nodes/new1': generated, 'data/common.yaml': marked('common2') });
  await run(workstation, 'build');
  expect(await run(workstation, 'diff')).toContain('new1: first package');
  await run(workstation, 'push');
  await run(workstation, 'verify');

  const nodes = [
    [newcomer, ['common2', 'new1', 'r4', 'web']],
    [node('db1', 'db', { host_key: keys.db1.file }), ['common2', 'db', 'db1']],
    [
      node('auto7', 'worker', { host_key: keys.workers.file, hieracrypt_group: 'workers' }),
      ['common2', 'worker'],
    ],
  ] as const;
  for (const [machine, markers] of nodes) {
    await run(machine, 'apply');
    expect(markersIn(readFileSync(join(out, machine.settings.agent.node_name)))).toEqual(markers);
    expect(markersIn(contentsBelow(machine.directory))).toEqual(markers);
  }

  expect(markersIn(output)).toEqual([]);
  // Of the three, only db1 was enrolled by name and without its rack.
  expect(output.match(/no longer match .*?\. |Cannot compare/g)).toEqual([
    expect.stringMatching(/node db1.*: rack is "r4", not ""/),
  ]);
  expect(readdirSync(join(store, 'reports')).filter((name) => name.endsWith('.json'))).toHaveLength(3);
  const published = contentsBelow(store).toString('latin1');
  expect(published).toContain('hiera.yaml');
  expect(markersIn(published)).toEqual([]);
  const gitIds = control.git('ls-tree', '-r', '-t', '--format=%(objectname)', 'HEAD').split('\n');
  const digests = ['md5', 'sha1', 'sha256'].map((hash) =>
    createHash(hash).update(marked('db1')).digest('hex'),
  );
  const telling = [
    ...gitIds,
    control.git('rev-parse', 'HEAD^{tree}'),
    ...digests,
    'retired',
    keys.db1.text.trim(),
  ];
  expect(telling.filter((text) => published.includes(text.slice(0, 16)))).toEqual([]);
}, 600_000);
