import { describe, expect, test } from '@jest/globals';
import { pinNode } from '../../src/agent/pin.js';
import { rollback } from '../../src/release/rollback.js';
import { POOL, RULES, member, runningPool } from './support.js';

const RENAMED = { 'pupistry/sharing.yaml': RULES.replace('members:', 'backends:') };

describe('a renamed rule', () => {
  test('leaves a pinned receiver its pool, with an alarm, and still drops a removed sender', async () => {
    const { lb, webs, publish, workstation } = await runningPool();
    await pinNode(lb, undefined);
    await publish(RENAMED);
    expect(workstation.logged()).toContain('This ends the sharing rule members in master');
    for (const web of webs) await web.poll();
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
    expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*the newest release has no such rule/)]);

    await publish({ 'pupistry/nodes/web1': null });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL.slice(1));
    await lb.apply({ force: true });
    expect(lb.collected()).toEqual([]);
  });

  test('makes a receiver that comes first wait for a sender, after a rollback too', async () => {
    const { lb, webs, publish, workstation } = await runningPool();
    for (const change of [() => publish(RENAMED), () => rollback(workstation, { channel: 'latest' })]) {
      await change();
      expect(await lb.apply({ minimal: true })).toMatchObject({
        exitCode: 1,
        error: expect.stringContaining('no sender has published under the new rule'),
      });
      expect(lb.collected()).toEqual(POOL);
      for (const web of webs) await web.poll();
      expect(await lb.poll()).toBe('applied');
      expect(lb.collected()).toEqual(POOL);
    }
    await publish(RENAMED);
    expect(await lb.apply({ force: true })).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual([]);
  });
});

test('a rule that stops most senders raises an alarm, and one that stops a few does not', async () => {
  const { lb, webs } = await runningPool();
  const alarms = [];
  for (const [position, web] of webs.slice(0, 2).entries()) {
    web.puppet.offer.exports = [member(`web${position + 1}`, { weight: 10 })];
    await web.apply();
    await lb.poll();
    alarms.push((await lb.notices()).filter((notice) => notice.startsWith('!')));
  }
  expect(alarms).toEqual([[], ['!Sharing (rule members): 2 senders (web1, web2): nothing fits the rule.']]);
});

test('a rollout warns of the rules and senders that it changes for its own nodes only', async () => {
  const { publish, workstation, enrolment } = await runningPool();
  await publish(enrolment('web4'), { rollout: 50 });
  expect(workstation.logged()).not.toContain('Receivers outside');
  const rules = RULES.replace('port: port', 'port: port, weight: integer');
  await publish({ 'pupistry/sharing.yaml': rules, 'pupistry/nodes/web3': null }, { rollout: 50 });
  expect(workstation.logged()).toContain('Receivers outside this rollout keep the old rule members');
  expect(workstation.logged()).toContain('Receivers outside this rollout go on taking data from web3.');
});
