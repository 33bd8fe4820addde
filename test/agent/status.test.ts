import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { describeResult, describeRuns, describeStatus } from '../../src/agent/describe.js';
import { nodeHome } from '../../src/agent/home.js';
import { readState, stateFile } from '../../src/agent/state.js';
import { readRuns } from '../../src/agent/status.js';
import { testContext } from '../support/context.js';
import { type Node, asNode, filesIn, runningNode } from './support.js';

test('a node that has never run has a status, and asking makes no files', async () => {
  const node = asNode(testContext());
  const status = await node.status();
  expect(status).toMatchObject({
    environment: 'master',
    channel: 'latest',
    seen: null,
    installed: null,
    lastRun: null,
  });
  expect(describeStatus(status, new Date())).toMatch(/Installed +nothing yet/);
  expect(node.list()).toEqual([]);
});

test('seen, installed and applied are told apart, and an error outlasts its repair', async () => {
  const { site, node, version: good } = await runningNode();
  const bad = (await site.publish('bad')).version;
  await node.apply();
  const lost = (await site.publish('lost')).version;
  await site.store.remove(`artifact.${lost}.tar.gz`);
  await node.apply();
  const status = await node.status();
  expect(status).toMatchObject({
    seen: {
      version: lost,
      etag: (await site.store.head('channels/latest.json'))!.etag,
      signer: site.key.fingerprint,
    },
    installed: { version: bad },
    applied: { version: good },
    lastCheck: { outcome: 'failed', exitCode: 4 },
    lastRun: { version: bad, result: 'failed', counts: { failed: 1 }, failed: ['Exec[fail]'] },
    lastError: { message: 'Puppet failed on 1 resource.', current: true },
    running: null,
  });
  expect(describeStatus(status, new Date())).toMatch(/failed: Exec\[fail\]\nError .*Puppet failed/);
  await site.publish('fixed');
  await node.apply();
  expect((await node.status()).lastError).toMatchObject({ exitCode: 4, current: false });
});

test('the last line says when the run applied old code', async () => {
  const { site, node, version } = await runningNode();
  await site.store.write('channels/latest.json', Buffer.from(''));
  expect(describeResult({ ...(await node.apply()), seconds: 2 })).toBe(
    `Release ${version.slice(0, 12)} (master) applied, but not updated: 1 changed, 0 failed, 2s`,
  );
});

test('reasons and resource names stay text, and secrets in them are not stored', async () => {
  const { site, node } = await runningNode();
  await site.publish('\x1b[2J\nhttps://user:hunter22@example.com/');
  await node.apply();
  await disableNode(node, { reason: 'a\x1b[31m\nb' });
  expect(describeRuns(await readRuns(node.settings))).toContain(
    'changed: File[\\x1b[2J\\x0ahttps://example.com/]',
  );
  expect(describeStatus(await node.status(), new Date())).toContain('a\\x1b[31m\\x0ab');
  const stored = Object.entries(filesIn(node.at('.pupistry'))).filter(([name]) => name.endsWith('.json'));
  expect(JSON.stringify(stored)).not.toContain('hunter22');
});

test('the list of runs is capped, and idle runs do not push out those that changed something', async () => {
  const { node } = await runningNode();
  const idle = async () => ({ failure: null, noop: false, counts: null, changed: [], failed: [] });
  for (let run = 0; run < 102; run += 1) await node.apply({ runPuppet: idle });
  const runs = await readRuns(node.settings);
  expect(runs).toHaveLength(100);
  expect(runs.at(-1)?.changed).toEqual(['File[one]']);
});

test('metrics are written after every check, for the exporter to read', async () => {
  const { site, node, version } = await runningNode({ metrics_file: 'textfile/pupistry.prom' });
  await site.publish('two');
  await disableNode(node, { reason: 'x' });
  await node.apply();
  const file = join(node.directory, 'textfile/pupistry.prom');
  const lines = readFileSync(file, 'utf8').trimEnd().split('\n');
  expect(lines).toEqual(
    expect.arrayContaining([
      `pupistry_release_info{state="applied",version="${version}",channel="latest",environment="master"} 1`,
      'pupistry_up_to_date 0',
      'pupistry_disabled 1',
      'pupistry_last_run_resources{state="changed"} 1',
    ]),
  );
  expect(lines.filter((line) => !/^(# (HELP|TYPE) \w+ .+|\w+(\{.*\})? [\d.]+)$/.test(line))).toEqual([]);
  expect(statSync(file).mode & 0o777).toBe(0o644);
});

test('metrics that cannot be written fail no run', async () => {
  const { node } = await runningNode({ metrics_file: 'settings.yaml/pupistry.prom' });
  expect((await node.apply()).exitCode).toBe(0);
  expect(node.logged()).toContain('Cannot write the metrics');
});

test('a check that runs no Puppet still reports', async () => {
  const { site, node } = await runningNode({ reports: true, node_name: 'web1' });
  await disableNode(node, { reason: 'x' });
  await node.apply();
  expect(JSON.parse(String(await site.read('reports/web1.json'))).outcome).toBe('disabled');
});

describe('why a run failed', () => {
  const failingWith = (node: Node, error: string) => ({
    runPuppet: async (request) => {
      const result = await node.puppet.run(request);
      return result.failure === null ? result : { ...result, errors: [error] };
    },
  });

  test.each([false, true])(
    'is in status and --runs, and nowhere that others can read (rollback: %s)',
    async (rollback_on_failure) => {
      const { site, node } = await runningNode({
        rollback_on_failure,
        reports: true,
        node_name: 'web1',
        metrics_file: 'p.prom',
      });
      await site.publish('bad');
      const result = await node.apply(failingWith(node, 'Error: no key db::password'));
      expect(describeStatus(await node.status(), new Date()).match(/db::password/g)).toHaveLength(1);
      expect(describeRuns(await readRuns(node.settings))).toContain('\n  Error: no key db::password');
      expect([JSON.stringify(result), await site.read('reports/web1.json')].join()).not.toContain(
        'db::password',
      );
      const holders = Object.entries(filesIn(node.directory)).filter(([, text]) =>
        text.includes('db::password'),
      );
      expect(new Set(holders.map(([path]) => statSync(join(node.directory, path)).mode & 0o777))).toEqual(
        new Set([0o600]),
      );
    },
  );

  test('is kept whole for the last twenty failures', async () => {
    const { site, node } = await runningNode();
    await site.publish('bad');
    for (let run = 0; run < 22; run += 1) await node.apply(failingWith(node, 'Error: again'));
    const kept = (await readRuns(node.settings)).map(({ errors }) => errors?.length);
    expect(kept).toEqual([...Array(20).fill(2), 1, 1, undefined]);
  });

  test('is what the health command said, when that failed', async () => {
    const { site, node } = await runningNode();
    node.settings.agent.health_command = ['sh', '-c', 'echo connection refused; exit 7'];
    await site.publish('two');
    await node.apply();
    expect(describeStatus(await node.status(), new Date())).toMatch(
      /unhealthy.*\n +connection refused\nError .*exit code 7/,
    );
  });
});

test('each release is named with its branch and commit, on a node that was upgraded too', async () => {
  const { site, node } = await runningNode();
  const home = nodeHome(node.settings.agent.puppetcode);
  const stored = await readState(home);
  const { origin } = stored.state.trees[0];
  const trees = stored.state.trees.map((tree) => ({ ...tree, origin: undefined }));
  await stateFile(home, stored).update({ trees, applied: { ...stored.state.applied!, origin: undefined } });
  expect((await node.apply({ minimal: true })).outcome).toBe('unchanged');
  expect(origin).toEqual({ branch: 'master', commit: expect.stringMatching(/^[0-9a-f]{40}$/) });
  expect(await node.status()).toMatchObject({ installed: { origin }, applied: { origin } });

  await site.publish('bad');
  await node.apply();
  const [good, bad] = [origin, (await node.status()).installed?.origin].map(
    (each) => `master@${each?.commit.slice(0, 12)}`,
  );
  expect(good).not.toBe(bad);
  expect(describeStatus(await node.status(), new Date())).toMatch(
    new RegExp(`^Installed .*${bad}\nApplied .*${good}[^]*^Last run .*${bad}`, 'm'),
  );
});
