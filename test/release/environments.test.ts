import { describe, expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { findReach } from '../../src/fleet/reach.js';
import { readLiveBase } from '../../src/release/base.js';
import { listChannels } from '../../src/release/channels.js';
import { promote } from '../../src/release/promote.js';
import { withPublisher } from '../../src/release/publisher.js';
import { push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { describeOutcome } from '../../src/release/summary.js';
import { applyAll, newNode } from '../fleet/support.js';
import { ageKey } from '../hieracrypt/keys.js';
import { encryptedSite, nodeFile } from '../hieracrypt/support.js';
import { newSite } from '../support/site.js';
import { pushTexts, watch } from './team.js';

const channel = 'latest';

/** Master is rolling out m2 to half of its nodes. */
async function midRollout(shared = {}) {
  const site = await newSite('directory', shared);
  const [colleague, look] = [site.workstation(), watch(site)];
  await pushTexts(site.main, { master: 'm1', feature: 'f1' });
  const { version } = await pushTexts(site.main, { master: 'm2', feature: 'f1' }, { rollout: '50' });
  const members = (await look()).gets('master');
  expect(new Set(members)).toEqual(new Set(['m1', 'm2']));
  const all = async (environment: string) => [...new Set((await look()).gets(environment))];
  return { site, colleague, look, version, members, all };
}

describe("a colleague's push of another branch", () => {
  test('leaves the rollout, however often it is run, though the build has its code', async () => {
    const { colleague, look, members, all } = await midRollout();
    const first = await pushTexts(colleague, { master: 'm2', feature: 'f2' });
    expect(first.moved).toEqual([{ environment: 'feature', from: 'f1', to: 'f2', nodes: 'all' }]);
    for (const rollout of [undefined, '100'])
      expect((await pushTexts(colleague, { master: 'm2', feature: 'f2' }, { rollout })).changed).toBe(false);
    expect([(await look()).gets('master'), await all('feature')]).toEqual([members, ['f2']]);
    expect(colleague.logged()).toMatch(
      /rollout of master goes on as it is[^]*3\.1 and earlier cannot follow/,
    );
  });

  test.each(['finish', 'the same push', 'a build of master'])(
    'is not undone when the rollout is finished by %s',
    async (how) => {
      const { site, colleague, all } = await midRollout();
      await pushTexts(colleague, { master: 'm1', feature: 'f2' });
      if (how === 'finish') await steerRollout(site.main, { channel, step: 'finish' });
      else if (how === 'the same push') await push(site.main, { channel });
      else await pushTexts(site.main, { master: 'm2', feature: 'f2' }, { named: ['master'] });
      expect([await all('master'), await all('feature')]).toEqual([['m2'], ['f2']]);
      if (how !== 'finish') expect(site.main.logged()).toContain('all nodes of master now get its code');
    },
  );

  test.each(['colleague', 'main'])(
    'does not finish it when taking that back gives the rollout its version again (%s)',
    async (who) => {
      const { site, colleague, look, members, all } = await midRollout();
      await pushTexts(colleague, { master: 'm2', feature: 'f1', more: 'x1' });
      await pushTexts(who === 'main' ? site.main : colleague, { master: 'm2', feature: 'f1' });
      expect([(await look()).gets('master'), await all('more')]).toEqual([members, [undefined]]);
    },
  );

  test('makes a plain rollback ask which is meant', async () => {
    const { colleague, look, members, all } = await midRollout();
    await pushTexts(colleague, { master: 'm2', feature: 'f2' });
    await expect(rollback(colleague, { channel })).rejects.toThrow('other environments have moved');
    await rollback(colleague, { channel, environment: 'feature' });
    expect([(await look()).gets('master'), await all('feature')]).toEqual([members, ['f1']]);
  });

  test('waives slots there alone, and ends no other waiver', async () => {
    const { site, colleague, look } = await midRollout();
    const waived = async () => (await look()).statement.ignoreSlots;
    await pushTexts(colleague, { master: 'm2', feature: 'f2' }, { ignoreSlots: true });
    expect(await waived()).toEqual(['feature']);
    await steerRollout(site.main, { channel, step: 50, ignoreSlots: true });
    await pushTexts(colleague, { master: 'm2', feature: 'f3' });
    await steerRollout(site.main, { channel, step: 60 });
    expect(await waived()).toEqual(['master']);
  });

  test('does not stop a job that guards its own rollout, and a new rollout of that environment does', async () => {
    const { site, colleague, version } = await midRollout();
    await pushTexts(colleague, { master: 'm1', feature: 'f2' });
    const widen = (step: number) =>
      steerRollout(site.main, { channel, step, environments: ['master'], ifLive: [version] });
    expect((await widen(60)).rollout?.percent).toBe(60);
    await pushTexts(colleague, { master: 'm3', feature: 'f2' }, { rollout: '10' });
    await expect(widen(70)).rejects.toThrow('not what --if-live says');
  });
});

test('new code for the environment goes to all its nodes, and says so', async () => {
  const { site, all } = await midRollout();
  const outcome = await pushTexts(site.main, { master: 'm3', feature: 'f1' });
  expect(await all('master')).toEqual(['m3']);
  expect(site.main.logged()).toContain('all nodes of master now get the new code');
  expect(describeOutcome(outcome)).toContain('\n  master: m1 -> m3, for all its nodes');
});

test('with HieraCrypt, neither an empty commit nor fresh encryption is new code, unless the environment is named', async () => {
  const { control, workstation, publish } = await encryptedSite();
  await publish();
  control.commit({ 'release.txt': 'new' });
  await build(workstation);
  const { rollouts } = await push(workstation, { channel, rollout: '50' });
  await build(workstation, { reencrypt: true });
  expect(await push(workstation, { channel })).toMatchObject({
    changed: false,
    rollouts,
    stillRollingOut: ['master'],
  });

  const { version } = await build(workstation, { reencrypt: true, environments: ['master'] });
  const again = await push(workstation, { channel, rollout: '50' });
  expect(again.rollouts).toMatchObject([{ version }]);
  control.git('commit', '--allow-empty', '--message', 'Nothing');
  control.git('branch', 'feature');
  await build(workstation);
  expect(await push(workstation, { channel })).toMatchObject({ changed: true, rollouts: again.rollouts });
});

test('a promotion leaves a rollout too', async () => {
  const { site, look, members, all } = await midRollout();
  await pushTexts(site.main, { master: 'm2', feature: 'f2' }, { channel: 'canary' });
  await promote(site.main, { from: 'canary', to: channel });
  expect([(await look()).gets('master'), await all('feature')]).toEqual([members, ['f2']]);
});

test('with two rollouts, a command that does not say which leaves the channel as it was', async () => {
  const { site, colleague } = await midRollout();
  await pushTexts(colleague, { master: 'm2', feature: 'f2' }, { rollout: '50' });
  const before = await site.listing();
  const ambiguous = /2 rollouts under way: master .*; feature /;
  await expect(steerRollout(site.main, { channel, step: 'abort' })).rejects.toThrow(ambiguous);
  await expect(rollback(site.main, { channel })).rejects.toThrow(ambiguous);
  await expect(
    steerRollout(site.main, { channel, step: 70, environments: ['mastre'] }),
  ).rejects.toMatchObject({
    exitCode: 2,
    advice: expect.stringContaining('master'),
  });
  expect(await site.listing()).toEqual(before);
});

test("a rollout's release is no way back for the environments that it only carried along", async () => {
  const { site, colleague } = await midRollout();
  const { version } = await pushTexts(colleague, { master: 'm2', feature: 'f2' }, { rollout: '50' });
  await steerRollout(site.main, { channel, step: 'abort', environments: ['master', 'feature'] });
  await expect(rollback(site.main, { channel, version })).rejects.toThrow('only rolled out to feature');
});

test('a job aborts what is left of its rollout, and not what a colleague has taken over', async () => {
  const { site, colleague, all } = await midRollout();
  const { version } = await pushTexts(site.main, { master: 'm3', feature: 'f2' }, { rollout: '100' });
  await pushTexts(colleague, { master: 'm3', feature: 'f3' }, { rollout: '100' });
  await steerRollout(site.main, {
    channel,
    step: 'abort',
    environments: ['master', 'feature'],
    ifLive: [version],
  });
  expect([await all('master'), await all('feature')]).toEqual([['m1'], ['f3']]);
});

test('one environment of a rollout can go on alone', async () => {
  const { site, look, all } = await midRollout();
  await pushTexts(site.main, { master: 'm3', feature: 'f2' }, { rollout: '50' });
  const members = (await look()).gets('master');
  await steerRollout(site.main, { channel, step: 'finish', environments: ['feature'] });
  expect([(await look()).gets('master'), await all('feature')]).toEqual([members, ['f2']]);
});

describe('warnings', () => {
  test.each([
    ['aborted', (context) => steerRollout(context, { channel, step: 'abort' })],
    [
      'rolled back',
      (context) =>
        steerRollout(context, { channel, step: 'finish' }).then(() => rollback(context, { channel })),
    ],
  ])('of code that was %s, in a build that is new otherwise', async (how, takeBack) => {
    const { site, colleague } = await midRollout();
    await takeBack(site.main);
    await pushTexts(colleague, { master: 'm2', feature: 'f2' });
    expect(colleague.logged().match(/This code of .*/g)).toEqual([
      expect.stringContaining(`master (commit m2) was ${how} on`),
    ]);
  });

  test('of a rollback that restores a removed node, and drops a new one', async () => {
    const { control, workstation, publish } = await encryptedSite();
    await publish();
    control.commit({
      'hieracrypt/nodes/db1': null,
      'hieracrypt/nodes/db2': nodeFile(ageKey(), { clientcert: 'db2', role: 'db' }),
    });
    await publish();
    await rollback(workstation, { channel });
    expect(workstation.logged()).toMatch(
      /gives db1 data in master again[^]*leaves db2 without data in master/,
    );
  });

  test('of a new fleet, on the first push alone', async () => {
    const { site, colleague } = await midRollout();
    await pushTexts(colleague, { master: 'm1' }, { channel: 'other' });
    expect(
      [site.main, colleague].map((each) => each.logged().split('starts a new fleet').length - 1),
    ).toEqual([1, 0]);
  });
});

describe('whom a rollout reaches', () => {
  async function reportingSite() {
    const site = await newSite();
    await pushTexts(site.main, { master: 'm1', feature: 'f1' });
    const told = { report_facts: ['role'] };
    const nodes = [
      newNode(site, 'web1', { facts: { role: 'web' }, ...told }),
      newNode(site, 'db1', { facts: { role: 'db' }, ...told }),
      newNode(site, 'shy', { facts: { role: 'web' } }),
      newNode(site, 'dev', { facts: { role: 'web' }, environment: 'feature', ...told }),
    ];
    await applyAll(nodes);
    const reach = async (options) =>
      findReach(site.main, await pushTexts(site.main, { master: 'm2', feature: 'f1' }, options));
    return { site, nodes, reach };
  }

  test('is told from the reports of its environments', async () => {
    const { reach } = await reportingSite();
    expect(await reach({ rollout: '100', where: ['role=web'] })).toEqual({
      reporting: 3,
      nodes: ['web1'],
      maybe: ['shy'],
    });
  });

  test('draws a warning when it is nobody', async () => {
    const { site, reach } = await reportingSite();
    await reach({ rollout: '0' });
    expect(site.main.logged()).toContain('reaches no reporting node');
  });

  test('can be chosen by name, and those stay in as it widens', async () => {
    const { site, nodes, reach } = await reportingSite();
    await expect(reach({ nodes: ['db2'] })).rejects.toThrow('db2');
    expect(await reach({ nodes: ['db1'] })).toMatchObject({ nodes: ['db1'], maybe: [] });
    await steerRollout(site.main, { channel, step: 0.0001 });
    await applyAll(nodes);
    const reports = await Promise.all(nodes.map((node) => node.report()));
    expect(reports.filter(({ seen }) => seen?.candidate).map(({ node }) => node)).toEqual(['db1']);
  });
});

describe('older workstations', () => {
  const formats = async (site) => {
    const keys = Object.keys(await site.listing()).filter((key) => /^(signers|channels\/NEEDS)/.test(key));
    return Promise.all(keys.map(async (key) => JSON.parse(String(await site.read(key))).format));
  };

  test('are kept out only while a channel has a rollout that they cannot see', async () => {
    const { site, colleague } = await midRollout();
    expect(await formats(site)).toEqual([]);
    await pushTexts(colleague, { master: 'm1', feature: 'f2' });
    await pushTexts(colleague, { master: 'm1' }, { channel: 'other' });
    expect(await formats(site)).toEqual([2, 2]);
    expect((await listChannels(site.main)).refused).toEqual([]);
    await steerRollout(site.main, { channel, step: 'abort' });
    expect(await formats(site)).toEqual([]);
  });

  test('that drop a rollout from an unsigned store are found out', async () => {
    const { site, colleague } = await midRollout({ general: { gpg_disable: true, trusted_keys: [] } });
    await pushTexts(colleague, { master: 'm1', feature: 'f2' });
    await withPublisher(colleague, async (publisher) => {
      const base = await readLiveBase(publisher.workstation, { channel });
      await publisher.publish(base, {
        ...base.live.statement,
        message: undefined,
        rollouts: undefined,
        action: 'renew',
      });
    });
    await listChannels(site.main);
    expect(site.main.logged()).toContain('dropped the rollout of master');
  });
});
