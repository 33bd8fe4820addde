import { renameSync } from 'node:fs';
import { afterEach, expect, test } from '@jest/globals';
import { MINIMAL, startLoop } from '../agent/daemon/support.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { POOL, RULES, member, runningPool, sharingSite } from './support.js';

const { PATH, INVOCATION_ID } = process.env;
afterEach(() => {
  Object.assign(process.env, { PATH, INVOCATION_ID });
  if (INVOCATION_ID === undefined) delete process.env.INVOCATION_ID;
});

function daemonOf(node: ReturnType<Awaited<ReturnType<typeof sharingSite>>['node']>) {
  return startLoop(node, {}, { runPuppet: node.puppet.run });
}

test("a receiver's poll starts no worker for heartbeats, and runs Puppet for a change", async () => {
  const { node, webs, clock } = await runningPool();
  const lb = node('lb1', MINIMAL);
  const daemon = await daemonOf(lb);
  clock.offset += 3600;
  for (const web of webs) await web.poll();
  await daemon.tick(3);
  expect(daemon.jobs).toEqual(['load', 'apply']);

  webs[0].puppet.offer.exports = [member('web1', { ip: '10.0.0.9' })];
  await webs[0].apply();
  await daemon.tick(3);
  expect(daemon.jobs).toEqual(['load', 'apply', 'apply']);
  expect(lb.collected()[0]).toBe('web1 10.0.0.9');
});

test('a sender signs again with reports off, and a receiver drops a silent one on time', async () => {
  const { node, site, keyOf, webs, clock } = await runningPool({ rules: `${RULES}  expires: 20m\n` });
  const web = node('web1', MINIMAL);
  const lb = node('lb1', MINIMAL);
  const [sender, receiver] = [await daemonOf(web), await daemonOf(lb)];
  const before = await site.read(keyOf('web1'));
  for (let minute = 1; minute <= 22; minute += 1) {
    clock.offset += 60;
    await webs[1].poll();
    await sender.runsUntil(minute * 60);
    await receiver.runsUntil(minute * 60);
    if (minute === 19) expect(lb.collected()).toEqual(POOL);
  }
  expect(lb.collected()).toEqual(POOL.slice(0, 2));
  expect([web.puppet.applied.length, lb.puppet.applied.length]).toEqual([1, 2]);
  expect(await site.read(keyOf('web1'))).not.toEqual(before);
  expect(await site.read(keyOf('web1'))).toHaveLength(before.length);
});

test.each([
  ['without systemd', undefined, []],
  ['when the machine shuts down', 'stopping', []],
  ['but not when only the service is stopped', 'running', ['web7 10.0.0.7']],
])("a group's member withdraws as its daemon stops, %s", async (_, state, left) => {
  const { node, publish, enrolment } = await sharingSite({ names: ['lb1', 'web1'] });
  await publish(enrolment('@web'));
  delete process.env.INVOCATION_ID;
  if (state) {
    const { path } = fakePuppetProgram(`echo ${state}`);
    renameSync(path, path.replace(/puppet$/, 'systemctl'));
    Object.assign(process.env, { INVOCATION_ID: '1', PATH: `${path.replace(/\/puppet$/, '')}:${PATH}` });
  }
  const [web, inGroup, lb] = [
    node('web1', MINIMAL),
    node('web7', { ...MINIMAL, hieracrypt_group: 'web' }),
    node('lb1'),
  ];
  for (const each of [web, inGroup]) await (await daemonOf(each)).stop();
  await lb.apply();
  expect(lb.collected()).toEqual([POOL[0], ...left]);

  await daemonOf(inGroup);
  await lb.poll();
  expect(lb.collected()).toEqual([POOL[0], 'web7 10.0.0.7']);
  expect(inGroup.puppet.applied).toHaveLength(1);
});
