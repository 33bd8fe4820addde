import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { pinNode } from '../../src/agent/pin.js';
import { PupistryError } from '../../src/basics/errors.js';
import { describeWait } from '../../src/fleet/describe.js';
import { type FleetWaitOptions, waitForFleet } from '../../src/fleet/wait.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import type { WorkstationContext } from '../../src/workstation/workstation.js';
import { runCli } from '../support/cli.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { applyAll, forge, namesFor, newNode, reportOf, storeWith, versionOf } from './support.js';

const channel = 'latest';
const inMinutes = (minutes: number) => () => new Date(Date.now() + minutes * 60_000);

/** Each step takes the place of one pause. The wait must need them all, and no more. */
async function wait(context: WorkstationContext, steps: (() => unknown)[], options: FleetWaitOptions = {}) {
  async function pause() {
    const step = steps.shift();
    if (step === undefined) throw new Error('It is still waiting.');
    await step();
  }
  const result = await waitForFleet(context, { pause, ...options });
  expect(steps).toEqual([]);
  return { ...result.wait, progress: result.channels[0].progress, text: describeWait(result) };
}

/** A site whose nodes have all applied its first release. Each has its name as its role. */
async function runningSite(names: string[], agent = {}) {
  const site = await newSite();
  await site.publish('one');
  const nodes = names.map((name) => newNode(site, name, { facts: { role: name }, ...agent }));
  await applyAll(nodes);
  return { site, nodes };
}

describe('it returns', () => {
  test('when the last node has applied the release, reading again only what changed', async () => {
    const { site, nodes } = await runningSite(['a', 'b', 'c']);
    const { version } = await site.publish('two');
    const reads: string[] = [];
    const store = storeWith(site.store, {
      read: (key, options) => (reads.push(key), site.store.read(key, options)),
    });
    // A directory store lists a file as changed until its clock has ticked.
    const tick = () => sleep(50);
    await tick();
    const result = await wait({ ...site.main, store }, [
      tick,
      ...nodes.map((node) => () => node.apply().then(tick)),
    ]);
    expect(result).toMatchObject({ outcome: 'applied', exitCode: 0, version });
    expect(reads.filter((key) => key.startsWith('reports/'))).toHaveLength(6);
  });

  test('after naming, once, a node that cannot update', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('two');
    const store = storeWith(site.store, {
      stream: () => {
        throw new PupistryError('The disk is full.');
      },
    });
    await nodes[0].apply({ store });
    expect((await wait(site.main, [() => undefined, nodes[0].apply])).outcome).toBe('applied');
    expect(site.main.logged().match(/a cannot update or run/g)).toHaveLength(1);
  });

  test("for a release that changes nothing in a node's environment", async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish(environmentsSaying({ master: 'one', other: 'new' }));
    const step = async () => expect((await nodes[0].apply()).outcome).toBe('unchanged');
    expect((await wait(site.main, [step])).outcome).toBe('applied');
  });

  test('without the nodes that a rollout leaves out', async () => {
    const [inside] = namesFor(versionOf('two'), 10, true, 1);
    const { site, nodes } = await runningSite([inside, ...namesFor(versionOf('two'), 10, false, 2)]);
    await site.publish('two', { rollout: '10' });
    expect((await wait(site.main, [nodes[0].apply])).progress).toMatchObject({ applied: 1, untargeted: 2 });
  });

  test("once each node has said whether it is in a rollout, when it does not report the rollout's fact", async () => {
    const { site, nodes } = await runningSite(['web', 'db']);
    const open = newNode(site, 'open', { facts: { role: 'db' }, report_facts: ['role'] });
    await open.apply();
    await site.publish('two', { rollout: '100', where: ['role=web'] });
    const result = await wait(site.main, [nodes[0].apply, nodes[1].apply]);
    expect(result).toMatchObject({ outcome: 'applied', progress: { applied: 1, untargeted: 2 } });
  });

  test('without disabled, pinned and noop nodes, which it lists', async () => {
    const { site, nodes } = await runningSite(['a', 'off', 'pin', 'dry']);
    const [a, off, pin, dry] = nodes;
    await disableNode(off, { reason: 'new disks' });
    await pinNode(pin, versionOf('one'));
    await applyAll([off, pin]);
    await site.publish('two');
    const result = await wait(site.main, [a.apply, () => dry.apply({ noop: true, daemon: true })]);
    expect(result).toMatchObject({ outcome: 'applied', progress: { applied: 1, skipped: 3 } });
    expect(result.text).toMatch(/noop: 1 resource would change\n.*new disks\n.*pinned to/);
  });

  test('without a node that has not answered the push within --grace', async () => {
    const { site, nodes } = await runningSite(['a', 'terminated']);
    await site.publish('two');
    await nodes[0].apply();
    let now = inMinutes(0);
    const context = { ...site.main, now: () => now() };
    const result = await wait(context, [() => (now = inMinutes(16))], { graceSeconds: 900 });
    expect(result).toMatchObject({ outcome: 'applied', progress: { applied: 1, lost: 1 } });
    expect(result.text).toContain('1 more fell silent');
  });

  test('after the store was down for a while', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('two');
    const store = storeWith(site.store, {});
    const fail = () => (store.read = () => Promise.reject(new PupistryError('The store is down.')));
    const mend = () => ((store.read = site.store.read), nodes[0].apply());
    expect((await wait({ ...site.main, store }, [fail, mend])).outcome).toBe('applied');
    expect(site.main.logged()).toContain('Warning: The store is down.');
  });
});

describe('a report from before the change', () => {
  test('does not fail the release that mends the node', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('bad');
    await nodes[0].apply();
    await rollback(site.main, { channel });
    expect((await wait(site.main, [nodes[0].apply])).outcome).toBe('applied');
  });

  test('does not confirm an abort, though it names the stable release', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('two', { rollout: '100' });
    await steerRollout(site.main, { channel, step: 'abort' });
    expect(await wait(site.main, [nodes[0].apply])).toMatchObject({
      outcome: 'applied',
      version: versionOf('one'),
    });
  });
});

describe('it fails', () => {
  test.each([false, true])(
    'at the first failure, with rollback_on_failure %s',
    async (rollback_on_failure) => {
      const { site, nodes } = await runningSite(['db', 'web'], { rollback_on_failure });
      await site.publish('bad on db');
      expect(await wait(site.main, [nodes[0].apply])).toMatchObject({ outcome: 'failed', exitCode: 4 });
    },
  );

  test('when a noop run fails', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('bad');
    expect((await wait(site.main, [() => nodes[0].apply({ noop: true })])).outcome).toBe('failed');
  });

  test('when a node refuses the statement', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('two');
    nodes[0].settings.general.fleet_id = 'another fleet';
    expect(await wait(site.main, [nodes[0].apply])).toMatchObject({ outcome: 'failed', exitCode: 3 });
  });

  test('but not for a download that the node will try again', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('two');
    const stream = () => {
      throw new PupistryError('The reply was cut.');
    };
    const stumble = async () =>
      expect((await nodes[0].apply({ store: storeWith(site.store, { stream }) })).exitCode).toBe(1);
    expect((await wait(site.main, [stumble, nodes[0].apply])).outcome).toBe('applied');
  });

  test('at the time limit, naming who is missing', async () => {
    const { site } = await runningSite(['slow']);
    await site.publish('two');
    const result = await wait(site.main, [], { timeoutSeconds: 0 });
    expect(result).toMatchObject({ outcome: 'timeout', exitCode: 1 });
    expect(result.text).toMatch(/^slow +behind/m);
  });

  test('when someone replaces the release, but not when they widen or finish its rollout', async () => {
    const { site } = await runningSite(namesFor(versionOf('two'), 10, true, 1));
    await site.publish('two', { rollout: '10' });
    const steps = [
      () => steerRollout(site.main, { channel, step: 50 }),
      () => steerRollout(site.main, { channel, step: 'finish' }),
      () => rollback(site.main, { channel }),
    ];
    expect(await wait(site.main, steps)).toMatchObject({ outcome: 'superseded', exitCode: 1 });
  });

  test('when a freeze keeps a node from the release', async () => {
    const { site, nodes } = await runningSite(['a']);
    await site.publish('two');
    expect((await runCli(['freeze', 'holidays', '--config', site.main.file])).code).toBe(0);
    expect(await wait(site.main, [nodes[0].apply])).toMatchObject({ outcome: 'frozen', exitCode: 1 });
  });

  test('when the channel has expired, or has nothing', async () => {
    const site = await newSite('directory', { build: { expire_after: '1h' } });
    await expect(wait(site.main, [])).rejects.toThrow('Nothing is published on channel latest');
    await site.publish('one');
    await expect(wait({ ...site.main, now: inMinutes(90) }, [])).rejects.toThrow('has expired');
  });
});

describe('with no node to confirm the release', () => {
  const allowEmpty = true;

  test('it fails when nobody reports, even with --allow-empty', async () => {
    const { site } = await runningSite(['a'], { reports: false });
    expect(await wait(site.main, [], { allowEmpty })).toMatchObject({ outcome: 'noNodes', exitCode: 1 });
  });

  test('an empty share passes only with --allow-empty', async () => {
    const { site } = await runningSite(namesFor(versionOf('two'), 10, false, 1));
    await site.publish('two', { rollout: '10' });
    expect((await wait(site.main, [])).outcome).toBe('noNodes');
    expect(await wait(site.main, [], { allowEmpty })).toMatchObject({ outcome: 'empty', exitCode: 0 });
  });

  test('a share that fell silent after the push never passes', async () => {
    const names = [true, false].flatMap((inside) => namesFor(versionOf('two'), 10, inside, 1));
    const { site, nodes } = await runningSite(names);
    await site.publish('two', { rollout: '10' });
    await nodes[1].apply();
    const result = await wait({ ...site.main, now: inMinutes(16) }, [], { allowEmpty, graceSeconds: 900 });
    expect(result).toMatchObject({ outcome: 'noNodes', progress: { lost: 1, untargeted: 1 } });
  });
});

describe('--tolerate', () => {
  test.each([
    ['0', 8, 1, 1, 'failed'],
    ['1', 8, 1, 1, 'timeout'],
    ['2', 8, 1, 1, 'applied'],
    ['19%', 8, 1, 1, 'timeout'],
    ['20%', 8, 1, 1, 'applied'],
    ['9', 0, 2, 0, 'failed'],
    ['9', 0, 0, 2, 'timeout'],
  ])(
    '%s with %d applied, %d failed and %d lagging: %s',
    async (tolerate, applied, failed, lagging, outcome) => {
      const site = await newSite();
      const { version, digest } = await site.publish('one');
      const kinds = [
        ...Array(applied).fill({}),
        ...Array(failed).fill({ held: version, applied: null }),
        ...Array(lagging).fill({ seen: null }),
      ];
      for (const [n, changes] of kinds.entries())
        await forge(site.store, `n${n}`, reportOf(`n${n}`, version, digest, changes));
      expect((await wait(site.main, [], { tolerate, timeoutSeconds: 0 })).outcome).toBe(outcome);
    },
  );

  test.each(['', '-1', '1.5', '100%', 'some'])('refuses %j', async (tolerate) => {
    await expect(wait((await newSite()).main, [], { tolerate })).rejects.toThrow('--tolerate');
  });
});
