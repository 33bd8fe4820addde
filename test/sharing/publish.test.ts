import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { describeResult } from '../../src/agent/describe.js';
import { startTrial } from '../../src/agent/trial.js';
import { PupistryError } from '../../src/basics/errors.js';
import { surveyShared } from '../../src/fleet/shared.js';
import { AccessDeniedError } from '../../src/store/store.js';
import { isSignedByNode } from '../../src/trust/node-signature.js';
import { sshKey } from '../hieracrypt/keys.js';
import { contentsBelow } from '../hieracrypt/support.js';
import { scratch } from '../support/scratch.js';
import { DAY, POOL, RULES, member, runningPool, sharingSite } from './support.js';

const MOVED = [member('web1', { ip: '10.9.9.9' })];

test('ssh-keygen accepts what a node signs, and a node what ssh-keygen signs', async () => {
  const { site, keys, keyOf } = await runningPool();
  const { text, signature } = JSON.parse(String(await site.read(keyOf('web1'))));
  const cwd = scratch();
  writeFileSync(join(cwd, 'signers'), `web1 ${keys.web1.text}`);
  writeFileSync(join(cwd, 'signature'), signature);
  const keygen = (args: string, input: string) =>
    execFileSync('ssh-keygen', ['-Y', ...args.split(' ')], { cwd, input, encoding: 'utf8', stdio: 'pipe' });
  const verify = 'verify -f signers -I web1 -n pupistry -s signature';
  expect(keygen(verify, text)).toMatch(/^Good "pupistry" signature for web1/);
  expect(() => keygen(verify, `${text} `)).toThrow();

  const publicKey = keys.web1.text.split(' ', 2).join(' ');
  const signed = (namespace: string) => keygen(`sign -f ${keys.web1.file} -n ${namespace}`, text);
  expect(signed('pupistry')).toBe(signature);
  expect(isSignedByNode(text, signed('pupistry'), publicKey)).toBe(true);
  expect(isSignedByNode(text, signed('file'), publicKey)).toBe(false);
});

test('only a whole, real, successful run publishes', async () => {
  const { webs, lb } = await runningPool();
  const [web] = webs;
  web.puppet.offer.exports = MOVED;
  await web.apply({ noop: true });
  await web.apply({ puppetArgs: ['--tags', 'some'] });
  web.puppet.base.failing = true;
  await web.apply();
  expect(await lb.poll()).toBe('unchanged');
  web.puppet.base.failing = false;
  await web.apply();
  expect(await lb.poll()).toBe('applied');
  expect(lb.collected()[0]).toBe('web1 10.9.9.9');
});

test('a node that is disabled or failing still signs again', async () => {
  const { webs, lb, clock } = await runningPool();
  await disableNode(webs[0], { reason: 'disks' });
  webs[1].puppet.base.failing = true;
  await webs[1].apply();
  for (let run = 0; run < 3; run += 1) {
    clock.offset += 3 * DAY;
    expect(await Promise.all(webs.map((web) => web.poll()))).toEqual(['disabled', 'failed', 'unchanged']);
    expect(await lb.poll()).toBe('unchanged');
  }
  expect(await lb.notices()).toEqual([]);
});

test('a Sensitive value, and one that the rule does not list, never reach the store', async () => {
  const { node, workstation } = await sharingSite();
  const [lb, ...webs] = ['lb1', 'web1', 'web2', 'web3'].map((name) => node(name));
  await webs[0].apply();
  webs[0].puppet.offer.exports = [{ ...member('web1'), sensitive: ['port'] }];
  webs[1].puppet.offer.exports = [member('web2', { password: 'hunter22' }), member('app:hunter22@db')];
  for (const web of webs) await web.apply();
  expect(webs[0].logged()).toMatch(/error.*Member\[web1\]: its port is Sensitive/i);
  expect(await webs[0].notices()).toEqual([expect.stringMatching(/^!.*Sensitive/)]);
  expect(String(contentsBelow(workstation.settings.general.store_path!))).not.toContain('hunter22');
  expect((await webs[1].notices()).join()).not.toContain('hunter22');
  expect(webs[1].logged()).toContain('Not shared: Member[app:hunter22@db]');
  await lb.poll();
  expect(lb.collected()).toEqual([POOL[2]]);
  expect(await lb.notices()).toEqual([
    expect.stringMatching(/^!.*nothing fits the rule/),
    expect.stringContaining('its sender says: its port is Sensitive'),
    expect.stringContaining('a Member: its sender says: its title is not'),
    expect.stringContaining('its sender says: the rule does not list its parameter password'),
  ]);
});

test('what is past a limit leaves the last content in place, with an alarm', async () => {
  const { webs, lb } = await runningPool({ rules: RULES.replace("'%{node}'", "'%{node}*'") });
  webs[0].puppet.offer.exports = Array.from({ length: 201 }, (_, n) => member(`web1-${n}`));
  await webs[0].apply();
  expect(await webs[0].notices()).toEqual([expect.stringMatching(/^!.*past a limit/)]);
  expect(await lb.poll()).toBe('unchanged');
});

test('so does content that would not fit its object, and a tag that Puppet made spoils no export', async () => {
  const { node } = await sharingSite({
    rules: RULES.replace(/allow: .*/, 'allow: anything'),
    names: ['lb1', 'web1'],
  });
  const [web, lb] = [node('web1'), node('lb1')];
  web.puppet.offer.exports[0].tags.push('www-', ':80');
  await web.apply();
  web.puppet.offer.exports = [member('web1', { json: JSON.stringify(Array(15_000).fill('a')) })];
  for (const each of [web, lb]) await each.apply();
  expect(await web.notices()).toEqual([expect.stringMatching(/^!.*larger than 256 KiB/)]);
  expect([lb.collected(), await lb.notices()]).toEqual([[POOL[0]], []]);
});

test('receivers notice new data from a sender that was restored from a backup', async () => {
  const { webs, lb } = await runningPool();
  const outbox = join(webs[0].settings.agent.puppetcode, '.pupistry/sharing/outbox.json');
  const backup = readFileSync(outbox);
  for (const ip of ['10.0.0.8', '10.0.0.9']) {
    writeFileSync(outbox, backup);
    webs[0].puppet.offer.exports = [member('web1', { ip })];
    await webs[0].apply();
    expect([await lb.poll(), lb.collected()[0]]).toEqual(['applied', `web1 ${ip}`]);
  }
});

test('what a node has sent and collected in one fleet counts in no other', async () => {
  const { webs, lb, clock } = await runningPool();
  const { site, store } = await sharingSite();
  webs[0].puppet.isBroken = true;
  clock.offset += DAY;
  for (const { settings, apply } of [webs[0], lb]) {
    const { store_path, trusted_keys } = site.main.settings.general;
    Object.assign(settings.general, { store_path, trusted_keys, fleet_id: store.location });
    const { error } = await apply();
    expect(error ?? '').not.toContain('Cannot publish');
  }
  expect([lb.collected(), await site.listing('shared/')]).toEqual([[], {}]);
});

test('half of a character does not pass for the one that it is signed as', async () => {
  const { webs, lb, site, store, keyOf } = await runningPool({ rules: RULES.replace('ip: ip', 'ip: line') });
  webs[0].puppet.offer.exports = [member('web1', { ip: '\ufffd' })];
  for (const each of [webs[0], lb]) await each.apply();
  const altered = String(await site.read(keyOf('web1'))).replace('\ufffd', '\\ud800');
  await store.write(keyOf('web1'), Buffer.from(altered));
  await lb.apply();
  expect([lb.collected()[0], await lb.notices()]).toEqual([
    'web1 \ufffd',
    [expect.stringContaining('half of')],
  ]);
});

test('a write that fails names the permission, and is made up for without Puppet', async () => {
  const { webs, lb } = await runningPool();
  const [web] = webs;
  web.puppet.offer.exports = MOVED;
  web.failRequests(/^write shared/, new AccessDeniedError('Denied.'));
  const result = await web.apply();
  expect(result).toMatchObject({
    outcome: 'applied',
    exitCode: 1,
    advice: expect.stringContaining('s3:PutObject on shared/'),
  });
  expect(describeResult(result)).toMatch(/applied: .*; what it shares could not be published$/);
  web.failRequests();
  expect(await web.apply({ minimal: true })).toMatchObject({ outcome: 'unchanged', exitCode: 0 });
  expect(await lb.poll()).toBe('applied');
});

test('a write that arrived though its reply was lost is followed by one that receivers notice', async () => {
  const { webs, lb, store } = await runningPool();
  const [web] = webs;
  const original = web.puppet.offer.exports;
  web.puppet.offer.exports = MOVED;
  const write = async (key: string, bytes: Uint8Array) => {
    await store.write(key, bytes);
    throw new PupistryError('No reply.');
  };
  await web.apply({ store: Object.assign(Object.create(store), { write }) });
  expect(await lb.poll()).toBe('applied');
  web.puppet.offer.exports = original;
  await web.apply();
  expect(await lb.poll()).toBe('applied');
  expect(lb.collected()).toEqual(POOL);
});

test('a sender moves to another environment after a lost reply, a refusal, or in an outage', async () => {
  const { webs, lb, store, control, publish, clock, site, keyOf, workstation } = await runningPool();
  control.git('checkout', '-qb', 'staging');
  await publish({ 'release.txt': 'staging' });
  clock.offset += 3600;
  const write = async (key: string, bytes: Uint8Array) => {
    await store.write(key, bytes);
    throw new PupistryError('No reply.');
  };
  await webs[0].apply({ store: Object.assign(Object.create(store), { write }) });
  await store.remove(keyOf('web2'));
  webs[1].failRequests(/ shared\//, new AccessDeniedError('Access denied.'));
  await webs[2].apply({ environment: 'staging' });
  webs[2].failRequests(/./, new PupistryError('The store is down.'));
  for (const web of webs) {
    Object.assign(web.settings.agent, { environment: 'staging' });
    await web.apply();
    web.failRequests();
    await web.poll();
  }
  await lb.apply();
  expect([lb.collected(), Object.keys(await site.listing('shared/staging/')).length]).toEqual([[], 3]);
  expect((await surveyShared(workstation)).environment).toBe('master');
});

test('a member that comes back under another name does not sign its old data again', async () => {
  const { node, clock } = await sharingSite({ names: ['lb1', '@web'] });
  const [web, lb] = [node('web1', { hieracrypt_group: 'web' }), node('lb1')];
  await web.apply();
  Object.assign(web.settings.agent, { node_name: 'web2' });
  web.puppet.isBroken = true;
  clock.offset += 2 * DAY;
  for (const each of [web, lb]) await each.apply();
  expect([web.requests, lb.collected()]).toEqual([[], []]);
});

test("a member that was cut off does not withdraw its successor's data when it is renamed", async () => {
  const { node, clock } = await sharingSite({ names: ['lb1', '@web'] });
  const [old, successor] = [1, 2].map(() => node('web1', { hieracrypt_group: 'web' }));
  await old.apply();
  successor.puppet.offer.exports = MOVED;
  await successor.apply();
  clock.offset += 3600;
  old.failRequests(/ shared\//, new PupistryError('The store is down.'));
  await old.poll();
  old.failRequests();
  Object.assign(old.settings.agent, { node_name: 'web9' });
  const lb = node('lb1');
  for (const each of [old, lb]) await each.apply();
  expect(lb.collected()).toEqual(['web1 10.9.9.9']);
});

test('a sender that was never allowed to publish stops failing when its rule goes', async () => {
  const { node, publish } = await sharingSite({ names: ['lb1', 'web1'] });
  const web = node('web1');
  web.failRequests(/^write shared/, new AccessDeniedError('Access denied.'));
  expect((await web.apply()).exitCode).toBe(1);
  await publish({ 'pupistry/sharing.yaml': null });
  await web.poll();
  expect((await web.apply()).exitCode).toBe(0);
});

test('a node that is rebuilt with the same key, or has lost its outbox, goes on where it was', async () => {
  const { node, lb, webs } = await runningPool();
  const rebuilt = node('web1');
  rebuilt.puppet.offer.exports = MOVED;
  await rebuilt.apply();
  expect(await lb.poll()).toBe('applied');
  rmSync(join(webs[1].settings.agent.puppetcode, '.pupistry/sharing/outbox.json'));
  expect(await webs[1].poll()).toBe('applied');
  expect(await lb.poll()).toBe('unchanged');
  expect(await lb.notices()).toEqual([]);
});

test('one run on a fast clock locks nobody out', async () => {
  const { webs, lb, clock } = await runningPool();
  await webs[0].apply({ now: () => new Date(Date.now() + 400 * DAY * 1000) });
  await lb.apply();
  expect(await lb.notices()).toEqual([expect.stringContaining('more than a day ahead')]);
  clock.offset += 60;
  await webs[0].poll();
  await lb.poll();
  expect(await lb.notices()).toEqual([]);
});

test('a key that is not the enrolled one is named, and enrolling it is enough', async () => {
  const { node, keys, publish, enrolment } = await sharingSite();
  const key = sshKey();
  const web = node('web1', { host_key: key.file });
  expect(await web.apply()).toMatchObject({
    exitCode: 1,
    error: expect.stringContaining('is not the one that node web1 is enrolled with'),
  });
  keys.web1 = key;
  await publish(enrolment('web1'));
  expect(await web.apply({ minimal: true })).toMatchObject({ outcome: 'unchanged', exitCode: 0 });
  const lb = node('lb1');
  await lb.apply();
  expect(lb.collected()).toEqual([POOL[0]]);
});

test("a node that tries a branch keeps its own environment's collections, and publishes nothing new", async () => {
  const { webs, lb, control, publish, site, clock } = await runningPool();
  control.git('checkout', '-qb', 'trial');
  await publish({
    'release.txt': 'trial',
    'pupistry/sharing.yaml': RULES.replace('role: web', 'role: none'),
  });
  for (const node of [webs[0], lb]) await startTrial(node, { environment: 'trial', duration: '3h' });
  webs[0].puppet.offer.exports = MOVED;
  clock.offset += 3600;
  expect([await webs[0].poll(), await lb.poll()]).toEqual(['applied', 'applied']);
  expect(webs[0].requests).toEqual(['write members/web1.json']);
  expect(lb.puppet.applied.at(-1)).toBe('trial');
  expect(lb.collected()).toEqual(POOL);
  expect(await site.listing('shared/trial/')).toEqual({});
  expect(await lb.poll()).toBe('unchanged');
  webs[1].puppet.offer.exports = [];
  await webs[1].apply();
  expect(await lb.poll()).toBe('applied');
});

test('tags come from the catalog or the settings, sorted as text and without repeats', async () => {
  const rules = "syslog: { tag: 'svc:prod', from: { role: web }, value: line }\n";
  const { node } = await sharingSite({ rules, names: ['lb1', ...[1, 2, 3, 4, 5].map((n) => `web${n}`)] });
  const lb = node('lb1');
  await lb.apply();
  expect(lb.puppet.got.tags).toEqual({});
  const given = [
    ['9', undefined],
    ['x', '10 a=b'],
    ['9', undefined],
    ['x', null],
    ['%{lookup("secret")}', undefined],
  ];
  for (const [position, [setting, value]] of given.entries()) {
    const web = node(`web${position + 1}`, { facts: { tags: { 'svc:prod': setting } } });
    web.puppet.offer.tags = value === undefined ? [] : [{ name: 'svc:prod', value, sensitive: false }];
    await web.apply();
  }
  expect(await lb.poll()).toBe('applied');
  expect(lb.puppet.got.tags).toEqual({ 'svc:prod': ['10 a=b', '9'] });
  expect(lb.logged()).toContain('which Hiera would expand');
});

test('a query sees listed facts, classes and parameters, and a node file outweighs its node', async () => {
  const rules = `inventory:
  facts: { networking.ip: ip, role: word }
  classes: [role::*]
  parameters: { profile::web: { port: port } }
`;
  const { node, workstation } = await sharingSite({ rules, names: ['lb1', 'web1'] });
  const [web, lb] = [node('web1'), node('lb1')];
  Object.assign(web.puppet.offer, {
    facts: { role: 'db', networking: { ip: '10.0.0.1', mac: 'unshared' } },
    classes: [
      { name: 'profile::web', parameters: { port: 80, token: 'unshared' }, sensitive: [] },
      { name: 'role::web', parameters: {}, sensitive: [] },
      { name: 'unshared', parameters: {}, sensitive: [] },
    ],
  });
  await web.apply();
  expect(String(contentsBelow(join(workstation.settings.general.store_path!, 'shared')))).not.toContain(
    'unshared',
  );
  lb.puppet.queries = [
    'inventory[certname, facts.networking.ip] { facts.role = "web" }',
    'resources[title, parameters] { type = "Class" and title = "Profile::Web" }',
    'resources[certname] { type = "Class" and title = "Role::Web" }',
  ];
  expect(await lb.apply()).toMatchObject({ error: null });
  expect(lb.puppet.got.rows).toEqual([
    [{ certname: 'web1', 'facts.networking.ip': '10.0.0.1' }],
    [{ title: 'Profile::Web', parameters: { port: 80 } }],
    [{ certname: 'web1' }],
  ]);
  expect([await lb.poll(), await web.poll()]).toEqual(['unchanged', 'unchanged']);
  web.puppet.offer.facts = { networking: { ip: '10.0.0.2' } };
  await web.apply();
  expect(await lb.poll()).toBe('applied');
});
