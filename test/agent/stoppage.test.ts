// Whatever stops a node's work shows in its status, its metrics and its report.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { describeRuns, describeStatus } from '../../src/agent/describe.js';
import { readRuns } from '../../src/agent/status.js';
import { PupistryError } from '../../src/basics/errors.js';
import { waitForLock } from '../../src/basics/lock.js';
import { parseNodeReport } from '../../src/format/node-report.js';
import { runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { runningLoop, startLoop } from './daemon/support.js';
import { asNode, filesIn, runningNode } from './support.js';

const WATCHED = { reports: true, node_name: 'web1', report_facts: ['role'], metrics_file: 'p.prom' };

async function shown(site: Site, { directory }: { directory: string }) {
  const report = parseNodeReport(await site.read('reports/web1.json'));
  const metric = /^pupistry_last_check_exit_code (\d)$/m.exec(
    readFileSync(join(directory, 'p.prom'), 'utf8'),
  );
  return { report, codes: [report.exitCode, Number(metric?.[1])] };
}

function factsFile() {
  const file = join(scratch(), 'facts.yaml');
  writeFileSync(file, 'role: web');
  return file;
}

describe('apply', () => {
  test('a bad facts file, and the report keeps the facts that --where needs', async () => {
    const { site, node, version } = await runningNode(WATCHED);
    const factsFiles = [factsFile()];
    await node.apply({ factsFiles });
    writeFileSync(factsFiles[0], 'role: [');
    await expect(node.apply({ factsFiles })).rejects.toThrow('not valid YAML');
    expect(await shown(site, node)).toMatchObject({
      codes: [2, 2],
      report: { outcome: 'failed', applied: version, facts: { role: 'web' } },
    });
    expect(describeStatus(await node.status(), new Date())).toMatch(/^Error .*facts\.yaml:1: /m);
    await node.apply();
    expect((await shown(site, node)).codes).toEqual([0, 0]);
  });

  test('on a node that has never run', async () => {
    const site = await newSite();
    const node = asNode(site.node({ agent: WATCHED }));
    await expect(node.apply({ factsFiles: [join(scratch(), 'absent.yaml')] })).rejects.toThrow('absent.yaml');
    expect((await shown(site, node)).codes).toEqual([2, 2]);
    expect((await node.status()).lastError?.current).toBe(true);
  });

  test('a folder that others can write to, in which nothing is recorded', async () => {
    const { site, node } = await runningNode(WATCHED);
    chmodSync(node.at(), 0o777);
    const before = filesIn(node.at('.pupistry'));
    await expect(node.apply()).rejects.toThrow('other users can write');
    expect([(await shown(site, node)).codes, filesIn(node.at('.pupistry'))]).toEqual([[1, 1], before]);
    const { stdout } = await runCli(['status', '--json', '--config', node.file]);
    expect(JSON.parse(stdout)).toMatchObject({
      lastCheck: { exitCode: 1 },
      lastError: { advice: expect.stringContaining('chmod') },
    });
  });

  test('a lock that no Pupistry holds', async () => {
    const { site, node } = await runningNode({ ...WATCHED, lock_timeout: 0 });
    const lock = await waitForLock(node.at('.pupistry/lock'), { timeoutSeconds: 0 });
    expect((await node.apply()).outcome).toBe('busy');
    await lock?.release();
    expect((await shown(site, node)).codes).toEqual([1, 1]);
  });

  test('a health command that is no list', async () => {
    const { site, node } = await runningNode(WATCHED);
    node.settings.agent.health_command = ['curl localhost'];
    await expect(node.apply()).rejects.toThrow('must be a list');
    expect((await shown(site, node)).codes).toEqual([2, 2]);
  });

  test("a newer Pupistry's state, which is left as it is", async () => {
    const { site, node } = await runningNode(WATCHED);
    const files = ['state.json', 'state-copy.json', 'last-check.json'].map((name) =>
      node.at('.pupistry', name),
    );
    for (const file of files) writeFileSync(file, '{"format":2}');
    await expect(node.apply()).rejects.toThrow('format 2');
    expect((await shown(site, node)).codes).toEqual([1, 1]);
    expect(files.map((file) => readFileSync(file, 'utf8'))).toEqual(files.map(() => '{"format":2}'));
  });

  test('a fault of our own, in the middle of a run', async () => {
    const { site, node } = await runningNode(WATCHED);
    const { version } = await site.publish('two');
    await expect(node.apply({ runPuppet: () => Promise.reject(new TypeError('oops')) })).rejects.toThrow(
      'oops',
    );
    expect(await shown(site, node)).toMatchObject({
      codes: [1, 1],
      report: { started: version, running: false },
    });
    expect(describeStatus(await node.status(), new Date())).toMatch(
      /^Killed .* never ended$[^]*fault of its own: oops/m,
    );
    await node.apply({ minimal: true });
    expect(describeRuns(await readRuns(node.settings))).toMatch(
      /succeeded[^]* stopped, .*\n {2}The run never ended/,
    );
  });
});

describe('the daemon', () => {
  test('a facts file that goes bad, and heartbeats go on', async () => {
    const factsFiles = [factsFile()];
    const { site, node, daemon } = await runningLoop(WATCHED, { factsFiles });
    writeFileSync(factsFiles[0], 'role: [');
    await daemon.runsUntil(7200);
    const { report, codes } = await shown(site, node);
    expect([codes, report.facts]).toEqual([[2, 2], { role: 'web' }]);
    expect(daemon.now().getTime() - Date.parse(report.time)).toBeLessThan(3_600_000);
    expect(daemon.jobs.filter((job) => job === 'apply').length).toBeLessThan(12);
  });

  test('a facts file that is bad when it starts', async () => {
    const factsFiles = [factsFile()];
    const { site, node, daemon } = await runningLoop(WATCHED, { factsFiles });
    await daemon.stop();
    writeFileSync(factsFiles[0], 'role: [');
    await expect(startLoop(node, { factsFiles })).rejects.toThrow('not valid YAML');
    expect((await shown(site, node)).codes).toEqual([2, 2]);
  });

  test.each([[{ environment: 'typo' }], [{ channel: 'typo' }]])('its own mistyped %j', async (flags) => {
    const { site, node, daemon } = await runningLoop(WATCHED);
    await daemon.stop();
    await (await startLoop(node, flags)).tick(2);
    expect((await shown(site, node)).codes).toEqual([1, 1]);
  });

  test('a worker that dies', async () => {
    const { site, node, daemon } = await runningLoop(WATCHED);
    await site.publish('two');
    daemon.faults.push(new PupistryError("The daemon's worker ended early, with SIGKILL."));
    await daemon.tick();
    expect((await shown(site, node)).codes).toEqual([1, 1]);
    expect((await daemon.status()).lastError).toMatchObject({
      current: true,
      message: expect.stringContaining('SIGKILL'),
    });
    await daemon.tick();
    expect((await shown(site, node)).codes).toEqual([0, 0]);
  });
});
