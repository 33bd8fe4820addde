// Each way in which a node can seem fine to `fleet --wait` and not be. gate-model.check.ts mixes them.
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { nodeHome } from '../../src/agent/home.js';
import { pinNode } from '../../src/agent/pin.js';
import { readState, stateFile } from '../../src/agent/state.js';
import { PupistryError } from '../../src/basics/errors.js';
import { exitCodeOfCheck } from '../../src/fleet/check.js';
import { surveyFleet } from '../../src/fleet/survey.js';
import { waitForFleet } from '../../src/fleet/wait.js';
import { push } from '../../src/release/push.js';
import { renew } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';
import { namesFor, storeWith, versionOf } from './support.js';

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

  test('is only absent if it had gone on to correct drift during a long rollout', async () => {
    const { fleet, b, after } = await halfWay('cron', { rollout: '100' });
    await b.run('succeed');
    fleet.pass(60);
    await b.run('succeed', { minimal: false });
    expect((await after(131)).outcome).toBe('applied');
  });

  test.each(['daemon', 'old'])(
    'fails a second try of the release that cut it off, and not the abort between (%s)',
    async (kind) => {
      const { fleet, b, after } = await halfWay(kind, { rollout: '100' });
      await b.run('hang');
      fleet.pass(200);
      await steerRollout(fleet.operator, { channel: 'latest', step: 'abort' });
      expect((await after(0)).outcome).toBe('applied');
      await push(fleet.operator, { channel: 'latest', rollout: '100' });
      expect((await after(0)).outcome).toBe('failed');
    },
  );

  test('does not fail a rollback to the release on which it once ended', async () => {
    const { fleet, b, after } = await halfWay();
    await b.run('hang');
    fleet.pass(200);
    await fleet.publish('three');
    await rollback(fleet.operator, { channel: 'latest' });
    expect((await after(0)).outcome).toBe('applied');
  });

  test('is not taken for one when it starts between the listing and the reading', async () => {
    const fleet = await clockedFleet();
    const [a, b] = [await fleet.join('a'), await fleet.join('b')];
    fleet.pass(30);
    await fleet.publish('two');
    await a.run('succeed');
    let started: Promise<unknown> | undefined;
    const store = storeWith(fleet.operator.store, {
      read: async (key, options) => (
        key === 'reports/b.json' && (await (started ??= b.run('hang'))),
        fleet.site.store.read(key, options)
      ),
    });
    expect((await waitForFleet({ ...fleet.operator, store }, { timeoutSeconds: 0 })).wait.outcome).toBe(
      'timeout',
    );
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
    ['succeed', { manifests: ['manifests/site.pp'] }],
    ['succeed', { puppetArgs: ['--tags=ntp'] }],
    ['succeed', { noop: true }],
    ['succeed', { environment: 'other' }],
    ['succeed', { environment: 'other', noop: true }],
    ['fail', { environment: 'other' }],
    ['succeed', { channel: 'trial' }],
    ['fail', { channel: 'trial' }],
    ['succeed', { facts: ['role=other'] }],
    ['succeed', { facts: ['zone=other'] }],
  ])(
    'after a run that may %s with %j, at the next stage too, until a whole one succeeds',
    async (fate, flags) => {
      const fleet = await clockedFleet();
      const agent = { facts: { zone: 'one', role: 'web' } };
      const [a, b] = [await fleet.join('a', 'daemon', agent), await fleet.join('b', 'cron', agent)];
      await fleet.publish('trial', { channel: 'trial' });
      await fleet.publish(environmentsSaying({ master: 'two', other: 'other' }), {
        rollout: '100',
        where: ['zone=one'],
      });
      await a.run('succeed');
      await b.run('fail');
      expect(await b.run(fate, flags)).toBeDefined();
      for (const where of [[], ['pupistry.environment=master'], ['role=web']])
        expect([where, (await fleet.look({ where })).outcome]).toEqual([where, 'failed']);
      await renew(fleet.operator, {});
      await Promise.all([a.run('succeed'), b.run(fate, flags)]);
      expect((await fleet.look()).exitCode).not.toBe(0);
      await b.run('succeed');
      expect(await fleet.look()).toMatchObject({ outcome: 'applied', progress: { applied: 2 } });
    },
  );

  test('when the release that the node is then pinned to fails too', async () => {
    const { fleet, b, after } = await halfWay();
    await b.run('fail');
    await pinNode(b, fleet.first);
    expect(await b.run('fail')).toBe('one');
    expect((await after(0)).outcome).toBe('failed');
  });

  test('when an older Pupistry recorded it, and the first run after the upgrade is noop', async () => {
    const { b, after } = await halfWay();
    await b.run('succeed');
    await b.run('fail', { minimal: false });
    const home = nodeHome(b.settings.agent.puppetcode);
    await stateFile(home, await readState(home)).update({
      started: undefined,
      failedRun: undefined,
      failedOn: undefined,
      usual: undefined,
    });
    await b.run('succeed', { noop: true });
    expect((await after(0)).outcome).toBe('failed');
  });

  test.each([[{ noop: true, minimal: false }], [{ environment: 'other' }]])(
    'but not that of a run by hand with %j, past the next poll',
    async (flags) => {
      const { b, after } = await halfWay();
      await b.run('succeed');
      await b.run('fail', flags);
      await b.run('succeed');
      expect((await after(0)).outcome).toBe('applied');
    },
  );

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
  [{ environment: 'other' }],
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

describe('where every run has flags', () => {
  const both = (text: string) => environmentsSaying({ master: text, other: `${text} too` });

  test.each([
    ['cron', { environment: 'other' }],
    ['daemon', { channel: 'canary' }],
    ['cron', { facts: ['zone=one'] }],
    ['cron', { manifests: ['manifests/site.pp'] }],
  ])(
    'by %s, %j, a plain run by hand neither clears a failure nor stands in the way of its mend',
    async (kind, usual) => {
      const fleet = await clockedFleet(both('one'));
      const on = { channel: usual.channel ?? 'latest' };
      await fleet.publish(both('one'), { channel: 'canary' });
      const [a, b] = [await fleet.join('a', kind, {}, usual), await fleet.join('b', kind, {}, usual)];
      const verdicts = async () => [
        (await fleet.look(on)).exitCode,
        exitCodeOfCheck(await surveyFleet(fleet.operator, on)),
      ];
      await fleet.publish(both('two'), on);
      await Promise.all([a.run('succeed'), b.run('fail')]);
      for (const flags of [{ noop: true }, { minimal: false }, { minimal: false }]) {
        await b.run('succeed', flags);
        expect(await verdicts()).toEqual([4, 4]);
      }
      await fleet.publish(both('three'), on);
      await Promise.all([a.run('succeed'), b.run('succeed')]);
      expect(await verdicts()).toEqual([0, 0]);
    },
  );

  test.each([[{ noop: true }], [{ minimal: false }], [{ force: true }]])(
    'a run with %j and without their facts hides no node that rolled back',
    async (flags) => {
      const fleet = await clockedFleet();
      const [agent, usual] = [{ facts: {}, rollback_on_failure: true }, { facts: ['role=web'] }];
      const b = await fleet.join('b', 'cron', agent, usual);
      await (await fleet.join('a', 'cron', { facts: {} }, { facts: ['role=db'] })).run('succeed');
      await fleet.publish('bad on web', { rollout: '100', where: ['role=web'] });
      await b.run('succeed');
      await renew(fleet.operator, {});
      await b.run('succeed', flags);
      await b.run('succeed', flags);
      for (const where of [[], ['role=web']])
        expect((await fleet.look({ where, allowEmpty: true })).outcome).toBe('failed');
    },
  );
});

test('a run on another channel does not take a node out of the wait', async () => {
  const { fleet, b, after } = await halfWay('cron');
  await fleet.publish('trial', { channel: 'trial' });
  await b.run('succeed', { channel: 'trial' });
  expect(await after(0)).toMatchObject({ outcome: 'timeout', progress: { pending: 1 } });
  expect((await fleet.look({ channel: 'trial' })).outcome).toBe('applied');
});

test('nor does one of another environment, which a disable stops', async () => {
  const { b, after } = await halfWay();
  await b.run('succeed', { environment: 'other' });
  await b.run('fail');
  await disableNode(b, { reason: 'broken' });
  await b.run('succeed', { environment: 'other' });
  expect((await after(0, { where: ['pupistry.environment=master'] })).outcome).toBe('failed');
});

test("an older node's noop run does not excuse it", async () => {
  const { b, after } = await halfWay('old');
  await b.run('succeed', { noop: true });
  expect((await after(0)).outcome).toBe('timeout');
});

test.each([16, 140])(
  'nodes that an outage of %d minutes kept from answering are not absent',
  async (minutes) => {
    const { fleet, b } = await halfWay();
    const store = storeWith(fleet.operator.store, {});
    const steps = [
      () => (store.read = () => Promise.reject(new PupistryError('The store is down.'))),
      () => (fleet.pass(minutes), delete store.read),
      () => b.run('fail'),
    ];
    const { wait } = await waitForFleet(
      { ...fleet.operator, store },
      { pause: async () => steps.shift()!() },
    );
    expect(wait.outcome).toBe('failed');
  },
);
