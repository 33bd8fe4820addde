import { describe, expect, test } from '@jest/globals';
import { pinNode } from '../../src/agent/pin.js';
import { type FolderWatch, haveFoldersChanged } from '../../src/agent/sharing/watch.js';
import { PupistryError } from '../../src/basics/errors.js';
import { build } from '../../src/build/build.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import { rollback } from '../../src/release/rollback.js';
import { sshKey } from '../hieracrypt/keys.js';
import { DAY, POOL, RULES, member, runningPool, sharingSite } from './support.js';

const RENAMED = { 'pupistry/sharing.yaml': RULES.replace('members:', 'backends:') };
const OPERATOR = sshKey().text;

describe('a renamed rule', () => {
  test('is not read by a receiver that is pinned back to it, where only a removed sender still writes', async () => {
    const { lb, webs, publish, enrolment, send } = await runningPool();
    const { version } = (await lb.status()).installed!;
    await publish({ ...RENAMED, ...enrolment('web1', { role: 'suspect' }) });
    for (const node of [...webs, lb]) await node.poll();
    await send('web1', { resources: [member('web1', { ip: '10.6.6.6' })] });
    await pinNode(lb, version!);
    for (const force of [false, true]) {
      expect(await lb.apply({ force })).toMatchObject({ exitCode: 0 });
      expect(lb.collected()).toEqual(POOL.slice(1));
    }
  });

  test('does not let a new node that is pinned back to it run on nothing, unless it is forced', async () => {
    const { node, publish, workstation } = await runningPool();
    const { version } = await build(workstation);
    await publish(RENAMED);
    const lb = node('lb1');
    await pinNode(lb, version);
    expect(await lb.apply()).toMatchObject({ exitCode: 1, advice: expect.stringContaining('no such rule') });
    expect(lb.puppet.applied).toEqual([]);
    expect(await lb.apply({ force: true })).toMatchObject({ exitCode: 0 });
  });

  test('keeps its copies through forced one-off runs', async () => {
    const { lb, publish } = await runningPool();
    await publish(undefined, { channel: 'canary' });
    await pinNode(lb, undefined);
    await publish(RENAMED);
    await lb.poll();
    await lb.apply({ channel: 'canary', force: true });
    await lb.apply({ puppetArgs: ['--tags', 'ntp'], force: true });
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
  });

  test('is read by a receiver that is pinned ahead, to the rollout that brings it', async () => {
    const { lb, webs, publish, workstation } = await runningPool();
    await publish(RENAMED, { rollout: 1 });
    const { version } = await build(workstation);
    for (const node of [...webs, lb]) await pinNode(node, version);
    for (const web of webs) await web.apply();
    expect(await lb.apply()).toMatchObject({ exitCode: 0, version });
    expect([lb.collected(), await lb.notices()]).toEqual([POOL, []]);

    lb.failRequests(/./, new PupistryError('The store is down.'));
    expect(await lb.apply({ force: true })).toMatchObject({ exitCode: 1 });
    expect(lb.collected()).toEqual(POOL);
  });

  test("has ended for a receiver that is pinned to another environment's rollout", async () => {
    const { lb, webs, publish, control, workstation } = await runningPool();
    control.git('branch', 'staging');
    await publish();
    control.git('checkout', '-q', 'staging');
    await publish({ 'release.txt': 'tried' }, { rollout: 1 });
    await pinNode(lb, (await build(workstation)).version);
    await lb.apply();
    control.git('checkout', '-q', 'master');
    await publish(RENAMED);
    for (const web of webs) await web.poll();
    await lb.apply();
    expect(lb.collected()).toEqual(POOL);
    expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*no such rule/)]);
  });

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
    expect(lb.collected()).toEqual(POOL.slice(1));
  });

  test('keeps the pool of a receiver that comes before its senders, after a rollback too', async () => {
    const { lb, webs, publish, workstation, clock } = await runningPool();
    for (const change of [() => publish(RENAMED), () => rollback(workstation, { channel: 'latest' })]) {
      clock.offset += 60;
      await change();
      expect([await lb.poll(), lb.collected()]).toEqual(['applied', POOL]);
      await webs[0].poll();
      await lb.poll();
      expect(lb.collected()).toEqual(POOL);
      expect((await lb.notices()).join()).toMatch(/web2.*web3.* stands/);
      for (const web of webs) await web.poll();
      expect([await lb.poll(), lb.collected(), await lb.notices()]).toEqual(['unchanged', POOL, []]);
    }
  });

  test('keeps only its own senders, and each until it expires', async () => {
    const { lb, webs, publish, enrolment, clock } = await runningPool();
    await publish({ ...RENAMED, ...enrolment('web3', { role: 'suspect' }), ...enrolment('web4') });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL.slice(0, 2));
    clock.offset += 8 * DAY;
    await webs[0].poll();
    await lb.poll();
    expect(lb.collected()).toEqual([POOL[0]]);
  });

  test('with other terms is refused, unless it is forced, and then starts empty', async () => {
    const { lb, publish, workstation } = await runningPool();
    const other = { 'pupistry/sharing.yaml': RENAMED['pupistry/sharing.yaml'].replace(', port: port', '') };
    await expect(publish(other)).rejects.toThrow(
      'moves senders from the sharing rule members to backends in master',
    );
    await publish(undefined, { force: true });
    await lb.poll();
    expect(lb.collected()).toEqual([]);
    await rollback(workstation, { channel: 'latest' });
    expect(workstation.logged()).toContain(
      'moves senders from the sharing rule backends to members in master',
    );
  });

  test('keeps its own copies beside another of its type', async () => {
    const rules = (suffix: string) =>
      ['api', 'www']
        .map((pool) => RULES.replace('members', pool + suffix).replace('%{', `${pool}-%{`))
        .join('');
    const { node, publish } = await sharingSite({ rules: rules(''), names: ['lb1', 'web1'] });
    const [web, lb] = [node('web1'), node('lb1')];
    web.puppet.offer.exports = [member('api-web1'), member('www-web1')];
    for (const each of [web, lb]) await each.apply();
    await publish({ 'pupistry/sharing.yaml': rules('-pool') });
    await lb.poll();
    expect(lb.collected()).toEqual(['api-web1 10.0.0.1', 'www-web1 10.0.0.1']);
  });

  test('and its rollback let no older object be put back', async () => {
    const { lb, webs, publish, workstation, store, keyOf, clock, send } = await runningPool();
    await send('web2', null, { sequence: 1 });
    const older = await Promise.all(
      ['web1', 'web2'].map(async (name) => [
        keyOf(name),
        (await store.read(keyOf(name), { maxBytes: 1e6 })).bytes,
      ]),
    );
    clock.offset += 600;
    webs[0].puppet.offer.exports = [member('web1', { ip: '10.0.1.1' })];
    await publish(RENAMED);
    for (const each of [...webs, lb]) await each.poll();
    await rollback(workstation, { channel: 'latest' });
    for (const [key, bytes] of older) await store.write(key, bytes);
    await lb.poll();
    expect(lb.collected()).toEqual(['web1 10.0.1.1', ...POOL.slice(1)]);
  });

  test('on a receiver whose runs fail brings back neither an old key nor a sender that withdrew', async () => {
    const { lb, publish, keys, enrolment, clock, send, workstation } = await runningPool();
    const runPuppet: PuppetRunner = async (request) => ({
      ...(await lb.puppet.run(request)),
      failure: 'A typo.',
    });
    keys.web1 = sshKey();
    await publish({ ...RENAMED, ...enrolment('web1') });
    const pools = [];
    for (const seconds of [0, 3700, 60]) {
      clock.offset += seconds;
      await lb.apply({ runPuppet });
      pools.push(lb.collected());
    }
    expect(pools).toEqual([POOL, POOL.slice(1), POOL.slice(1)]);
    await send('web2', null, { rule: 'backends' }, 'web2', 'backends');
    await lb.apply({ runPuppet });
    await rollback(workstation, { channel: 'latest' });
    await lb.apply();
    expect(lb.collected()).toEqual([POOL[0], POOL[2]]);
  });

  test.each([true, false])('in two steps keeps a sender that has not run (pinned: %s)', async (isPinned) => {
    const { lb, webs, publish } = await runningPool();
    await publish({ 'pupistry/sharing.yaml': RULES + RENAMED['pupistry/sharing.yaml'] });
    for (const each of [webs[1], webs[2], lb]) await each.poll();
    if (isPinned) await pinNode(lb, undefined);
    for (const changes of [RENAMED, ...(isPinned ? [{ 'pupistry/sharing.yaml': null }] : [])]) {
      await publish(changes);
      expect([(await lb.apply()).exitCode, lb.collected()]).toEqual([0, POOL]);
    }
  });

  test('drops its only sender from a pinned receiver, when it is left out', async () => {
    const { node, publish, enrolment } = await sharingSite({ names: ['lb1', 'web1'] });
    const [web, lb] = [node('web1'), node('lb1')];
    for (const each of [web, lb]) await each.apply();
    await pinNode(lb, undefined);
    await publish(
      { ...RENAMED, ...enrolment('web1', { role: 'suspect' }), ...enrolment('web2') },
      { force: true },
    );
    await lb.poll();
    expect(lb.collected()).toEqual([]);
  });

  test('leaves the pool through a forced try of a held release', async () => {
    const { node, webs, publish } = await runningPool();
    const lb = node('lb1', { rollback_on_failure: true });
    await lb.apply();
    await publish(RENAMED);
    for (const web of webs) await web.poll();
    const runPuppet: PuppetRunner = async (request) => {
      const result = await lb.puppet.run(request);
      return request.version === good ? result : { ...result, failure: 'A typo.' };
    };
    const good = lb.puppet.base.requests[0].version;
    for (const force of [false, true]) {
      expect(await lb.apply({ runPuppet, force })).toMatchObject({ outcome: 'rolledBack' });
      expect(lb.collected()).toEqual(POOL);
    }
  });

  test("does not let --force --noop spend a pinned receiver's copies, nor an old key outlast its hour", async () => {
    const { lb, webs, publish, keys, enrolment, store, clock } = await runningPool();
    await pinNode(lb, undefined);
    await publish(RENAMED);
    for (const web of webs) await web.poll();
    await lb.apply({ force: true, noop: true });
    keys.web1 = sshKey();
    await publish(enrolment('web1'));
    let watches: FolderWatch[] = [];
    await lb.apply({ onWatch: (found) => (watches = found) });
    expect(lb.collected()).toEqual(POOL);
    expect(await haveFoldersChanged(store, watches, clock.now(), lb.log)).toBe(false);
    clock.offset += 3600;
    expect(await haveFoldersChanged(store, watches, clock.now(), lb.log)).toBe(true);
  });

  test('in two steps leaves a pinned receiver nothing stale', async () => {
    const { lb, webs, publish } = await runningPool({ rules: RULES + RENAMED['pupistry/sharing.yaml'] });
    await pinNode(lb, undefined);
    await publish(RENAMED);
    webs[0].puppet.offer.exports = [];
    await webs[0].poll();
    await lb.poll();
    expect([lb.collected(), await lb.notices()]).toEqual([POOL.slice(1), []]);
  });

  test('in two steps still lets the newest release remove a sender from a pinned receiver', async () => {
    const { lb, publish, enrolment } = await runningPool({ rules: RULES + RENAMED['pupistry/sharing.yaml'] });
    await pinNode(lb, undefined);
    await publish({ ...RENAMED, ...enrolment('web1', { role: 'suspect' }) });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL.slice(1));
  });

  test('and its rollback leave the pool of a receiver that stayed behind, until the senders are back', async () => {
    const { lb, webs, publish, workstation, send, clock } = await runningPool();
    await pinNode(lb, undefined);
    await publish(RENAMED);
    for (const each of [...webs, lb]) await each.poll();
    await rollback(workstation, { channel: 'latest' });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL);
    clock.offset += 60;
    await webs[0].poll();
    await send('web2', null);
    await lb.poll();
    expect(lb.collected()).toEqual([POOL[0], POOL[2]]);
    expect(await lb.notices()).toEqual([expect.stringMatching(/web3.*release has no such rule/)]);
  });

  test('and its rollback leave the pool of a receiver that was off meanwhile', async () => {
    const { lb, webs, publish, workstation } = await runningPool();
    await publish(RENAMED);
    for (const web of webs) await web.poll();
    await rollback(workstation, { channel: 'latest' });
    await lb.apply();
    expect(lb.collected()).toEqual(POOL);
  });

  test('in a rollout leaves the canaries in the pool of a receiver outside it', async () => {
    const { lb, webs, publish } = await runningPool();
    await publish(RENAMED, { nodes: ['web1', 'web2'] });
    for (const each of [...webs, lb]) await each.apply();
    expect(lb.collected()).toEqual(POOL);
  });
});

test.each([{}, { 'pupistry/operators': OPERATOR }])(
  'a release that enrols nobody ends every rule for a pinned receiver (%#)',
  async (others) => {
    const { lb, publish, send, workstation } = await runningPool();
    await pinNode(lb, undefined);
    const files = ['sharing.yaml', 'nodes/lb1', 'nodes/web1', 'nodes/web2', 'nodes/web3'];
    await publish({ ...Object.fromEntries(files.map((file) => [`pupistry/${file}`, null])), ...others });
    await send('web1', { resources: [{ ...member('web1', { ip: '10.6.6.6' }), sensitive: undefined }] });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL);
    expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*the newest release has no such rule/)]);
    await rollback(workstation, { channel: 'latest' });
    await lb.poll();
    expect(lb.collected()).toContain('web1 10.6.6.6');
  },
);

test("a run by hand of another channel leaves the node's own copies as they were", async () => {
  const { lb, publish, enrolment, store, keyOf } = await runningPool();
  await publish(enrolment('web1', { role: 'suspect' }), { channel: 'canary' });
  await lb.apply({ channel: 'canary' });
  expect(lb.collected()).toEqual(POOL.slice(1));
  await store.remove(keyOf('web1'));
  await lb.apply();
  expect(lb.collected()).toEqual(POOL);
});

test('a rule that only another channel has is not taken for one that has ended', async () => {
  const { lb, node, publish } = await runningPool();
  await publish(RENAMED, { channel: 'canary' });
  const web = node('web1', { channel: 'canary' });
  web.puppet.offer.exports = [member('web1', { ip: '10.0.1.1' })];
  await web.apply();
  await lb.apply({ channel: 'canary' });
  expect(lb.collected()).toEqual(['web1 10.0.1.1', ...POOL.slice(1)]);
  expect((await lb.notices()).join()).not.toContain('no such rule');
});

test('a rule that stops most senders raises an alarm, and one that stops a few does not', async () => {
  const { lb, send } = await runningPool();
  const alarms = [];
  for (const name of ['web1', 'web2']) {
    await send(name, { resources: [member(name, { weight: 10 })] });
    await lb.poll();
    alarms.push((await lb.notices()).filter((notice) => notice.startsWith('!')));
  }
  expect(alarms).toEqual([[], ['!Sharing (rule members): 2 senders (web1, web2): nothing fits the rule.']]);
});

test('a rollout warns of the rules and senders that it changes for its own nodes only', async () => {
  const { publish, workstation, enrolment, keys } = await runningPool();
  await publish(enrolment('web4'), { rollout: 50 });
  expect(workstation.logged()).not.toContain('Receivers outside');
  const rules = RULES.replace('port: port', 'port: port, weight: integer');
  keys.web1 = sshKey();
  const changes = { 'pupistry/sharing.yaml': rules, 'pupistry/nodes/web3': null, ...enrolment('web1') };
  await publish(changes, { rollout: 50 });
  expect(workstation.logged()).toContain('Receivers outside this rollout keep the old rule members');
  expect(workstation.logged()).toContain(
    'Receivers outside this rollout go on taking data from the old key of web1, web3.',
  );
  await publish({ ...RENAMED, 'pupistry/nodes/web2': null }, { rollout: 50 });
  expect(workstation.logged()).toContain('the old key of web1, web2, web3.');
});

test('a pinned receiver keeps its pool when the newest release renames its group', async () => {
  const { node, publish, enrolment } = await sharingSite({ names: ['@lb', 'web1', 'web2', 'web3'] });
  for (const name of ['web1', 'web2', 'web3']) await node(name).apply();
  const lb = node('lb-1', { hieracrypt_group: 'lb' });
  await lb.apply();
  await pinNode(lb, undefined);
  await publish({ 'pupistry/groups/lb': null, ...enrolment('@lb2') });
  expect(await lb.apply()).toMatchObject({ exitCode: 0 });
  expect(lb.collected()).toEqual(POOL);
});

test('a receiver that is no longer enrolled does not run on nothing unless it is forced', async () => {
  const { lb, publish } = await runningPool();
  await publish({ 'pupistry/nodes/lb1': null });
  expect(await lb.apply()).toMatchObject({ exitCode: 1, error: expect.stringContaining('is not enrolled') });
  expect(lb.collected()).toEqual(POOL);
  await lb.apply({ force: true });
  expect([(await lb.apply()).exitCode, lb.collected()]).toEqual([0, []]);
});

test("a pinned receiver keeps its pool when only the newest release's pattern admits it", async () => {
  const { node, publish, enrolment, workstation } = await sharingSite({ names: ['@lb', 'web1'] });
  const { version } = await build(workstation);
  await publish(enrolment('@lb', { pupistry: { members: '*' } }));
  await node('web1').apply();
  const edge = node('edge-1', { hieracrypt_group: 'lb' });
  edge.puppet.collectors.push(['Member', null]);
  await pinNode(edge, version);
  expect(await edge.apply()).toMatchObject({ exitCode: 0, version });
  expect(edge.collected()).toEqual([POOL[0]]);
});

describe('rules of the same terms', () => {
  const FILE = 'pupistry/sharing.yaml';
  const names = ['lb1', 'mon1', 'api1', 'web1', 'web2', 'web3'];
  const rule = (name: string, from: string, to: string) =>
    RULES.replace('members', name).replace('role: web', `role: ${from}`).replace('role: lb', `role: ${to}`);

  test("are one whatever the order of their keys, but excuse no other receiver's replacement", async () => {
    const watched = rule('watched', 'web', 'mon');
    const { publish } = await sharingSite({ names, rules: RULES + watched });
    const wider = rule('backends', 'web', 'lb').replace('port: port', 'port: port, weight: integer');
    await expect(publish({ [FILE]: wider + watched })).rejects.toThrow('members to backends');
    await publish({
      [FILE]: rule('backends', 'web', 'lb').replace('ip: ip, port: port', 'port: port, ip: ip'),
    });
  });

  test("say nothing of a pinned receiver's senders when they are for others", async () => {
    const { lb, publish, enrolment } = await runningPool({
      names,
      rules: RULES + rule('apis', 'api', 'mon'),
    });
    await pinNode(lb, undefined);
    await publish({ [FILE]: rule('api-pool', 'api', 'mon') });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL);
    const both = rule('backends', 'web', 'lb') + rule('api-pool', 'api', 'mon');
    await publish({ [FILE]: both, ...enrolment('web1', { role: 'api' }) });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL.slice(1));
  });

  test('take senders from one that stays in two steps only, but for a change of role', async () => {
    const { lb, webs, publish, enrolment, workstation } = await runningPool({ names });
    const split = { [FILE]: rule('backends', 'web', 'lb') + rule('members', 'api', 'lb') };
    await expect(publish(split)).rejects.toThrow('members to backends');
    for (const changes of [
      { [FILE]: rule('backends', 'web', 'lb') + rule('members', '[web, api]', 'lb') },
      split,
    ]) {
      await publish(changes);
      for (const each of [lb, ...webs]) await each.poll();
      expect(lb.collected()).toEqual(POOL);
    }
    expect(workstation.logged()).not.toContain('This moves senders');
    await publish(enrolment('web1', { role: 'api' }));
    expect(workstation.logged()).toContain('This moves senders from the sharing rule backends to members');
  });

  test('are needed too where a rule that exists takes over the senders of one that ends', async () => {
    const wider = (from: string) =>
      rule('apis', from, 'lb').replace('port: port', 'port: port, weight: integer');
    const { publish } = await sharingSite({ names, rules: RULES + wider('api') });
    await expect(publish({ [FILE]: wider('[api, web]') })).rejects.toThrow('members to apis');
    for (const rules of [RULES + wider('[api, web]'), wider('[api, web]')]) await publish({ [FILE]: rules });
  });

  test('do not make a pinned sender withdraw when one that it receives is renamed', async () => {
    const { node, publish } = await sharingSite({ names, rules: RULES + rule('apis', 'api', 'web') });
    await publish(undefined, { channel: 'steady' });
    const [web, lb] = [node('web1'), node('lb1', { channel: 'steady' })];
    for (const each of [web, lb]) await each.apply();
    await pinNode(web, undefined);
    await publish({ [FILE]: rule('backends', 'web', 'lb') + rule('api-pool', 'api', 'web') });
    for (const each of [web, lb]) await each.poll();
    expect(lb.collected()).toEqual([POOL[0]]);
  });

  test('do not pass on a withdrawal from just one of them', async () => {
    const all = rule('all', '[web, api]', 'lb');
    const { lb, webs, publish, enrolment, clock } = await runningPool({ names, rules: RULES + all });
    clock.offset += 60;
    await publish(enrolment('web1', { role: 'api' }), { nodes: ['web1'] });
    for (const each of [webs[0], lb]) await each.apply();
    await publish({ [FILE]: all });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL);
  });
});

test('a release that enrols nobody brings no old key back to a pinned receiver', async () => {
  const { lb, publish, keys, enrolment, send, clock } = await runningPool();
  await pinNode(lb, undefined);
  [keys.web1, keys.web2] = [sshKey(), sshKey()];
  await publish({ ...enrolment('web1'), ...enrolment('web2') });
  await send('web1', { resources: [member('web1')] });
  await lb.poll();
  await publish({ pupistry: null });
  for (const seconds of [0, 7200]) {
    clock.offset += seconds;
    await lb.poll();
  }
  expect(lb.collected()).toEqual([POOL[0], POOL[2]]);
});

test('a sender that is removed and enrolled again is heard as before, and no older', async () => {
  const { lb, publish, enrolment, send, store, keyOf } = await runningPool();
  const { bytes } = await store.read(keyOf('web1'), { maxBytes: 1e6 });
  await send('web1', null);
  await lb.poll();
  await publish({ 'pupistry/nodes/web1': null, 'pupistry/nodes/web2': null });
  await lb.poll();
  await store.write(keyOf('web1'), bytes);
  await publish({ ...enrolment('web1'), ...enrolment('web2') });
  await lb.poll();
  expect(lb.collected()).toEqual(POOL.slice(1));
});
