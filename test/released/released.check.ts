// `npm run test:released`: a8ac3b8, built from git history, beside today's code on one MinIO.
import { createHash } from 'node:crypto';
import { chmodSync, copyFileSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { releasedPath } from '../../scripts/lib/released.js';
import { startForge } from '../support/forge.js';
import { writeFiles } from '../support/scratch.js';
import { type Machine, realPuppet } from './machine.js';
import { newSite, testKey } from './new-site.js';
import { made } from './open-site.js';
import { ROOT, readRecord, surfaceOf } from './surface.js';

const programsIn = (name: string, root: string) => ({
  name,
  bin: join(root, 'bin/run.js'),
  agent: join(root, 'dist/agent.mjs'),
});

const OLD = programsIn('a8ac3b8', releasedPath('a8ac3b8'));
const NEW = programsIn("today's code", ROOT);
const BOTH_WAYS = [
  { ours: OLD, theirs: NEW },
  { ours: NEW, theirs: OLD },
];

/** Has each node poll once, and expects these versions of them. One version stands for all. */
async function expectOn(nodes: Machine[], versions: string | string[], outcome = 'applied') {
  const results = await Promise.all(nodes.map((node) => node.json('apply')));
  const wanted = Array.isArray(versions) ? versions : nodes.map(() => versions);
  expect(results).toMatchObject(wanted.map((version) => ({ version, outcome, error: null })));
}

describe.each(BOTH_WAYS)('nodes of $ours.name follow a workstation of $theirs.name', ({ ours, theirs }) => {
  /** web1 runs the package, and db1 the single-file agent. */
  async function mixedSite(PATH?: string) {
    const site = await newSite('minio', PATH);
    const nodes = [site.node(ours.bin, 'web1', 'web'), site.node(ours.agent, 'db1', 'db')];
    return { ...site, nodes, workstation: site.workstation(theirs.bin) };
  }

  test('through push, promote, freeze and rollback', async () => {
    const { publish, workstation, nodes } = await mixedSite();
    const one = await publish(workstation, 'one');
    await expectOn(nodes, one);
    workstation.set({ build: { links: 'symbolic', expire_after: '1d' } });
    const two = await publish(workstation, 'two', { flags: ['--channel', 'canary'] });
    await expectOn(nodes, one);
    await workstation.json('promote', 'canary', 'latest');
    await expectOn(nodes, two);
    await workstation.json('freeze', 'Incident');
    await expectOn(nodes, two, 'frozen');
    await workstation.json('rollback');
    await workstation.json('thaw');
    await expectOn(nodes, one);
    for (const node of nodes) {
      expect(node.applied()).toEqual(['one', 'one', 'two', 'one']);
      expect(node.read('code/production/modules/motd/files/motd')).toBe('Welcome\n');
    }
  });

  test('through rollouts that are aborted, widened and finished', async () => {
    const { publish, workstation, nodes } = await mixedSite();
    const one = await publish(workstation, 'one');
    const two = await publish(workstation, 'two', { flags: ['--rollout', '100', '--where', 'role=db'] });
    await expectOn(nodes, [one, two]);
    await workstation.json('rollout', '--abort');
    const three = await publish(workstation, 'three', { flags: ['--rollout', '0'] });
    await expectOn(nodes, one);
    await workstation.json('rollout', '100');
    await expectOn(nodes, three);
    await workstation.json('rollout', '--finish');
    await expectOn(nodes, three);
    for (const node of nodes) expect((await node.json('status')).seen).toMatchObject({ candidate: false });
  });

  test('through a change of signers, and refuse the key that was removed', async () => {
    const { publish, workstation, nodes, keepChannel } = await mixedSite();
    await publish(workstation, 'one');
    await workstation.json('keys', 'add', testKey('listed.pub.asc'));
    workstation.set({ build: { signing_key_file: testKey('listed.asc') } });
    const two = await publish(workstation, 'two');
    await expectOn(nodes, two);
    for (const node of nodes) expect((await node.json('status')).seen.signer).toBe(made.keys.listed);

    const putBack = await keepChannel();
    await workstation.json('keys', 'remove', made.keys.listed, '--sign-with', testKey('pinned.asc'));
    await expectOn(nodes, two);
    for (const node of nodes) expect((await node.json('status')).seen.signer).toBe(made.keys.pinned);
    await putBack();
    for (const node of nodes) expect(await node.run('apply')).toMatchObject({ code: 3 });
  });

  test('into HieraCrypt, with each kind of key', async () => {
    const { publish, workstation, nodes, node, control } = await mixedSite();
    await expectOn(nodes, await publish(workstation, 'clear'));
    nodes.push(node(ours.agent, 'legacy1', 'legacy'), node(ours.bin, 'worker1', 'worker'));
    nodes[3].set({ agent: { hieracrypt_group: 'workers' } });
    const holders = [
      { role: 'web', key: 'ssh-ed25519', who: ['web1'] },
      { role: 'db', key: 'age', who: ['db1'] },
      { role: 'legacy', key: 'rsa', who: ['legacy1'] },
      { role: 'worker', key: 'age-group', who: ['workers', '--group'] },
    ];
    for (const [n, { role, key, who }] of holders.entries()) {
      nodes[n].set({ agent: { host_key: testKey(key) } });
      const add = ['hieracrypt', '--add', ...who, '--key', testKey(`${key}.pub`), '--fact', `role=${role}`];
      expect(await workstation.start(add, control.path).finished).toMatchObject({ code: 0 });
      writeFiles(control.path, { [`hieradata/roles/${role}.yaml`]: `secret: only for ${role}\n` });
    }
    await expectOn(nodes, await publish(workstation.set({ build: { hieracrypt: true } }), 'encrypted'));
    for (const [n, { role }] of holders.entries()) {
      const roles = 'code/production/hieradata/roles';
      expect(readdirSync(nodes[n].at(roles))).toEqual([`${role}.yaml`]);
      expect(nodes[n].read(roles, `${role}.yaml`)).toBe(`secret: only for ${role}\n`);
    }
  });

  test('and its fleet reads their reports', async () => {
    const { publish, workstation, nodes, node } = await mixedSite();
    const one = await publish(workstation, 'one');
    await expectOn(nodes, one);
    expect(await workstation.json('fleet', '--wait')).toMatchObject({ totals: { nodes: 2, current: 2 } });

    const [web1, db1] = nodes;
    const resting = node(ours.agent, 'web2');
    await web1.json('pin');
    await resting.json('disable', 'Disk swap');
    const bad = await publish(workstation, 'bad');
    db1.set({ agent: { rollback_on_failure: true } });
    const runs = await Promise.all([web1, db1, resting].map(({ run }) => run('apply')));
    expect(runs).toMatchObject([{ code: 0 }, { code: 4 }, { code: 0 }]);
    expect(await workstation.json('fleet')).toMatchObject({
      nodes: [
        { node: 'db1', state: 'failed', applied: one, held: bad, facts: { role: 'db' } },
        { node: 'web1', applied: one, pinned: { version: one }, lastRun: { counts: { changed: 1 } } },
        { node: 'web2', state: 'disabled', disabled: { reason: 'Disk swap' } },
      ],
      unreadable: [],
    });
  });

  test('and real Puppet applies its modules and encrypted data', async () => {
    const { publish, workstation, nodes } = await mixedSite(realPuppet());
    const target = workstation.at('target');
    const nodeFile = (role: string) => `${readFileSync(testKey('age.pub'), 'utf8')}{"role": "${role}"}\n`;
    const files = {
      'hieracrypt/nodes/web1': nodeFile('web'),
      'hieracrypt/nodes/db1': nodeFile('db'),
      'hieradata/roles/db.yaml': 'secret: only for db\n',
      'manifests/site.pp': `include motd
file { "${target}-\${facts['role']}": content => "\${file('motd/motd')}\${lookup('secret')}" }\n`,
    };
    for (const node of nodes) node.set({ agent: { host_key: testKey('age') } });
    await expectOn(nodes, await publish(workstation.set({ build: { hieracrypt: true } }), 'one', { files }));
    expect(workstation.read('target-web')).toBe('Welcome\nfor all');
    expect(workstation.read('target-db')).toBe('Welcome\nonly for db');
  });
});

describe.each(BOTH_WAYS)('from $ours.name to $theirs.name in place, and back', ({ ours, theirs }) => {
  test('a node keeps its tree, its floor and its controls', async () => {
    const site = await newSite('minio');
    const workstation = site.workstation(ours.bin);
    const node = site.node(ours.bin, 'web1').set({ agent: { rollback_on_failure: true } });
    const one = await site.publish(workstation, 'one');
    const putBack = await site.keepChannel();
    await expectOn([node], one);
    const bad = await site.publish(workstation, 'bad');
    expect(await node.run('apply')).toMatchObject({ code: 4 });
    const { installed } = await node.json('status');
    const code = readFileSync(join(installed.path, 'manifests/site.pp'), 'utf8');

    // With the channel's release held, a8ac3b8 stays on the live copy, which it has no record of and so applies once.
    const again = theirs === OLD ? ['one'] : [];
    const version = theirs === OLD ? null : one;
    node.program = theirs.bin;
    expect(await node.json('apply', '--minimal')).toMatchObject({
      outcome: theirs === OLD ? 'applied' : 'unchanged',
      version,
    });
    const status = await node.json('status');
    expect(status).toMatchObject({ installed: { version }, held: { version: bad } });
    expect(readFileSync(join(status.installed.path, 'manifests/site.pp'), 'utf8')).toBe(code);
    const two = await site.publish(workstation, 'two');
    await expectOn([node], two);
    await node.json('pin');
    await node.json('disable', 'Disk swap', '--for', '1d');

    node.program = ours.bin;
    await site.publish(workstation, 'three');
    expect(await node.json('apply')).toMatchObject({
      outcome: 'disabled',
      version: ours === OLD ? null : two,
    });
    await node.json('enable');
    expect(await node.json('apply', '--minimal')).toMatchObject({ outcome: 'unchanged', version: two });
    await node.json('unpin');
    expect((await node.json('status', '--runs')).runs).toHaveLength(4 + again.length);

    node.program = theirs.bin;
    await putBack();
    expect(await node.run('apply')).toMatchObject({ code: 3 });
    expect(node.applied()).toEqual(['one', 'bad', 'one', ...again, 'two', 'two']);
  });

  test('a bootstrapped agent replaces itself with the one that is published', async () => {
    const site = await newSite('minio');
    const node = site.node(ours.agent, 'web1');
    copyFileSync(ours.agent, (node.program = node.at('agent.mjs')));
    const one = await site.publish(site.workstation(ours.bin), 'one');
    await expectOn([node], one);
    for (const { bin, agent } of [theirs, ours]) {
      const published = await site.workstation(bin).json('bootstrap', '--publish', '--runtime', 'none');
      await node.json('upgrade', '--agent', published.agent.sha256);
      expect(digestOf(node.program)).toBe(digestOf(agent));
      expect(await node.json('apply', '--minimal')).toMatchObject({ outcome: 'unchanged', version: one });
    }
  });

  test('a workstation keeps its last build, its cache and its floor', async () => {
    const site = await newSite('minio');
    const workstation = site.workstation(ours.bin).set({ build: { hieracrypt: true } });
    const files = { 'hieracrypt/nodes/web1': `${readFileSync(testKey('age.pub'), 'utf8')}{"role": "web"}\n` };
    const versions = [await site.publish(workstation, 'first', { files })];

    for (const { bin } of [theirs, ours]) {
      const putBack = await site.keepChannel();
      await workstation.json('renew');
      site.commit('next', { 'hieradata/common.yaml': `secret: number ${versions.length}\n` });
      const { version } = await workstation.json('build');
      versions.unshift(version);

      workstation.program = bin;
      const putRight = await site.keepChannel();
      await putBack();
      expect(await workstation.run('push')).toMatchObject({ code: 3 });
      await putRight();
      expect(await workstation.json('push')).toMatchObject({ version, changed: true });
      // Each encryption is random, so only the cached package gives this version again.
      expect(await workstation.json('build', '--offline')).toMatchObject({ version });
    }
    const { entries } = await workstation.json('history');
    expect(entries.filter(({ action }) => action === 'push')).toMatchObject(
      versions.map((version) => ({ version })),
    );
    expect(await workstation.json('verify')).toMatchObject({ ok: true });
  });
});

describe('both releases', () => {
  test.each(['hard', 'symbolic'])('give the same commits the same version, with %s links', async (links) => {
    const site = await newSite('minio');
    const { control, module } = site;
    for (const { path } of [control, module]) {
      writeFiles(path, {
        'files/run.sh': '#!/bin/sh\n',
        'files/binary': Buffer.from([0, 255, 13, 10]),
        'files/dos.txt': 'one\ntwo\n',
        [`files/${'long-name-'.repeat(15)}/grüße`]: 'text\n',
        '.gitattributes': 'dos.txt text eol=crlf\n',
      });
      chmodSync(join(path, 'files/run.sh'), 0o755);
      symlinkSync('run.sh', join(path, 'files/link'));
    }
    module.commit();
    control.git('branch', 'feature/x');
    const forge = await startForge();
    forge.publish('example-base', '1.0.0', { 'manifests/init.pp': 'class base {}\n' });
    site.commit('one', {
      Puppetfile: `mod 'motd', git: 'file://${module.path}', branch: 'master'\nmod 'example-base', '1.0.0'\n`,
    });
    control.git('branch', 'staging');

    const [old, today] = [OLD, NEW].map(({ bin }) =>
      site.workstation(bin).set({ build: { links, forge_url: forge.url } }),
    );
    const [first, second] = await Promise.all([old.json('build'), today.json('build')]);
    expect(first.environments).toMatchObject([{ name: 'feature_x' }, { moduleCount: 2 }, { moduleCount: 2 }]);
    expect(second).toMatchObject({ version: first.version, environments: first.environments });
    await old.json('push');
    expect(await today.json('push')).toMatchObject({ version: first.version, changed: false });
  });

  test('put the same nodes in a rollout', async () => {
    const site = await newSite('minio');
    const workstation = site.workstation(NEW.bin);
    await site.publish(workstation, 'one');
    await site.publish(workstation, 'two', { flags: ['--rollout', '50'] });
    for (const name of Array.from({ length: 8 }, (_, n) => `web${n}`)) {
      const [old, today] = await Promise.all(
        [OLD, NEW].map(({ agent }) => site.node(agent, name).json('apply')),
      );
      expect(today.version).toBe(old.version);
    }
  });
});

test('the record of commands, flags and settings is what a8ac3b8 has', async () => {
  expect(await surfaceOf(releasedPath('a8ac3b8'))).toEqual(readRecord('surface'));
});

function digestOf(file: string) {
  return createHash('sha256').update(readFileSync(file)).digest('hex');
}

test("rollouts of single environments: a8ac3b8's nodes get no code that is not theirs, and its workstation drops none", async () => {
  const site = await newSite('minio');
  const [workstation, old] = [site.workstation(NEW.bin), site.workstation(OLD.bin)];
  const [oldNode, newNode] = [site.node(OLD.agent, 'old1'), site.node(NEW.agent, 'new1')];
  await site.publish(workstation, 'one');
  const two = await site.publish(workstation, 'two', { flags: ['--rollout', '100'] });
  await expectOn([oldNode, newNode], two);

  site.control.git('branch', 'feature');
  await workstation.json('build');
  const { stable } = await workstation.json('push');
  await expectOn([oldNode, newNode], [stable, two]);
  await old.json('build');
  for (const command of [['push'], ['renew'], ['rollback'], ['prune', '--keep', '1', '--min-age', '0s']])
    expect(await old.run(...command)).toMatchObject({ code: 3, stderr: expect.stringContaining('format 2') });
  expect((await workstation.json('channels')).channels).toMatchObject([{ rollouts: [{ version: two }] }]);

  const finished = (await workstation.json('rollout', '--finish')).stable;
  await expectOn([oldNode, newNode], finished);
  expect([oldNode.applied(), newNode.applied()]).toEqual([
    ['two', 'one', 'two'],
    ['two', 'two', 'two'],
  ]);
  await expectOn([oldNode, newNode], await site.publish(old, 'three'));
});

test('a8ac3b8 follows a channel with requests, reads their answers, and forgets a trial', async () => {
  const site = await newSite('directory');
  const [workstation, oldWorkstation] = [site.workstation(NEW.bin), site.workstation(OLD.bin)];
  const [old, current] = [site.node(OLD.bin, 'db1', 'db'), site.node(NEW.agent, 'web1')];
  site.commit('branch');
  site.control.git('branch', 'feature');
  await expectOn([old, current], await site.publish(workstation, 'one'));

  current.set({ agent: { daemon_frequency: 1 } });
  const daemon = current.start(['apply', '--daemon', '--minimal']);
  try {
    const { code, stdout } = await workstation.run('run', '--wait', '--timeout', '3m');
    expect([code, stdout]).toEqual([1, expect.stringMatching(/^db1 +too old.*\nweb1 +succeeded/)]);
  } finally {
    daemon.child.kill();
    await daemon.finished;
  }
  expect((await old.json('apply', '--minimal')).outcome).toBe('unchanged');

  await current.json('pin', '--environment', 'feature', '--for', '1h');
  await current.json('apply', '--minimal');
  expect((await oldWorkstation.json('fleet')).nodes).toContainEqual(
    expect.objectContaining({ node: 'web1', environment: 'feature', pinned: { version: null } }),
  );
  current.program = OLD.agent;
  await current.json('apply', '--minimal');
  expect([old.applied(), current.applied()]).toEqual([['one'], ['one', 'one', 'branch', 'one']]);
});

test("rosters: a8ac3b8's nodes follow, its fleet reads, and its workstation refuses by name", async () => {
  const site = await newSite('minio');
  const [workstation, old] = [site.workstation(NEW.bin), site.workstation(OLD.bin)];
  const nodes = [site.node(OLD.bin, 'web1'), site.node(OLD.agent, 'lb1', 'lb')];
  const add = async (name: string, role: string) => {
    const args = ['nodes', 'add', name, '--key', testKey('ssh-ed25519.pub'), '--fact', `role=${role}`];
    expect(await workstation.start(args, site.control.path).finished).toMatchObject({ code: 0 });
  };
  await add('web1', 'web');
  await expectOn(nodes, await site.publish(workstation, 'one'));
  await add('lb1', 'lb');
  await site.publish(workstation, 'one');
  for (const node of nodes)
    expect(await node.json('apply', '--minimal')).toMatchObject({ outcome: 'unchanged' });
  expect(await old.json('fleet')).toMatchObject({ totals: { nodes: 2, current: 2 } });
  await old.json('build');
  for (const command of [
    ['push'],
    ['push', '--channel', 'other'],
    ['rollback', '--environment', 'production'],
  ])
    expect(await old.run(...command)).toMatchObject({ code: 3, stderr: expect.stringContaining('format 3') });

  const rules = { 'pupistry/sharing.yaml': 'hosts: { type: Host, to: { role: lb } }\n' };
  await expect(site.publish(workstation, 'two', { files: rules })).rejects.toThrow(
    /rule: lb1 \(3\.0\.0, in production\)\./,
  );
  await expectOn(nodes, await site.publish(workstation, 'three', { files: { pupistry: null } }));
  await expectOn(nodes, await site.publish(old, 'four'));

  workstation.set({ build: { hieracrypt: true } });
  await add('web1', 'web');
  const encrypted = await site.publish(workstation, 'five');
  await expectOn([nodes[0].set({ agent: { host_key: testKey('ssh-ed25519') } })], encrypted);
  expect(await old.set({ build: { hieracrypt: true } }).run('build')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('hieracrypt/nodes/NEEDS-NEWER-PUPISTRY: it holds no public key'),
  });
});

test('a node of a8ac3b8 fails on Connect data and changes nothing, until it is upgraded', async () => {
  const site = await newSite('directory', realPuppet());
  const node = site.node(OLD.bin, 'web1');
  const files = {
    'hiera.yaml': 'version: 5\nhierarchy: [{name: All, data_hash: pupistry::connect, path: common.config}]\n',
    'data/common.config': "word = 'connected'\n",
    'manifests/site.pp': "notify { lookup('word', String, 'first', 'defaulted'): }\n",
  };
  await site.publish(site.workstation(NEW.bin), 'one', { files });
  const before = await node.run('apply');
  expect([before.code, /connected|defaulted/.test(before.stdout + before.stderr)]).toEqual([4, false]);
  node.program = NEW.bin;
  const after = await node.run('apply');
  expect([after.code, after.stdout + after.stderr]).toEqual([
    0,
    expect.stringContaining('Notify[connected]'),
  ]);
});
