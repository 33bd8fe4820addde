// `fleet --wait` while colleagues work on other environments.
import { describe, expect, test } from '@jest/globals';
import { waitForFleet } from '../../src/fleet/wait.js';
import { steerRollout } from '../../src/release/rollout.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';

const texts = (master: string, feature: string) => environmentsSaying({ master, feature });
const MASTER = { environments: ['master'] };

async function twoEnvironments() {
  const fleet = await clockedFleet(texts('m1', 'f1'));
  const [a, b] = [await fleet.join('a'), await fleet.join('b')];
  return { fleet, a, b, dev: await fleet.join('dev', 'daemon', { environment: 'feature' }) };
}

test('each environment is waited for, and fails, by itself', async () => {
  const { fleet, a, b, dev } = await twoEnvironments();
  await fleet.publish(texts('m2', 'f1'), { rollout: '100' });
  await fleet.publish(texts('m2', 'f2'), { rollout: '100' });
  await Promise.all([a.run('succeed'), b.run('succeed'), dev.run('fail')]);
  expect(await fleet.look(MASTER)).toMatchObject({ outcome: 'applied', progress: { applied: 2 } });
  expect((await fleet.look({ environments: ['feature'] })).outcome).toBe('failed');
  expect((await fleet.look()).outcome).toBe('failed');
  await expect(fleet.look({ environments: ['mastre'], allowEmpty: true })).rejects.toThrow('mastre');
});

test.each([[{}], [{ rollout: '100' }]])(
  "another's push neither ends the wait nor hides a node that %j cut off",
  async (options) => {
    const { fleet, a, b } = await twoEnvironments();
    await fleet.publish(texts('m2', 'f1'), options);
    await b.run('hang');
    const steps = [() => fleet.publish(texts('m2', 'f2')), () => (fleet.pass(30), a.run('succeed'))];
    const { wait } = await waitForFleet(fleet.operator, { ...MASTER, pause: async () => steps.shift()!() });
    expect([wait.outcome, steps]).toEqual(['failed', []]);
  },
);

test('a node that a rollout cut off still counts once that is finished as a release of its own', async () => {
  const { fleet, a, b, dev } = await twoEnvironments();
  await fleet.publish(texts('m2', 'f1'), { rollout: '100' });
  await fleet.publish(texts('m1', 'f2'));
  await b.run('hang');
  await steerRollout(fleet.operator, { channel: 'latest', step: 'finish' });
  fleet.pass(30);
  await Promise.all([a.run('succeed'), dev.run('succeed')]);
  expect([(await fleet.look()).outcome, (await fleet.look(MASTER)).outcome]).toEqual(['failed', 'failed']);
});

test('new code for the environment supersedes the wait', async () => {
  const { fleet } = await twoEnvironments();
  await fleet.publish(texts('m2', 'f1'));
  const { wait } = await waitForFleet(fleet.operator, {
    ...MASTER,
    pause: () => fleet.publish(texts('m3', 'f1')),
  });
  expect(wait.outcome).toBe('superseded');
});

test('without --environment, it is for the named canaries; and for the other environments once those have moved', async () => {
  const { fleet, a, dev } = await twoEnvironments();
  await fleet.publish(texts('m2', 'f1'), { nodes: ['a'] });
  await a.run('succeed');
  expect(await fleet.look()).toMatchObject({ outcome: 'applied', progress: { applied: 1, untargeted: 2 } });
  await fleet.publish(texts('m2', 'f2'));
  await a.run('succeed');
  expect((await fleet.look()).outcome).toBe('timeout');
  await dev.run('succeed');
  expect(await fleet.look()).toMatchObject({ outcome: 'applied', progress: { applied: 2, untargeted: 1 } });
});

test.each(['0', '100'])(
  "another's rollout at %s%%, which every node can read, does not narrow the wait",
  async (rollout) => {
    const { fleet, a, b } = await twoEnvironments();
    await fleet.publish(texts('m2', 'f1'));
    await fleet.publish(texts('m2', 'f2'), { rollout });
    await a.run('succeed');
    expect(await fleet.look(MASTER)).toMatchObject({
      outcome: 'timeout',
      progress: { applied: 1, pending: 1 },
    });
    await b.run('hang');
    fleet.pass(19);
    expect((await fleet.look(MASTER)).outcome).toBe('failed');
  },
);

test('an environment without nodes passes only with --allow-empty', async () => {
  const { fleet } = await twoEnvironments();
  await fleet.publish(environmentsSaying({ master: 'm1', feature: 'f1', more: 'x' }), { rollout: '10' });
  const outcomes = [false, true].map(
    async (allowEmpty) => (await fleet.look({ environments: ['more'], allowEmpty })).outcome,
  );
  expect(await Promise.all(outcomes)).toEqual(['noNodes', 'empty']);
});

describe.each([[{ nodes: ['a'] }], [{ rollout: '100', where: ['role=one'] }]])(
  "another environment's nodes, with %j,",
  (options) => {
    test.each([
      ['fail', 'failed'],
      ['vanish', 'noNodes'],
    ])("cannot make up for a rollout's only canary, should it %s", async (fate, outcome) => {
      const fleet = await clockedFleet(texts('m1', 'f1'));
      const facts = { role: 'one' };
      const [a, dev] = [
        await fleet.join('a', 'daemon', { facts }),
        await fleet.join('dev', 'daemon', { facts, environment: 'feature' }),
      ];
      await fleet.publish(texts('m2', 'f1'), options);
      if ('nodes' in options) await fleet.publish(texts('m2', 'f2'));
      await dev.run('succeed');
      expect((await fleet.look({ tolerate: '1' })).outcome).toBe('timeout');
      await (fate === 'fail' ? a.run('fail') : fleet.pass(20));
      expect((await fleet.look({ tolerate: '1' })).outcome).toBe(outcome);
    });
  },
);
