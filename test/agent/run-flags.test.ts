// --manifest, facts, arguments after -- and agent.enc, on a node.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { findEncFault } from '../../src/environment/entry-points.js';
import { checkManifests } from '../../src/environment/runnable.js';
import { environmentArguments, readEnvironmentNeeds } from '../../src/puppet/arguments.js';
import { contentsBelow, encryptedSite } from '../hieracrypt/support.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { runningLoop } from './daemon/support.js';
import { asNode, runningNode } from './support.js';

const STEPS = ['10.pp', '20.pp', '30.pp'];
const ONE = { manifests: ['manifests/site.pp'] };
const numbered = (text: string) => ({
  master: { files: { 'release.txt': text, '10.pp': '', '20.pp': '', '30.pp': '' } },
});

function factsFile(text: string) {
  const file = join(scratch(), 'facts.yaml');
  writeFileSync(file, text);
  return file;
}

async function numberedNode(agent = {}) {
  const site = await newSite();
  await site.publish(numbered('one'));
  const node = asNode(site.node({ agent }));
  return { site, node, ran: () => node.puppet.requests.splice(0).map(({ manifest }) => manifest) };
}

describe('--manifest', () => {
  test('one run each, in the order given, added up, and stopped by a failure', async () => {
    const { node, ran } = await numberedNode();
    expect(await node.apply({ manifests: ['./30.pp', '10.pp'] })).toMatchObject({
      outcome: 'applied',
      counts: { total: 10, changed: 2 },
    });
    expect(ran()).toEqual(['30.pp', '10.pp']);
    node.puppet.during = () => (node.puppet.failing = node.puppet.requests.length === 2);
    expect(await node.apply({ manifests: STEPS })).toMatchObject({
      exitCode: 4,
      counts: { changed: 2, failed: 1 },
      failedManifest: '20.pp',
      error: '20.pp: Puppet failed on 1 resource. Not run: 30.pp.',
    });
    expect(ran()).toEqual(['10.pp', '20.pp']);
  });

  test('none runs unless all are there', async () => {
    const { node, ran } = await numberedNode();
    const { exitCode, error } = await node.apply({ manifests: ['10.pp', '20.p', 'x/y.pp'] });
    expect([exitCode, ran()]).toEqual([2, []]);
    expect(error).toMatch(/20\.p is not in the environment\. Did you mean 20\.pp\?\n.*x\/y\.pp is not/);
    for (const path of ['../x.pp', 'a/../../x.pp', '/etc/x.pp', '', '.'])
      await expect(node.apply({ manifests: [path] })).rejects.toThrow('not a path inside the environment');
  });

  test('a link out of the environment, or a folder without manifests, is refused', async () => {
    const directory = scratch();
    writeFiles(directory, { 'outside.pp': '', 'web/notes/a.txt': '', 'web/enc': '' });
    symlinkSync('../outside.pp', join(directory, 'web/out.pp'));
    await expect(checkManifests(join(directory, 'web'), ['out.pp', 'notes'])).rejects.toThrow(
      /leads out.*\n.*no \.pp file/,
    );
    expect((await findEncFault(join(directory, 'web'), 'out.pp'))?.reason).toMatch('has no file');
    expect((await findEncFault(join(directory, 'web'), 'enc'))?.reason).toMatch('not executable');
  });

  test('a release that has lost one is not installed, and the old one is still applied', async () => {
    const { site, node, ran } = await numberedNode();
    await node.apply({ manifests: STEPS });
    ran();
    await site.publish({ master: { files: { 'release.txt': 'two', '10.pp': '', '30.pp': '' } } });
    expect(await node.apply({ manifests: STEPS })).toMatchObject({
      outcome: 'applied',
      exitCode: 1,
      error: expect.stringMatching(/^Will not install .* 20\.pp is not in/),
    });
    expect([ran(), node.installed(), node.trees().length]).toEqual([STEPS, 'one', 1]);
    expect(await node.apply({ manifests: ['10.pp', '30.pp'] })).toMatchObject({ exitCode: 0 });
    expect(node.installed()).toBe('two');
  });

  test('a release with no default manifest serves such runs, and never passes for applied in a plain one', async () => {
    const { node, ran } = await numberedNode();
    const refused = { outcome: 'failed', exitCode: 1, error: expect.stringContaining('has no manifest') };
    expect(await node.apply()).toMatchObject(refused);
    expect(await node.apply({ manifests: STEPS })).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(await node.apply({ minimal: true })).toMatchObject(refused);
    expect(ran()).toEqual(STEPS);
  });
});

describe('--minimal', () => {
  test.each([[ONE], [{ puppetArgs: ['--tags', 'x'] }], [{ facts: ['role=db'] }]])(
    'skips only a repeat of %j',
    async (given) => {
      const { node } = await runningNode();
      const outcomes = [];
      for (const options of [given, given, {}, {}])
        outcomes.push((await node.apply({ minimal: true, ...options })).outcome);
      expect(outcomes).toEqual(['applied', 'unchanged', 'applied', 'unchanged']);
    },
  );

  test.each(['--noop', '--help'])('-- %s applies nothing', async (arg) => {
    const { site, node, version } = await runningNode();
    await site.publish('two');
    expect(await node.apply({ puppetArgs: [arg] })).toMatchObject({ outcome: 'noop' });
    expect((await node.status()).applied?.version).toBe(version);
  });

  test('a changed fact in a file is a change, and a changed comment is not', async () => {
    const { node } = await runningNode();
    const factsFiles = [factsFile('')];
    const outcomes = [];
    for (const text of ['n: 1', 'n: 1 # one', 'n: 1.0', 'n: "1.0"']) {
      writeFileSync(factsFiles[0], text);
      outcomes.push((await node.apply({ minimal: true, factsFiles })).outcome);
    }
    expect(outcomes).toEqual(['applied', 'unchanged', 'applied', 'applied']);
  });
});

describe('rollbacks', () => {
  const ROLLBACK = { rollback_on_failure: true };

  test('a site of numbered manifests goes back, and runs them all again', async () => {
    const { site, node, ran } = await numberedNode(ROLLBACK);
    await node.apply({ manifests: STEPS });
    ran();
    await site.publish(numbered('bad'));
    expect(await node.apply({ manifests: STEPS })).toMatchObject({
      outcome: 'rolledBack',
      failedManifest: '10.pp',
    });
    expect([ran(), node.installed()]).toEqual([['10.pp', ...STEPS], 'one']);
  });

  test('the health command judges new code once for each set of flags', async () => {
    const health = fakePuppetProgram('printf x >> "$DIR/checks"');
    const { site, node } = await runningNode({ health_command: [health.path] });
    const checksAfter = async (options = {}) => (await node.apply(options), health.read('checks').length);
    expect(await checksAfter(ONE)).toBe(1);
    await site.publish('two');
    expect([
      await checksAfter(ONE),
      await checksAfter(ONE),
      await checksAfter(),
      await checksAfter(),
    ]).toEqual([2, 2, 3, 3]);
  });

  test('a one-off run that fails holds no release', async () => {
    const { site, node } = await runningNode(ROLLBACK);
    await site.publish('two');
    node.puppet.failing = true;
    expect(await node.apply({ facts: ['role=typo'] })).toMatchObject({ outcome: 'failed' });
    expect([(await node.status()).held, node.installed()]).toEqual([null, 'two']);
  });

  test.each([[['two']], [['two', 'three']]])(
    'flags that last worked before a later plain run take the node back to nothing (%j)',
    async (later) => {
      const { site, node } = await runningNode({ ...ROLLBACK, keep_releases: 5 });
      await node.apply(ONE);
      for (const text of later) {
        await site.publish(text);
        if (text === 'two') await node.apply();
      }
      node.puppet.during = () => (node.puppet.failing = node.installed() !== 'one');
      expect(await node.apply(ONE)).toMatchObject({ outcome: 'failed' });
      expect([(await node.status()).held, node.installed()]).toEqual([null, later.at(-1)]);
    },
  );

  test('a plain run that fails holds no release, where only flags have worked', async () => {
    const site = await newSite();
    const node = asNode(site.node({ agent: ROLLBACK }));
    await site.publish('one');
    await node.apply(ONE);
    await site.publish('bad');
    expect(await node.apply()).toMatchObject({ outcome: 'failed' });
    expect([(await node.status()).held, node.puppet.applied]).toEqual([null, ['one', 'bad']]);
  });

  test('one-off runs that succeed do not vouch for a release', async () => {
    const { site, node } = await runningNode({ ...ROLLBACK, keep_releases: 2 });
    for (const text of ['two', 'three']) {
      await site.publish(text);
      await node.apply(ONE);
    }
    node.puppet.during = () => (node.puppet.failing = node.installed() === 'three');
    expect(await node.apply()).toMatchObject({ outcome: 'rolledBack' });
    expect(node.installed()).toBe('one');
  });
});

describe('facts', () => {
  test('flags beat files, later files beat earlier ones, and all beat agent.facts', async () => {
    const { node } = await runningNode({ facts: { A: 0, b: 0, c: 0, d: 0 } });
    const factsFiles = [factsFile('{a: 1, b: 1, c: 1, pupistry: 1}'), factsFile('{a: 2, b: 2}')];
    await node.apply({ facts: ['a=3'], factsFiles });
    expect(node.puppet.requests.at(-1)?.facts).toEqual({
      a: '3',
      b: 2,
      c: 1,
      d: 0,
      pupistry: expect.objectContaining({ channel: 'latest' }),
    });
  });

  test('they count for a rollout and a report', async () => {
    const { site, node } = await runningNode({ node_name: 'web1', reports: true, report_facts: ['series'] });
    await site.publish('two', { rollout: '100', where: ['series=2.0'] });
    await node.apply();
    expect(node.installed()).toBe('one');
    await node.apply({ factsFiles: [factsFile('series: 2.0')] });
    expect(node.installed()).toBe('two');
    expect(JSON.parse(String(await site.read('reports/web1.json'))).facts).toEqual({ series: '2.0' });
  });

  test("HieraCrypt's check for changed facts sees them, and finds them in no argument or file afterwards", async () => {
    const { publish, node } = await encryptedSite();
    await publish();
    // As Facter would: the last directory of FACTERLIB has the facts that outweigh all others.
    const facter = fakePuppetProgram(
      `echo "{\\"name\\": \\"web1\\", \\"values\\": $(cat "\${FACTERLIB##*:}/given.json")}"`,
    );
    const web1 = node('web1', { puppet: facter.path, facts: { role: 'web' } });
    const factsFiles = [factsFile('token: s3cret')];
    await web1.apply({ facts: ['role=web'], factsFiles });
    expect(web1.logged()).not.toMatch(/no longer match|Cannot compare/);
    expect(await web1.apply({ facts: ['role=db'], factsFiles })).toMatchObject({ exitCode: 0 });
    expect(web1.logged()).toMatch(/no longer match .*role is "db", not "web"/);
    expect(web1.installed()).toEqual(['common', 'web', 'web1']);
    expect([web1.logged(), facter.args(), contentsBelow(web1.directory)].join()).not.toContain('s3cret');
  });

  test('every malformed file is named, before anything is installed', async () => {
    const { node } = await numberedNode();
    const factsFiles = [factsFile('a: ['), factsFile('a: 1'), factsFile('FACTER_a=1\nFACTER_b=$a')];
    await expect(node.apply({ factsFiles })).rejects.toThrow(
      new RegExp(`^${factsFiles[0]}:1: .*\n  Indent .*\n${factsFiles[2]}:2: `),
    );
    expect(node.list()).toEqual([]);
  });
});

test('arguments after -- that would not work are refused', async () => {
  const { node } = await numberedNode();
  for (const line of [
    '--environment x',
    '--environmentpath=/x',
    '-e notice(1)',
    '--catalog other.json',
    '--debug site.pp',
    'tags',
    '--',
  ])
    await expect(node.apply({ puppetArgs: line.split(' ') })).rejects.toMatchObject({ exitCode: 2 });
});

test('a release without the classifier is not installed, until the setting is corrected', async () => {
  const site = await newSite();
  await site.publish('one');
  const node = asNode(site.node({ agent: { enc: 'bin/enc' } }));
  expect(await node.apply()).toMatchObject({
    exitCode: 1,
    error: expect.stringContaining('has no file bin/enc'),
  });
  node.settings.agent.enc = null;
  expect(await node.apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
});

test('a relative module path or Hiera file starts at the environment', async () => {
  const extraArgs = ['--modulepath', 'site:/opt/m:$basemodulepath', '--hiera_config=./h.yaml', '--tags', 'a'];
  const place = { environmentPath: '/r', environment: 'e', workDirectory: '/w', version: null, extraArgs };
  expect(environmentArguments(await readEnvironmentNeeds(scratch()), place).args.join(' ')).toContain(
    '--modulepath /r/e/site:/opt/m:$basemodulepath --hiera_config=/r/e/h.yaml --tags a',
  );
});

test('the daemon runs Puppet when a file of facts changes, and not while it is malformed', async () => {
  const [file, link] = [factsFile('role: web'), join(scratch(), 'link')];
  symlinkSync(file, link);
  const { daemon } = await runningLoop({}, { factsFiles: [link], ...ONE, puppetArgs: ['--debug'] });
  for (const text of [undefined, 'role: [', 'role: database']) {
    if (text !== undefined) writeFileSync(file, text);
    await daemon.tick(2);
  }
  const same = { manifest: ONE.manifests[0], args: ['--debug'] };
  expect(daemon.puppet.requests).toMatchObject([
    { facts: { role: 'web' }, ...same },
    { facts: { role: 'database' }, ...same },
  ]);
  expect(daemon.logged()).toContain(`${link}:1: this is not valid YAML`);
});
