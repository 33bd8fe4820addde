import { expect, test } from '@jest/globals';
import { type BuildOptions, build } from '../../src/build/build.js';
import { forgetNodes } from '../../src/fleet/forget.js';
import { diffReleases } from '../../src/inspect/diff/diff-releases.js';
import { diffReport } from '../../src/inspect/diff/format-diff.js';
import { styleFor } from '../../src/inspect/diff/style.js';
import { describeRelease, showRelease } from '../../src/inspect/show.js';
import { addSigner } from '../../src/release/keys/edit.js';
import { promote } from '../../src/release/promote.js';
import { type PushOptions, push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { verifyStore } from '../../src/release/verify.js';
import { addBranch } from '../build/fixture.js';
import { FILES, RULES, fileOf, hostKey } from '../build/roster/support.js';
import { forge, reportOf } from '../fleet/support.js';
import { gitRepo } from '../support/git.js';
import { newKey } from '../support/keys.js';
import { newSite } from '../support/site.js';

const channel = 'latest';
const WEB2 = { 'pupistry/nodes/web2': fileOf('web2', { role: 'web', networking: { ip: '10.0.0.2' } }) };

async function example() {
  const [site, control] = [await newSite(), gitRepo(FILES)];
  const workstation = site.workstation({ build: { puppetcode: control.path } });
  async function publish(options: Partial<PushOptions> = {}, building: BuildOptions = {}) {
    await build(workstation, building);
    return push(workstation, { channel, ...options });
  }
  return {
    site,
    control,
    workstation,
    publish,
    liveNodes: async (name = channel) =>
      Object.fromEntries(
        (await showRelease(workstation, { channel: name })).environments.map(({ name, roster }) => [
          name,
          roster?.nodes.join(),
        ]),
      ),
    signersFormat: async () =>
      (await site.store.head('signers.json')) && JSON.parse(String(await site.read('signers.json'))).format,
    report: (node: string, changes = {}) =>
      forge(site.store, node, reportOf(node, 'a'.repeat(32), 'b'.repeat(64), changes)),
  };
}

test('a roster alone is a change, and lasts through carrying over, mixing, promotion and rollback', async () => {
  const { control, workstation, publish, liveNodes } = await example();
  addBranch(control, 'side');
  await publish();
  control.commit(WEB2);
  // web2 has no report, and is known by the roster alone.
  expect((await publish({ nodes: ['web2'] })).moved).toMatchObject([
    { environment: 'master', nodes: 'rollout' },
  ]);
  control.git('checkout', '--quiet', 'side');
  control.commit({ 'pupistry/nodes/lb1': null });
  expect((await publish({}, { environments: ['side'] })).moved).toMatchObject([
    { environment: 'side', nodes: 'all' },
  ]);
  expect(await liveNodes()).toEqual({ master: 'lb1,web1', side: 'web1' });

  await steerRollout(workstation, { channel, step: 'finish' });
  await promote(workstation, { from: channel, to: 'other' });
  expect(await liveNodes('other')).toEqual({ master: 'lb1,web1,web2', side: 'web1' });
  await rollback(workstation, { channel, environment: 'side' });
  expect(await liveNodes()).toEqual({ master: 'lb1,web1,web2', side: 'lb1,web1' });
  expect(workstation.logged()).toContain(
    'This brings back lb1, which the live release does not enrol in side',
  );
  expect(await verifyStore(workstation, undefined)).toMatchObject({ ok: true });
  expect(describeRelease(await showRelease(workstation, { channel }))).toContain(
    'Roster: 3 nodes, 0 groups, 1 rule.',
  );
});

test('a rollback names the nodes that it un-enrols, and those whose newer key it takes back', async () => {
  const { control, workstation, publish } = await example();
  control.commit({ pupistry: null });
  await publish();
  control.commit(FILES);
  await publish();
  control.commit({ ...WEB2, 'pupistry/nodes/lb1': fileOf('lb1-new', { role: 'lb' }) });
  await publish();
  expect(workstation.logged()).not.toContain('un-enrols');
  await rollback(workstation, { channel });
  expect(workstation.logged()).toContain('This un-enrols web2 from master, so');
  expect(workstation.logged()).toContain('This changes the key of lb1 in master, so what the present key');
  await rollback(workstation, { channel });
  expect(workstation.logged()).toContain('This un-enrols lb1, web1 from master, so');
});

test('diff names who was enrolled, removed and rekeyed, and what that does to the rules', async () => {
  const { control, workstation, publish } = await example();
  await publish();
  control.commit({
    ...WEB2,
    'pupistry/nodes/web1': null,
    'pupistry/nodes/lb1': fileOf('stolen', { role: 'lb' }),
    'pupistry/operators': hostKey('ann'),
  });
  await build(workstation);
  const { sections } = diffReport(await diffReleases(workstation), { stat: false, style: styleFor({}, {}) });
  expect(sections).toEqual([
    {
      title: 'Nodes and sharing rules, in master',
      body: expect.stringMatching(
        /^ +New key: lb1\n +Removed: web1\n +Enrolled: web2\n +Operators added: age1\w+\n +Rule web-backends:\n +Senders added: web2\n +Senders removed: web1$/,
      ),
    },
  ]);
  await push(workstation, { channel });
  control.commit({
    'pupistry/sharing.yaml': `${RULES}  expires: 1d\nall: { classes: true, from: { role: lb } }\n`,
  });
  await build(workstation);
  expect((await diffReleases(workstation)).environments[0].roster).toMatchObject({
    nodes: [],
    rules: [
      { name: 'all', status: 'added', senders: { added: ['lb1'] }, receivers: { added: ['lb1', 'web2'] } },
      { name: 'web-backends', status: 'changed', senders: { added: [], removed: [] } },
    ],
  });
});

test('a receiver that is too old stops whatever goes forward, and nothing that goes back', async () => {
  const { control, workstation, publish, report } = await example();
  await report('web1');
  await report('lb1', { channel: 'other' });
  await publish();
  await expect(promote(workstation, { from: channel, to: 'other' })).rejects.toThrow(
    'rule: lb1 (3.0.0, in master).',
  );

  control.commit({ 'pupistry/groups/pool': fileOf('pool', { role: 'lb' }) });
  await report('lb1', { pupistry: '3.3.0' });
  await report('pool-1', { pupistry: '3.2.9' });
  await report('pool-2', { environment: 'another' });
  await expect(publish()).rejects.toMatchObject({
    message: expect.stringContaining('rule: pool-1 (3.2.9, in master).'),
    advice: expect.stringContaining('fleet --forget'),
  });
  await forgetNodes(workstation, { names: ['pool-1'] });
  await publish({ rollout: '50' });

  await report('LB1');
  for (const step of [60, 'finish'] as const)
    await expect(steerRollout(workstation, { channel, step })).rejects.toThrow('LB1 (3.0.0');
  await steerRollout(workstation, { channel, step: 10 });
  expect(await rollback(workstation, { channel })).toMatchObject({ changed: true });
  expect(workstation.logged()).toContain('rule: LB1 (3.0.0');
});

test('older workstations are kept out for as long as any channel has a roster', async () => {
  const { control, workstation, publish, signersFormat } = await example();
  await publish();
  expect(await signersFormat()).toBe(3);
  await addSigner(workstation, (await newKey('Colleague')).publicKeyFile, {});
  control.commit(WEB2);
  await publish({ nodes: ['web2'] });
  await steerRollout(workstation, { channel, step: 'finish' });
  expect(await signersFormat()).toBe(3);

  await promote(workstation, { from: channel, to: 'other' });
  control.commit({ pupistry: null });
  await publish();
  expect(await signersFormat()).toBe(3);
  await publish({ channel: 'other' });
  expect(await signersFormat()).toBe(1);
});
