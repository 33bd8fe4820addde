// Each way in which a node can seem fine to `fleet --wait` and not be. gate-model.test.ts mixes them.
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { pinNode } from '../../src/agent/pin.js';
import { steerRollout } from '../../src/release/rollout.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';
import { namesFor, versionOf } from './support.js';

/** Node `a` has applied the second release, and `b` has yet to poll. */
async function halfWay(kind = 'daemon', options = {}) {
  const fleet = await clockedFleet();
  const [a, b] = [await fleet.join('a'), await fleet.join('b', kind)];
  await fleet.publish(environmentsSaying({ master: 'two', other: 'other' }), options);
  await a.run('succeed');
  const after = async (minutes: number, given = {}) => {
    fleet.pass(minutes);
    await a.run('succeed');
    return fleet.look(given);
  };
  return { fleet, b, after };
}

describe('a node that falls silent', () => {
  test('is absent, and listed, once its daemon has missed its polls: well within the default time limit', async () => {
    const { after } = await halfWay();
    expect((await after(14)).outcome).toBe('timeout');
    const result = await after(2);
    expect(result).toMatchObject({ outcome: 'applied', progress: { applied: 1, lost: 1 } });
    expect(result.text).toMatch(/^b +silent .*absent/m);
  });

  test('is not waited for afresh at each stage of a rollout', async () => {
    const { fleet, after } = await halfWay('daemon', { rollout: '100' });
    fleet.pass(16);
    await steerRollout(fleet.operator, { channel: 'latest', step: 'finish' });
    expect((await after(0)).outcome).toBe('applied');
  });

  test('is given a whole heartbeat when cron runs it', async () => {
    const { after } = await halfWay('cron');
    expect([(await after(69)).outcome, (await after(2)).outcome]).toEqual(['timeout', 'applied']);
  });

  test.each([[{}], [{ graceSeconds: 60 }]])('has failed if it had started, with %j', async (given) => {
    const { b, after } = await halfWay();
    await b.run('hang');
    expect((await after(1, given)).text).toMatch(/^b +behind .*Puppet is running on/m);
    const result = await after(18, given);
    expect(result).toMatchObject({ outcome: 'failed', exitCode: 4 });
    expect(result.text).toMatch(/^b +silent .*started on \w{12}, and then fell silent/m);
  });

  test('has failed if its last word was that it had applied the release', async () => {
    const { b, after } = await halfWay();
    await b.run('succeed');
    expect((await after(131)).outcome).toBe('failed');
    expect((await after(0, { graceSeconds: 600 })).outcome).toBe('applied');
  });

  test('is only absent if it was heard from again after that', async () => {
    const { fleet, b, after } = await halfWay();
    await b.run('succeed');
    fleet.pass(58);
    await b.run('succeed');
    expect((await after(131)).outcome).toBe('applied');
  });

  test('has failed if it is too old to say that it starts, unless --grace is given', async () => {
    const { after } = await halfWay('old');
    expect((await after(71)).outcome).toBe('failed');
    expect((await after(0, { graceSeconds: 900 })).outcome).toBe('applied');
  });

  test('is skipped if it was silent before the push, whatever it did then', async () => {
    const fleet = await clockedFleet();
    const [a, b] = [await fleet.join('a'), await fleet.join('b', 'old')];
    await b.run('fail', { minimal: false });
    fleet.pass(131);
    await fleet.publish('two');
    await a.run('succeed');
    expect(await fleet.look()).toMatchObject({ outcome: 'applied', progress: { skipped: 1 } });
  });
});

test('a node that refuses its channel is not taken for absent, though it has nothing new to report', async () => {
  const fleet = await clockedFleet();
  const [a, b] = [await fleet.join('a'), await fleet.join('b')];
  b.settings.general.fleet_id = 'another fleet';
  await b.run('succeed');
  await fleet.publish('two');
  fleet.pass(29);
  await Promise.all([a.run('succeed'), b.run('succeed')]);
  expect((await fleet.look()).exitCode).not.toBe(0);
});

describe('a failure stands', () => {
  test.each([
    [{ manifests: ['manifests/site.pp'] }],
    [{ puppetArgs: ['--tags=ntp'] }],
    [{ noop: true }],
    [{ environment: 'other' }],
    [{ channel: 'trial' }],
    [{ facts: ['zone=other'] }],
  ])('after a run with %j, until a whole one succeeds', async (flags) => {
    const fleet = await clockedFleet();
    const agent = { facts: { zone: 'one' } };
    const [a, b] = [await fleet.join('a', 'daemon', agent), await fleet.join('b', 'daemon', agent)];
    await fleet.publish('trial', { channel: 'trial' });
    await fleet.publish(environmentsSaying({ master: 'two', other: 'other' }), {
      rollout: '100',
      where: ['zone=one'],
    });
    await a.run('succeed');
    await b.run('fail');
    expect(await b.run('succeed', flags)).toBeDefined();
    expect((await fleet.look()).outcome).toBe('failed');
    await b.run('succeed');
    expect(await fleet.look()).toMatchObject({ outcome: 'applied', progress: { applied: 2 } });
  });

  test.each(['disabled', 'pinned'])('when the node is then %s, at the next stage too', async (how) => {
    const { fleet, b, after } = await halfWay('daemon', { rollout: '100' });
    await b.run('fail');
    await (how === 'disabled' ? disableNode(b, { reason: 'broken' }) : pinNode(b, fleet.first));
    await steerRollout(fleet.operator, { channel: 'latest', step: 'finish' });
    await b.run('succeed');
    const result = await after(0);
    expect(result.outcome).toBe('failed');
    expect(result.text).toContain('the newest release failed here');
  });
});

test.each([
  [{ manifests: ['manifests/site.pp'] }],
  [{ puppetArgs: ['--skip_tags', 'db'] }],
  [{ noop: true }],
])('a one-off run with %j neither confirms the release nor excuses the node', async (flags) => {
  const { b, after } = await halfWay();
  await b.run('succeed', flags);
  expect(await after(0)).toMatchObject({ outcome: 'timeout', progress: { applied: 1, pending: 1 } });
});

test('an unreadable report is pending, unless its name is outside the rollout', async () => {
  const fleet = await clockedFleet();
  const [inside, other] = namesFor(versionOf('two'), 50, true, 2);
  const node = await fleet.join(inside);
  await fleet.publish('two', { rollout: '50' });
  await node.run('succeed');
  await fleet.garble(namesFor(versionOf('two'), 50, false, 1)[0]);
  expect((await fleet.look()).outcome).toBe('applied');
  await fleet.garble(other);
  const result = await fleet.look();
  expect(result).toMatchObject({ outcome: 'timeout', progress: { pending: 1 } });
  expect(result.text).toContain('fleet --forget');
});
