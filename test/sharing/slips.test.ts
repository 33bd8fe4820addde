// Slips in a manifest, a rule or a command, each of which could empty a load balancer or mislead.
import { rmSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { nodeHome } from '../../src/agent/home.js';
import { failedAmong } from '../../src/agent/sharing/failed-resources.js';
import { readOutbox } from '../../src/agent/sharing/files.js';
import { publishIfDue } from '../../src/agent/sharing/publish.js';
import { PupistryError } from '../../src/basics/errors.js';
import { build } from '../../src/build/build.js';
import { addReader } from '../../src/build/nodes/add.js';
import { queryFleet } from '../../src/fleet/query.js';
import { describeShared } from '../../src/fleet/shared-describe.js';
import { surveyShared } from '../../src/fleet/shared.js';
import { waitForFleet } from '../../src/fleet/wait.js';
import { describeNode } from '../../src/fleet/wording.js';
import { objectKeys } from '../../src/format/object-keys.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import { rollback } from '../../src/release/rollback.js';
import { DAY, POOL, RULES, member, runningPool, sharingSite } from './support.js';

const FILE = 'pupistry/sharing.yaml';
const TAG = 'syslog: { tag: svc, from: { role: web }, value: ip }\n';
const rule = (name: string, from: string, to: string) =>
  RULES.replace('members', name).replace('role: web', `role: ${from}`).replace('role: lb', `role: ${to}`);

test("an export that becomes unfit stands, and fails the wait, as no other node's alarm does", async () => {
  const { node, publish, workstation, send } = await sharingSite({ names: ['lb1', 'web1'] });
  const [web, lb] = [node('web1', { reports: true }), node('lb1', { reports: true })];
  const wait = () => waitForFleet(workstation, { timeoutSeconds: 0 });
  const good = web.puppet.offer.exports;
  await web.apply();
  await publish({ 'release.txt': 'typo' }, { nodes: ['web1'] });
  for (const unfit of [member('web1', { port: 80810 }), member('wbe1')]) {
    web.puppet.offer.exports = [unfit];
    await web.apply({ force: true });
    expect(await web.notices()).toEqual([expect.stringMatching(/^!.*sent before under the rule stands/)]);
    await lb.apply();
    expect(lb.collected()).toEqual([POOL[0]]);
  }
  const failed = await wait();
  expect(failed.wait).toMatchObject({ outcome: 'failed', exitCode: 4 });
  expect(describeNode(failed.nodes[1])).toContain('cannot send what that exports');

  await publish({ 'release.txt': 'mended' }, { force: true });
  web.puppet.offer.exports = good;
  await web.apply();
  await send('web1', { resources: [member('web1', { port: 666 })] });
  await lb.apply();
  expect(await lb.notices()).toEqual([expect.stringMatching(/^!/)]);
  expect((await wait()).wait.outcome).toBe('applied');
});

test.each([false, true])(
  'a value that the rule now sets leaves the store, if Sensitive or forced (%s)',
  async (force) => {
    const { node, publish, site, keyOf } = await sharingSite({ names: ['lb1', 'web1'] });
    const web = node('web1');
    await web.apply();
    await publish({ [FILE]: `${RULES.replace('ip: ip, ', '')}  set: { ip: null }\n` });
    web.puppet.offer.exports = [
      { ...member('web1', { ip: '10.0.0.1', port: 80810 }), sensitive: force ? [] : ['ip'] },
    ];
    await web.apply({ force });
    const { content } = JSON.parse(JSON.parse(String(await site.read(keyOf('web1')))).text);
    expect(JSON.parse(content).resources.map(({ parameters }) => parameters)).toEqual(force ? [{}] : []);
    expect(await web.notices()).toEqual([expect.stringMatching(/^!.*its port is not/)]);
  },
);

test("a file that fails below a sender's File is that sender's, as is one that its news may have broken", async () => {
  const rules = "members: { type: File, title: '/srv/%{node}*', allow: { source: path } }\n";
  const { node, send } = await sharingSite({ rules, names: ['lb1', 'web1', 'web2'] });
  const lb = node('lb1');
  lb.puppet.collectors = [['File', null]];
  for (const name of ['web1', 'web2']) await send(name, { resources: [member(`/srv/${name}`, {}, 'File')] });
  let failed = 'File[/srv/web2/a]';
  const runPuppet: PuppetRunner = async (request) => {
    const result = await lb.puppet.run(request);
    const fails = lb.collected().length === 2;
    return fails ? { ...result, failure: 'Puppet failed.', failed: [failed] } : result;
  };
  expect([(await lb.apply({ runPuppet })).exitCode, lb.collected()]).toEqual([0, ['/srv/web1 ']]);

  await send('web2', null);
  await send('web1', { resources: [member('/srv/web1', {}, 'File'), member('/srv/web1.d', {}, 'File')] });
  failed = 'File[/srv/web1]';
  expect([(await lb.apply({ runPuppet })).exitCode, lb.collected()]).toEqual([0, ['/srv/web1 ']]);
});

test("a sender's folder does not answer for a file that another sent", () => {
  const [top, folder, file] = ['/srv', '/srv/a/', '/srv/a/b'].map((title) => member(title, {}, 'File'));
  const blamed = (title: string) => [...failedAmong([top, folder, file], [`File[${title}]`])];
  expect(['/srv/a/b', '/srv/a/c', '/srv/ab', '/srvx'].map(blamed)).toEqual([[file], [folder], [top], []]);
});

test("a rejected sender's last good data outlasts a rule that sets more, and a new rule fails no run", async () => {
  const { lb, publish, send } = await runningPool();
  await send('web1', { resources: [member('web1', { port: 666 })] });
  await lb.apply();
  const setting = `${RULES.replace('ip: ip, ', '')}  set: { tag: pool, ip: '::1' }\n`;
  await publish({ [FILE]: setting + TAG });
  await send('web1', { tag: 'svc', values: ['10.0.0.1'] }, { rule: 'syslog' }, 'web1', 'syslog');
  expect((await lb.apply()).exitCode).toBe(0);
  expect([lb.collected(), lb.puppet.got.tags]).toEqual([
    ['web1 pool,::1', 'web2 pool,::1', 'web3 pool,::1'],
    { svc: ['10.0.0.1'] },
  ]);
  await publish({ [FILE]: RULES + TAG });
  expect([(await lb.apply()).exitCode, lb.collected()]).toEqual([0, POOL]);
});

test("a new receiver that needs a sender's tag does without that sender's bad export", async () => {
  const { node, send } = await sharingSite({ rules: RULES + TAG });
  const lb = node('lb1');
  await send('web1', { tag: 'svc', values: ['10.0.0.1'] }, { rule: 'syslog' }, 'web1', 'syslog');
  for (const [name, port] of Object.entries({ web1: 666, web2: 80, web3: 666 }))
    await send(name, { resources: [member(name, { port })] });
  const runPuppet: PuppetRunner = (request) => {
    lb.puppet.isBroken = request.exchange!.tags.svc === undefined;
    return lb.puppet.run(request);
  };
  expect([(await lb.apply({ runPuppet })).exitCode, lb.collected()]).toEqual([0, ['web2 80']]);
});

test.each([
  ['that the rule set', '  set: { port: 80 }\n', [member('web1', { port: 666 })]],
  ['in a dropped twin', '', [member('web1', { port: 666 }), member('web1')]],
])('a value %s has not been proved when a wider rule lets it through', async (_, more, resources) => {
  const { lb, send, publish } = await runningPool({ rules: RULES.replace(', port: port', '') + more });
  await send('web1', { resources });
  await lb.apply();
  await publish({ [FILE]: RULES });
  expect([(await lb.apply()).exitCode, lb.collected()]).toEqual([0, POOL.slice(1)]);
});

test('an export that moves to another rule and fails keeps its last good version, until it is mended', async () => {
  const taking = (name: string, ports: string) =>
    RULES.replace('members', name).replace('port: port', `port: ${ports}`);
  const { node, clock } = await sharingSite({
    rules: taking('a', '[80]') + taking('b', '[666, 777, 8080]'),
    names: ['lb1', 'web1'],
  });
  const [web, lb] = [node('web1'), node('lb1')];
  const pools = [];
  for (const port of [80, 777, 777, 777, 8080, 80, 666, 8080]) {
    if (port === 777) clock.offset += 3700;
    web.puppet.offer.exports = [member('web1', { port })];
    await web.apply();
    if (pools.length === 7) await lb.apply({ noop: true });
    await lb.poll();
    pools.push(lb.collected().join());
  }
  expect(pools).toEqual([80, 80, 80, 80, 8080, 80, 80, 8080].map((port) => `web1 ${port}`));
});

test('what two senders send alike stays when one stops and the other is held back', async () => {
  const { node, send } = await sharingSite({ rules: RULES.replace("'%{node}'", 'word') });
  const lb = node('lb1');
  for (const name of ['web1', 'web2']) await send(name, { resources: [member('vip')] });
  await lb.apply();
  await send('web2', { resources: [member('vip'), member('own', { port: 666 })] });
  await lb.apply();
  await send('web1', null);
  await lb.apply();
  expect(lb.collected()).toEqual(['vip 10.0.0.1']);
});

test('a sender cannot borrow the proof of what another sent under a rule that sets more', async () => {
  const loose = (name: string, from: string) => rule(name, from, 'lb').replace("'%{node}'", 'word');
  const rules = `${loose('a', 'web')}  set: { port: 80 }\n${loose('b', 'api')}`;
  const { node, send } = await sharingSite({ rules, names: ['lb1', 'web1', 'api1'] });
  const lb = node('lb1');
  const runPuppet: PuppetRunner = (request) => {
    lb.puppet.isBroken = request.exchange!.collect('Member', null).some(({ parameters }) => !parameters.port);
    return lb.puppet.run(request);
  };
  const vip = { resources: [member('vip')] };
  for (const [name, under, content] of [
    ['web1', 'a', vip],
    ['api1', 'b', vip],
    ['web1', 'a', null],
  ] as const) {
    await send(name, content, { rule: under }, name, under);
    expect((await lb.apply({ runPuppet })).exitCode).toBe(0);
  }
  expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*sender api1/)]);
});

test('--force takes a changed node file for no narrower rule', async () => {
  const rules = 'inventory: { facts: { dc: word, ip: ip } }\n';
  const { node, publish, enrolment, site, keyOf } = await sharingSite({ rules, names: ['web1'] });
  const web = node('web1');
  for (const [dc, ip] of Object.entries({ a: '10.0.0.1', b: 'oops' })) {
    await publish(enrolment('web1', { dc }));
    web.puppet.offer = { facts: { ip }, exports: [], classes: [], tags: [] };
    await web.apply({ force: true });
  }
  const { content } = JSON.parse(JSON.parse(String(await site.read(keyOf('web1', 'inventory')))).text);
  expect(JSON.parse(content).facts).toEqual({ dc: 'b', ip: '10.0.0.1' });
});

test('what never fitted holds nothing up, and --force lets go of what a narrower rule refuses', async () => {
  const { webs, lb, publish } = await runningPool();
  webs[0].puppet.offer.exports.push(member('extra'));
  await webs[0].apply();
  webs[0].puppet.offer.exports.shift();
  await webs[0].apply();
  await lb.apply();
  expect(lb.collected()).toEqual(POOL.slice(1));
  await publish({ [FILE]: RULES.replace('ip: ip, ', '') });
  const alarms = async (force: boolean) => {
    await webs[1].apply({ force });
    return (await webs[1].notices()).filter((notice) => notice.startsWith('!')).length;
  };
  expect([await alarms(false), await alarms(true), await alarms(false)]).toEqual([1, 0, 0]);
});

test('an export stands beside unfit and Sensitive ones, through a rename, and where it fits only another rule', async () => {
  const watched = rule('watched', 'web', 'mon').replace('ip: ip', 'ip: word');
  const { node, publish, clock } = await sharingSite({
    rules: RULES + watched,
    names: ['lb1', 'mon1', 'web1'],
  });
  const [web, lb] = [node('web1'), node('lb1')];
  const others = [member('extra')];
  const poolWith = async (own: object, force = false) => {
    web.puppet.offer.exports = [own, ...others];
    await web.apply({ force });
    await lb.apply();
    return [lb.collected(), (await web.notices()).some((notice) => /^!.*rule stands/.test(notice))];
  };
  const stands = [[POOL[0]], true];
  expect(await poolWith(member('web1'))).toEqual([[POOL[0]], false]);
  expect(await poolWith(member('wbe1'))).toEqual(stands);
  clock.offset += 5;
  await publish({ [FILE]: rule('pool', 'web', 'lb') + watched });
  for (const slip of [{ port: 80810 }, { ip: 'web1' }])
    expect(await poolWith(member('web1', slip))).toEqual(stands);
  others.push({ ...member('another'), sensitive: ['password'] });
  expect(await poolWith(member('web1', { ip: 'web1' }))).toEqual(stands);
  expect(await poolWith(member('web1', { ip: 'web1' }), true)).toEqual([[], false]);
  for (const suspect of [{ ...member('web1'), sensitive: ['ip'] }, member('wbe1')]) {
    await poolWith(member('web1'));
    expect(await poolWith(suspect)).toEqual([[], false]);
  }
});

test('a rule is not emptied beside another of its terms, by its type, or where the live one cannot be read', async () => {
  const watched = rule('watched', 'web', 'mon');
  const rules = rule('members', 'web', '[lb, mon]') + watched;
  const { publish, store, workstation } = await sharingSite({ rules, names: ['lb1', 'mon1', 'web1'] });
  const { version } = await build(workstation);
  const refuses = (text: string, reason: string) => expect(publish({ [FILE]: text })).rejects.toThrow(reason);
  for (const name of ['members', 'pool'])
    await refuses(rule(name, 'wbe', '[lb, mon]') + watched, 'members in master with none of its senders');
  for (const kept of ['', rule('old', 'web', '[lb, mon]')])
    await refuses(rules.replace('type: Member', 'type: Membr') + kept, 'sharing Membr in place of Member');
  await refuses(
    rule('watched', 'web', '[lb, mon]'),
    'moves senders from the sharing rule members to watched',
  );
  await store.remove(objectKeys.tarball(version));
  await refuses(rules + TAG, 'rules in master cannot be read');
  for await (const { key } of store.list('indexes/')) await store.remove(key);
  await expect(publish()).rejects.toThrow('rules in master cannot be read');
});

test('a rollback of a removal puts senders back, and they sign nothing until they have run', async () => {
  const { node, publish, workstation, clock } = await sharingSite({ names: ['lb1', 'web1', '@web'] });
  const [lb, ...webs] = [node('lb1'), node('web1'), node('web2', { hieracrypt_group: 'web' })];
  const poolAfter = async (days: number, isBroken: boolean) => {
    clock.offset += days * DAY;
    for (const { puppet, poll } of webs) {
      puppet.isBroken = isBroken;
      await poll();
    }
    await lb.poll();
    return lb.collected();
  };
  await poolAfter(0, false);
  await publish({ 'pupistry/nodes/web1': null, 'pupistry/groups/web': null });
  expect(await poolAfter(0, false)).toEqual([]);
  await rollback(workstation, { channel: 'latest' });
  for (const days of [0, 8]) {
    expect(await poolAfter(days, true)).toEqual(POOL.slice(0, 2));
    expect(webs.flatMap(({ requests }) => requests)).toEqual([]);
  }
  expect(await lb.notices()).toContainEqual(expect.stringMatching(/^!/));
  expect([await poolAfter(1, false), await lb.notices()]).toEqual([POOL.slice(0, 2), []]);
});

test("neither a wrong name nor a lost roster makes a sender take back its data, or touch another's", async () => {
  const { lb, webs, node, clock, store } = await runningPool();
  const [web, twin] = [webs[0], node('web1')];
  for (const [each, node_name] of [
    [web, 'localhost'],
    [web, 'web2'],
    [twin, 'web2'],
  ] as const) {
    for (each.puppet.isBroken of [false, true]) {
      Object.assign(each.settings.agent, { node_name: each.puppet.isBroken ? 'web1' : node_name });
      await each.apply();
    }
  }
  await lb.apply();
  expect([lb.collected(), await lb.notices()]).toEqual([POOL, []]);

  web.puppet.isBroken = false;
  await web.poll();
  const home = nodeHome(web.settings.agent.puppetcode);
  for (const lost of [[home.rosters], home.state]) {
    for (const path of lost) rmSync(path, { recursive: true });
    clock.offset += DAY;
    await publishIfDue({ ...web, store, now: clock.now });
    expect(await readOutbox(home)).toHaveLength(1);
  }
});

test('a rollback of a release without node files finds the pool in the store', async () => {
  const { lb, webs, publish, workstation } = await runningPool();
  const files = ['sharing.yaml', 'nodes/lb1', 'nodes/web1', 'nodes/web2', 'nodes/web3'];
  await publish(Object.fromEntries(files.map((file) => [`pupistry/${file}`, null])));
  for (const each of [...webs, lb]) await each.poll();
  await rollback(workstation, { channel: 'latest' });
  for (const { puppet } of webs) puppet.isBroken = true;
  for (const each of [...webs, lb]) await each.poll();
  expect(lb.collected()).toEqual(POOL);
});

test('a member that moves to a group with another key leaves its object as it is', async () => {
  const { node, publish, enrolment, keys } = await sharingSite({ names: ['lb1', '@web'] });
  const [web, lb] = [node('web1', { hieracrypt_group: 'web' }), node('lb1')];
  await publish(enrolment('@db', { pupistry: { members: '*' } }));
  await web.apply();
  Object.assign(web.settings.agent, { hieracrypt_group: 'db', host_key: keys['@db'].file });
  for (const each of [web, lb]) await each.apply();
  expect([lb.collected(), await lb.notices()]).toEqual([[POOL[0]], []]);
});

test.each([null, 'web'])(
  'a renamed sender leaves its old name to its successor (group: %s)',
  async (group) => {
    const { lb, webs, node, publish, keys, enrolment } = await runningPool();
    keys.old1 = keys.web1;
    delete keys.web1;
    await publish({
      'pupistry/nodes/web1': null,
      ...enrolment('old1'),
      ...enrolment(group ? '@web' : 'web1'),
    });
    const successor = node('web1', { hieracrypt_group: group });
    successor.puppet.offer.exports = [member('web1', { ip: '10.9.9.9' })];
    Object.assign(webs[0].settings.agent, { node_name: 'old1' });
    for (const each of [successor, webs[0], lb]) await each.apply();
    expect(lb.collected()).toEqual(['web1 10.9.9.9', ...POOL.slice(1)]);
  },
);

test('a renamed sender publishes as soon as its key is enrolled', async () => {
  const { lb, webs, publish, keys, enrolment } = await runningPool();
  await publish({ 'pupistry/nodes/web1': null, ...enrolment('web9') });
  Object.assign(webs[0].settings.agent, { node_name: 'web9' });
  webs[0].puppet.offer.exports = [member('web9')];
  expect((await webs[0].apply()).error).toContain('Cannot publish');
  keys.web9 = keys.web1;
  await publish(enrolment('web9'));
  for (const each of [webs[0], lb]) await each.poll();
  expect(lb.collected()).toEqual([...POOL.slice(1), 'web9 10.0.0.1']);
});

test("one tag's values are never taken for another's, whatever becomes of the rules", async () => {
  const rules = (tags: Record<string, string>) =>
    Object.entries(tags)
      .map(([name, tag]) => TAG.replace('syslog', name).replace('svc', tag))
      .join('');
  const { node, publish, clock } = await sharingSite({
    rules: rules({ a: 'a', b: 'b' }),
    names: ['db1', 'web1'],
  });
  const [web, db] = [node('web1'), node('db1')];
  const tagsAfter = async (own: object) => {
    web.puppet.offer.tags = Object.entries(own).map(([name, value]) => ({ name, value, sensitive: false }));
    for (const each of [web, db]) await each.apply();
    return db.puppet.got.tags;
  };
  const first = await tagsAfter({ a: '10.0.0.1', b: '10.0.0.2' });
  expect(first).toEqual({ a: ['10.0.0.1'], b: ['10.0.0.2'] });
  clock.offset += 5;
  await publish({ [FILE]: rules({ a2: 'a', b2: 'b', c: 'c' }) });
  expect(await tagsAfter({ a: '10.0.0.1', b: 'slip', c: 'slip' })).toEqual(first);
  await publish({ [FILE]: rules({ a2: 'd', b2: 'b' }) }, { force: true });
  await db.apply();
  expect(db.puppet.got.tags).toEqual({ b: first.b });
});

test('query goes by the stable rules, and a receiver that carries over only leavers needs the store', async () => {
  const { lb, publish, workstation } = await runningPool({ names: ['lb1', 'api1', 'web1', 'web2', 'web3'] });
  await publish({ [FILE]: rule('pool', 'web', 'lb') }, { rollout: 99 });
  const { rows } = await queryFleet(workstation, 'resources { type = "Member" }', { channel: 'latest' });
  expect(rows).toHaveLength(3);
  await publish({ [FILE]: rule('pool', 'api', 'lb') }, { force: true });
  lb.failRequests(/ shared\//, new PupistryError('The store is down.'));
  expect([(await lb.apply()).exitCode, lb.collected()]).toEqual([1, POOL]);
});

test('a rule does not lose all its senders or receivers without --force, unless they are removed', async () => {
  const { publish, enrolment } = await sharingSite({ names: ['lb1', 'web1'] });
  const typo = RULES.replace('role: web', 'role: wbe');
  for (const [rules, lost] of [
    [typo, 'senders (web1)'],
    [typo.replace('members', 'pool'), 'senders (web1)'],
    [RULES.replace('role: lb', 'role: bl'), 'receivers (lb1)'],
  ])
    await expect(publish({ [FILE]: rules })).rejects.toThrow(`members in master with none of its ${lost}`);
  const replaced = { [FILE]: typo, 'pupistry/nodes/lb1': null, ...enrolment('lb2') };
  await expect(publish(replaced)).rejects.toThrow('none of its senders');
  await publish(undefined, { force: true });
  await publish({ [FILE]: RULES, 'pupistry/nodes/web1': null });
});

test('only a node that looks a tag up searches its senders, or stops when it is removed', async () => {
  const { node, publish } = await sharingSite({ rules: TAG, names: ['db1', 'db2', 'web1'] });
  await node('web1', { facts: { tags: { svc: '10.0.0.1' } } }).apply();
  const both = [node('db1'), node('db2')];
  both[0].puppet.lookups = ['svc'];
  for (const { puppet, apply } of both) {
    for (puppet.isBroken of [true, false]) await apply();
  }
  expect(both.map(({ puppet }) => puppet.probes)).toEqual([1, 0]);
  await publish({ 'pupistry/nodes/db1': null, 'pupistry/nodes/db2': null });
  expect([(await both[0].apply()).error, (await both[1].apply()).error]).toEqual([
    expect.stringContaining('would lose all that it has collected'),
    null,
  ]);
});

test('fleet --shared, query and nodes add say what is really the matter', async () => {
  const site = await sharingSite({ names: ['lb1', 'web1', '@web'] });
  const { node, publish, workstation, control, keys } = site;
  const [web, lb] = [node('web1'), node('lb1')];
  lb.puppet.queries = ['resources { type = "Member" }'];
  lb.puppet.collectors = [];
  for (const each of [web, lb]) await each.apply();
  for (const name of ['web1', 'web-1'])
    await expect(
      queryFleet(workstation, lb.puppet.queries[0], { channel: 'latest', node: name }),
    ).rejects.toThrow(`rule members shares, and ${name} is not among its receivers`);

  await publish({ [FILE]: RULES.replace('members', 'pool') }, { nodes: ['web1'] });
  for (const each of [web, lb]) await each.apply();
  expect(describeShared(await surveyShared(workstation))).toMatch(
    /published: @web\n +On a release without this rule: web1\n\nRelease \w+ is rolling out to web1.*no rule members.*\n\npool: Member[^]*1 of 1 node/,
  );
  expect(await lb.notices()).toContainEqual(
    expect.stringContaining("sender web1): it has stopped sending: the sender's release has no such rule."),
  );

  await publish({ 'pupistry/nodes/lb1': null }, { force: true });
  expect((await lb.apply()).error).toContain('would lose all that it has collected');

  const file = { keyFile: `${keys.web1.file}.pub`, facts: [], force: false, directory: control.path };
  await addReader(workstation.log, { kind: 'node', name: 'web2', ...file, enrolment: { hieracrypt: false } });
  expect(workstation.logged()).toContain('This key is also in pupistry/nodes/web1');
});
