import { existsSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { disableNode, unpinNode } from '../../src/agent/controls.js';
import { describeStatus } from '../../src/agent/describe.js';
import { pinNode } from '../../src/agent/pin.js';
import { startTrial } from '../../src/agent/trial.js';
import { surveyFleet } from '../../src/fleet/survey.js';
import { describeNode } from '../../src/fleet/wording.js';
import { requestRun } from '../../src/release/request-run.js';
import { freeze } from '../../src/release/resign.js';
import { encryptedSite } from '../hieracrypt/support.js';
import { runCli } from '../support/cli.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { MINIMAL, startLoop } from './daemon/support.js';
import { asNode } from './support.js';

const CRON = { minimal: true };
const TRIAL = { environment: 'feature', duration: '2h' };
const inHours = (hours: number) => () => new Date(Date.now() + hours * 3_600_000);

async function siteWithBranch(agent = {}) {
  const site = await newSite();
  const publish = (texts: Record<string, string>) => site.publish(environmentsSaying(texts));
  await publish({ master: 'one', feature: 'branch', staging: 'stage' });
  const node = asNode(site.node({ agent: { reports: true, report_facts: [], ...agent } }));
  const inFleet = async () => (await surveyFleet(site.main)).nodes[0]!;
  return { site, publish, node, inFleet };
}

describe('pin --environment', () => {
  test('cron follows the branch, status and fleet show it, and it ends by itself', async () => {
    const { node, publish, inFleet } = await siteWithBranch({ keep_releases: 2 });
    await node.apply();
    const { until } = await startTrial(node, TRIAL);
    expect(await node.apply(CRON)).toMatchObject({ outcome: 'applied', environment: 'feature' });
    await publish({ master: 'one', feature: 'branch 2' });
    for (let polls = 0; polls < 2; polls += 1) await node.apply(CRON);
    expect(describeStatus(await node.status(), new Date())).toMatch(
      new RegExp(`Pinned +to environment feature .* until ${until}`),
    );
    expect(await inFleet()).toMatchObject({ state: 'behind', progress: 'skipped' });
    expect(describeNode(await inFleet())).toBe(`trying feature in place of master until ${until}`);
    expect(node.installed()).toBe('one');

    for (let polls = 0; polls < 2; polls += 1) await node.apply({ ...CRON, now: inHours(3) });
    expect(node.puppet.applied).toEqual(['one', 'branch', 'branch 2', 'one']);
    expect(await node.status(inHours(3)())).toMatchObject({
      pinned: null,
      awayFrom: null,
      environment: 'master',
    });
  });

  test('a daemon with --environment honours it at once, and returns at its end and on unpin', async () => {
    const { node } = await siteWithBranch({ ...MINIMAL, keep_releases: 2 });
    const daemon = await startLoop(node, { environment: 'staging' });
    await startTrial(node, { ...TRIAL, duration: '270s', now: daemon.now() });
    expect(await daemon.runsUntil(240)).toEqual([60]);
    expect([(await daemon.status()).awayFrom, node.installed('staging')]).toEqual(['staging', 'stage']);
    expect(await daemon.runsUntil(420)).toEqual([300]);
    await startTrial(node, { ...TRIAL, now: daemon.now() });
    await daemon.tick();
    await unpinNode(node, daemon.now());
    await daemon.tick(2);
    expect(daemon.puppet.applied).toEqual(['stage', 'branch', 'stage', 'branch', 'stage']);
  });

  test("days of it do not move a cron job's own environment, and a third one can still be named", async () => {
    const { site, node } = await siteWithBranch();
    await node.apply({ environment: 'staging' });
    await startTrial(node, { ...TRIAL, duration: '7d' });
    for (const hours of [0, 30, 60, 90])
      await node.apply({ ...CRON, environment: 'staging', now: inHours(hours) });
    expect((await node.status()).awayFrom).toBe('staging');
    await unpinNode(node);
    await node.apply({ ...CRON, environment: 'staging' });
    expect(node.puppet.applied).toEqual(['stage', 'branch', 'stage']);
    expect((await node.status()).awayFrom).toBeNull();

    const plain = asNode(site.node());
    await plain.apply();
    await startTrial(plain, TRIAL);
    expect((await plain.apply({ noop: true, environment: 'staging' })).environment).toBe('staging');
  });

  test("it hides no failure or hold of the node's own, and its failures count against no release", async () => {
    const { node, publish, inFleet } = await siteWithBranch({ rollback_on_failure: true });
    await node.apply();
    const { version } = await publish({ master: 'bad', feature: 'branch' });
    await node.apply(CRON);
    await startTrial(node, TRIAL);
    await node.apply(CRON);
    expect((await inFleet()).progress).toBe('failed');
    await publish({ master: 'bad', feature: 'bad branch' });
    expect((await node.apply(CRON)).outcome).toBe('failed');
    expect((await node.status()).held?.version).toBe(version);

    await publish({ master: 'bad again', feature: 'bad branch' });
    await node.apply(CRON);
    expect(await inFleet()).toMatchObject({ state: 'failed', progress: 'skipped' });
    await unpinNode(node);
    expect((await node.apply(CRON)).outcome).toBe('rolledBack');
    expect(node.puppet.applied.slice(-2)).toEqual(['bad again', 'one']);
  });

  test('the node returns to its own code though every slot is taken', async () => {
    const slots = { group: 'web', max: 1 };
    const { site, node, publish } = await siteWithBranch({ slots });
    await node.apply();
    await startTrial(node, TRIAL);
    await node.apply(CRON);
    await publish({ master: 'bad', feature: 'branch' });
    await asNode(site.node({ agent: { node_name: 'holder', slots } })).apply();
    await unpinNode(node);
    await node.apply(CRON);
    expect(node.puppet.applied).toEqual(['one', 'branch', 'one']);
  });

  test('it ends when the branch leaves the release', async () => {
    const { node, publish } = await siteWithBranch();
    await node.apply();
    await startTrial(node, TRIAL);
    await node.apply(CRON);
    await publish({ master: 'merged' });
    expect(await node.apply(CRON)).toMatchObject({ outcome: 'applied', environment: 'master', exitCode: 0 });
    expect(node.logged()).toContain('has no environment feature. That ends its trial');
    expect((await node.status()).pinned).toBeNull();
  });

  test('under HieraCrypt it needs a package in the branch, and ends without one', async () => {
    const { control, publish, node, workstation } = await encryptedSite();
    control.git('checkout', '--quiet', '-b', 'feature');
    control.commit({ 'hieracrypt/nodes/db1': null });
    await publish();
    const web1 = node('web1');
    await expect(startTrial(node('db1'), TRIAL)).rejects.toThrow('no HieraCrypt package for node db1');
    await startTrial(web1, TRIAL);
    expect(await web1.apply()).toMatchObject({ environment: 'feature', exitCode: 0 });
    control.commit({ 'hieracrypt/nodes/web1': null });
    await publish();
    expect(await web1.apply()).toMatchObject({ environment: 'master', exitCode: 0 });

    // Neither reports, and only the first is enrolled as a node.
    await requestRun(workstation, { channel: 'latest', nodes: ['db1'] });
    await expect(requestRun(workstation, { channel: 'latest', nodes: ['workers'] })).rejects.toThrow(
      'neither enrolled',
    );
  });

  test('bad input changes nothing, and no pin is left that an older Pupistry would keep for ever', async () => {
    const { node } = await siteWithBranch();
    await node.apply();
    for (const wrong of [
      { environment: 'featrue' },
      { environment: 'master' },
      { duration: '8d' },
      { duration: 'soon' },
    ])
      await expect(startTrial(node, { ...TRIAL, ...wrong })).rejects.toMatchObject({ exitCode: 2 });
    expect((await runCli(['pin', '--environment', 'feature', '--config', node.file])).code).toBe(2);
    await pinNode(node, undefined);
    await expect(startTrial(node, TRIAL)).rejects.toThrow('pinned to a release');
    await unpinNode(node);
    expect((await node.status()).pinned).toBeNull();

    expect(
      (await runCli(['pin', '--environment', 'feature', '--for', '1h', '--config', node.file])).stdout,
    ).toMatch(/^Trying environment feature/);
    await expect(pinNode(node, undefined)).rejects.toThrow('trying environment feature');
    expect(existsSync(node.at('.pupistry/pin.json'))).toBe(false);
  });
});

test("a disabled node takes an operator's --noop on the code that it has, but not the daemon's", async () => {
  const { site, node, publish } = await siteWithBranch();
  await node.apply();
  await disableNode(node, { reason: 'debugging' });
  await publish({ master: 'two', feature: 'branch' });
  expect(await node.apply({ noop: true, force: true })).toMatchObject({ outcome: 'noop', exitCode: 0 });
  expect(node.logged()).toContain('says nothing of release');
  await node.apply({ puppetArgs: ['--noop'], environment: 'feature' });
  expect((await node.apply({ noop: true, daemon: true })).outcome).toBe('disabled');
  expect((await node.apply()).outcome).toBe('disabled');
  await freeze(site.main, 'incident', {});
  expect((await node.apply({ noop: true })).outcome).toBe('frozen');
  expect([node.puppet.applied, node.installed()]).toEqual([['one', 'one (noop)', 'branch (noop)'], 'one']);
});
