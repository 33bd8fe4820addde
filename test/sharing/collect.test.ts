import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { pinNode } from '../../src/agent/pin.js';
import { PupistryError } from '../../src/basics/errors.js';
import type { Exchange } from '../../src/puppet/exchange.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import { AccessDeniedError } from '../../src/store/store.js';
import { sshKey } from '../hieracrypt/keys.js';
import { DAY, POOL, RULES, member, runningPool, sharingSite } from './support.js';

const sending = (...resources: object[]) => ({ resources });
type Pool = Awaited<ReturnType<typeof runningPool>>;
const DOWN = new PupistryError('The store is down.');

describe('--minimal', () => {
  test.each(['directory', 's3'] as const)(
    'runs for a change in what is collected, and reads only that (%s)',
    async (kind) => {
      const { webs, lb, clock } = await runningPool({}, kind);
      expect(lb.collected()).toEqual(POOL);
      expect(lb.logged()).not.toMatch(/warning/i);

      clock.offset += 3600;
      for (const web of webs) {
        expect(await web.poll()).toBe('unchanged');
        expect(web.requests).toEqual([`write members/${web.settings.agent.node_name}.json`]);
      }
      expect(await lb.poll()).toBe('unchanged');
      expect(lb.requests).toEqual(['list members/']);

      webs[1].puppet.offer.exports = [member('web2', { ip: '10.0.0.7' })];
      await webs[1].apply();
      expect(await lb.poll()).toBe('applied');
      expect(lb.requests).toEqual(['list members/', 'read members/web2.json']);
      expect(lb.collected()).toEqual([POOL[0], 'web2 10.0.0.7', POOL[2]]);
      expect(await lb.poll()).toBe('unchanged');
    },
  );

  test('skips a change that its collector does not match', async () => {
    const { webs, lb } = await runningPool();
    lb.puppet.collectors = [['Member', ['title', '==', 'web1']]];
    await lb.apply();
    webs[1].puppet.offer.exports = [];
    await webs[1].apply();
    expect(await lb.poll()).toBe('unchanged');
  });

  test('enrolling a node runs Puppet only where something is taken from it', async () => {
    const { webs, lb, publish, enrolment, node } = await runningPool();
    await publish(enrolment('web4'));
    expect([await webs[0].poll(), await lb.poll()]).toEqual(['unchanged', 'unchanged']);
    expect(await lb.notices()).toEqual([
      'Sharing (rule members): 1 sender (web4): nothing is published yet.',
    ]);
    await node('web4').apply();
    expect([await webs[0].poll(), await lb.poll()]).toEqual(['unchanged', 'applied']);
    expect(lb.collected()).toEqual([...POOL, 'web4 10.0.0.4']);
    expect(await lb.notices()).toEqual([]);
  });

  test('a node that its file makes a sender runs, and one that it stops being one withdraws', async () => {
    const { node, publish, enrolment, site, keyOf } = await sharingSite({ names: ['lb1', 'db1'] });
    const db = node('db1');
    await db.apply();
    expect(await db.notices()).toEqual([
      'Sharing (sender db1): @@Member: no rule lets this node send that type.',
    ]);
    expect(await site.listing('shared/')).toEqual({});
    const content = async () => JSON.parse(JSON.parse(String(await site.read(keyOf('db1')))).text).content;
    await publish(enrolment('db1', { role: 'web' }));
    expect(await db.poll()).toBe('applied');
    expect(await content()).toContain('10.0.0.1');
    await publish(enrolment('db1'), { force: true });
    expect(await db.poll()).toBe('applied');
    expect(await content()).toBeNull();
  });
});

describe('a sender that does not keep to the rule', () => {
  let pool: Pool;
  beforeAll(async () => void (pool = await runningPool()));

  test.each([
    ["claims another's title", member('web1', { ip: '6.6.6.6' }), 'Member[web1]: its title is not "web2"'],
    ['breaks a line', member('web2', { ip: '6.6.6.6\nserver evil' }), 'its ip holds a line break'],
    ['gives a metaparameter', member('web2', { noop: false }), 'noop is a metaparameter'],
    [
      'gives a parameter that is not listed',
      member('web2', { options: 'x' }),
      'does not list its parameter options',
    ],
    ['sends another type', member('web2', {}, 'Exec'), 'Exec[web2]: the rule is for Member'],
  ])('%s', async (_, resource, reason) => {
    const { lb, send } = pool;
    lb.puppet.collectors = [
      ['Member', null],
      ['Exec', null],
    ];
    await send('web2', sending(resource));
    expect(await lb.apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(lb.collected()).toEqual([POOL[0], POOL[2]]);
    expect(lb.logged()).toContain(reason);
    expect(lb.logged()).not.toContain('6.6.6.6');
  });

  test('one outside "from" is never read, whatever it says of itself', async () => {
    const { lb, send, publish, enrolment, node } = await runningPool();
    await publish(enrolment('db1'));
    await node('db1', { facts: { role: 'web' } }).apply();
    await send('db1', sending(member('db1')));
    await lb.apply();
    expect(lb.collected()).toEqual(POOL);
    expect(lb.requests.join()).not.toContain('db1');
  });

  test('a node outside "to" gets nothing', async () => {
    const { webs } = await runningPool();
    webs[0].puppet.collectors.push(['Member', null]);
    await webs[0].apply();
    expect(webs[0].collected()).toEqual([]);
    expect(webs[0].logged()).toContain('Member <<| |>>: no rule lets this node receive that type');
  });

  test("copying another's resource gives no hold on its title", async () => {
    const { node, send } = await runningPool({ rules: RULES.replace("'%{node}'", 'word') });
    const lb = node('lb1');
    await send('web1', sending(member('web3', { ip: '10.0.0.3' })));
    await lb.apply();
    await send('web1', sending(member('web3', { ip: '6.6.6.6' })));
    await lb.apply();
    expect(lb.collected()).toEqual([POOL[1]]);
  });

  test('a title stays with the sender that had it, and goes to nobody if nobody did', async () => {
    const { lb, send } = await runningPool({ rules: RULES.replace("'%{node}'", 'word') });
    await send(
      'web1',
      sending(member('web1'), member('web3', { ip: '6.6.6.6' }), member('new', { port: 1 })),
    );
    await send('web2', sending(member('web2', { ip: '10.0.0.2' }), member('new', { port: 2 })));
    for (let run = 0; run < 2; run += 1) {
      expect(await lb.apply()).toMatchObject({ exitCode: 0 });
      expect(lb.collected()).toEqual(POOL);
    }
    expect(await lb.notices()).toEqual([
      'Sharing (rule members, sender web1): Member[web3]: web3 sends it too.',
      'Sharing (rule members, sender web1): Member[new]: it is sent by web1, web2.',
      'Sharing (rule members, sender web2): Member[new]: it is sent by web1, web2.',
    ]);
  });
});

describe('the last good copy stands when an object is', () => {
  // Each case ends with the object mended.
  let pool: Pool;
  beforeAll(async () => void (pool = await runningPool()));
  const evil = sending(member('web2', { ip: '6.6.6.6' }));
  const rewrite =
    (change: (text: string) => string) =>
    async ({ site, store, keyOf }: Pool) =>
      store.write(keyOf('web2'), Buffer.from(change(String(await site.read(keyOf('web2'))))));
  const past = (days: number) => new Date(Date.now() - days * DAY * 1000).toISOString();

  test.each<[string, (pool: Pool) => Promise<unknown>, string]>([
    ['altered', rewrite((text) => text.replace('10.0.0.2', '10.6.6.6')), 'it is altered'],
    ['cut short', rewrite((text) => text.slice(0, 200)), 'not whole, valid JSON'],
    ['of a newer format', rewrite((text) => text.replace('{"format":1', '{"format":2')), 'it has format 2'],
    ['oversized', rewrite((text) => text.padEnd(300_000)), 'it is larger than 256'],
    ['deleted', ({ store, keyOf }) => store.remove(keyOf('web2')), 'it is gone from the store'],
    ['replayed', ({ send }) => send('web2', evil, { sequence: 5 }), 'it has been put back'],
    ['expired', ({ send }) => send('web2', evil, { expires: past(1) }), 'it has expired'],
    ['older than the rule allows', ({ send }) => send('web2', evil, { signed: past(8) }), 'it has expired'],
    ['dated ahead', ({ send }) => send('web2', evil, { sequence: 2 ** 40 }), 'more than a day ahead'],
    [
      "signed with another node's key",
      ({ send }) => send('web2', evil, {}, 'web1'),
      'not signed with the key of node web2',
    ],
    ["another node's", ({ send }) => send('web2', evil, { node: 'web1' }, 'web1'), 'signed for node web1'],
    ["another fleet's", ({ send }) => send('web2', evil, { fleet: 'other' }), 'another fleet'],
    ["another environment's", ({ send }) => send('web2', evil, { environment: 'test' }), 'environment test'],
    ["another rule's", ({ send }) => send('web2', evil, { rule: 'other' }), 'signed for rule other'],
    ['a report', ({ send }) => send('web2', evil, { kind: 'report' }), 'another purpose'],
    ['malformed inside', ({ send }) => send('web2', { resources: 'x' }), 'its content is malformed'],
    [
      'too deep inside',
      ({ send }) => send('web2', evil, { content: '['.repeat(50_000) }),
      'its content is malformed',
    ],
    ['past a count', ({ send }) => send('web2', sending(...Array(201).fill(member('web2')))), 'past a limit'],
  ])('%s', async (_, attack, reason) => {
    const { lb, webs, clock } = pool;
    await attack(pool);
    expect(await lb.apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
    expect(await lb.notices()).toEqual([
      expect.stringMatching(`sender web2.*${reason}.*last good copy stands`),
    ]);

    clock.offset += 3600;
    await webs[1].poll();
    expect(await lb.poll()).toBe('unchanged');
    expect(await lb.notices()).toEqual([]);
  });
});

describe('a store that is down', () => {
  test('leaves the copies in use, however old, and the exit code says so', async () => {
    const { lb, clock } = await runningPool();
    lb.failRequests(/./, DOWN);
    clock.offset += 30 * DAY;
    expect(await lb.apply()).toMatchObject({ outcome: 'applied', exitCode: 1 });
    expect(lb.collected()).toEqual(POOL);
  });

  test.each([
    [/^list shared/, DOWN],
    [/^read shared.*web3/, DOWN],
    [/^read shared/, new AccessDeniedError('Denied.', { advice: 'They need s3:GetObject.' })],
  ])('with no copy, Puppet is not run (%s)', async (requests, error) => {
    const { node } = await runningPool();
    const lb = node('lb1');
    lb.failRequests(requests, error);
    for (let run = 0; run < 2; run += 1)
      expect(await lb.apply()).toMatchObject({ outcome: 'failed', exitCode: 1 });
    expect(lb.puppet.applied).toEqual([]);
    expect(lb.logged()).toContain('would have collected nothing');
    lb.failRequests();
    expect(await lb.poll()).toBe('applied');
    expect(lb.collected()).toEqual(POOL);
  });

  test('one object that cannot be read holds up no other', async () => {
    const { node } = await runningPool();
    const lb = node('lb1');
    lb.failRequests(/^read shared.*web3/, new AccessDeniedError('Denied.'));
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL.slice(0, 2));
  });

  test('damaged copies and a lost roster are fetched again, and never taken for none', async () => {
    const { lb } = await runningPool();
    const home = join(lb.settings.agent.puppetcode, '.pupistry');
    writeFileSync(join(home, 'sharing/copies.master.members.json'), '{');
    lb.failRequests(/./, DOWN);
    expect(await lb.apply()).toMatchObject({ outcome: 'failed', exitCode: 1 });
    rmSync(join(home, 'rosters'), { recursive: true });
    expect(await lb.apply()).toMatchObject({ outcome: 'failed', exitCode: 1 });
    expect(lb.puppet.applied).toHaveLength(1);
    lb.failRequests();
    expect(await lb.apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
  });
});

describe('expiry', () => {
  test("raises an alarm when the receiver's clock refuses everything, and recovers with the clock", async () => {
    const lb = (await runningPool()).node('lb1');
    await lb.apply({ now: () => new Date(Date.now() + 8 * DAY * 1000) });
    expect((await lb.notices())[0]).toMatch(/^!.*every object is refused/);
    expect(await lb.poll()).toBe('applied');
    expect(lb.collected()).toEqual(POOL);
  });

  test('removes one silent sender, which is back with its next heartbeat', async () => {
    const { webs, lb, clock } = await runningPool();
    for (let day = 1; day <= 8; day += 1) {
      clock.offset += DAY - 60;
      for (const web of webs.slice(1)) await web.poll();
      expect(await lb.poll()).toBe(day < 8 ? 'unchanged' : 'applied');
    }
    expect(lb.collected()).toEqual(POOL.slice(1));
    await webs[0].poll();
    expect(await lb.poll()).toBe('applied');
    expect(lb.collected()).toEqual(POOL);
  });

  test('keeps senders that expire one by one after they all fell silent, until --force', async () => {
    const { webs, lb, clock } = await runningPool();
    for (const web of webs) {
      clock.offset += 3600;
      await web.poll();
    }
    clock.offset += 7 * DAY - 3 * 3600;
    for (let run = 0; run < 3; run += 1) {
      clock.offset += 3660;
      expect(await lb.apply()).toMatchObject({ exitCode: 0 });
      expect(lb.collected()).toEqual(POOL);
      expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*more than half are silent/)]);
    }
    await lb.apply({ force: true });
    expect(lb.collected()).toEqual([]);
  });
});

describe('the roster', () => {
  test('drops a removed sender at once, on a pinned node too, and with the shared folder out of reach', async () => {
    const { lb, publish, enrolment } = await runningPool();
    await pinNode(lb, undefined);
    await publish({
      'pupistry/nodes/web1': null,
      ...enrolment('web2', { role: 'db' }),
      'release.txt': 'new',
    });
    lb.failRequests(/ shared/, DOWN);
    expect(await lb.poll()).toBe('applied');
    expect(lb.puppet.applied.at(-1)).toBe('code');
    expect(lb.collected()).toEqual([POOL[2]]);
  });

  test('a new key starts a new sequence, and the old key counts no more', async () => {
    const { lb, keys, publish, enrolment, send } = await runningPool();
    keys.old = keys.web1;
    keys.web1 = sshKey();
    await send('web1', sending(member('web1', { ip: '10.1.1.1' })), { sequence: 1 });
    await lb.poll();
    expect(lb.collected()).toEqual(POOL);
    await publish(enrolment('web1'));
    expect(await lb.poll()).toBe('applied');
    await send('web1', sending(member('web1', { ip: '6.6.6.6' })), {}, 'old');
    expect(await lb.poll()).toBe('unchanged');
    expect(lb.collected()[0]).toBe('web1 10.1.1.1');
  });

  test('a withdrawal keeps an older object out', async () => {
    const { lb, site, store, keyOf, send } = await runningPool();
    const old = await site.read(keyOf('web1'));
    await send('web1', null);
    expect(await lb.poll()).toBe('applied');
    await store.remove(keyOf('web1'));
    await lb.poll();
    await store.write(keyOf('web1'), old);
    await lb.apply();
    expect(lb.collected()).toEqual(POOL.slice(1));
  });

  test('without sharing.yaml Puppet gets no exchange', async () => {
    const { lb, publish } = await runningPool();
    await publish({ 'pupistry/sharing.yaml': null });
    expect(await lb.poll()).toBe('applied');
    expect(lb.puppet.base.requests.at(-1)?.exchange).toBeUndefined();
  });
});

describe('new data that does not compile', () => {
  test("gives way to that sender's last good data, and holds up no other's", async () => {
    const { lb, send, clock } = await runningPool();
    await send('web1', sending(member('web1', { ip: '10.1.1.1' })));
    await send('web2', sending(member('web2', { port: 666 })));
    await send('web3', null);
    expect(await lb.apply({ minimal: true })).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(lb.collected()).toEqual(['web1 10.1.1.1', POOL[1]]);
    expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*sender web2.*does not compile/)]);

    const { probes } = lb.puppet;
    await lb.apply();
    expect(await lb.poll()).toBe('unchanged');
    expect(lb.puppet.probes).toBe(probes);
    clock.offset += 3600;
    expect([await lb.poll(), await lb.poll()]).toEqual(['applied', 'unchanged']);
    expect(lb.puppet.probes).toBeGreaterThan(probes);
    expect(lb.collected()).toEqual(['web1 10.1.1.1', POOL[1]]);

    await send('web2', sending(member('web2', { port: 80 })));
    expect(await lb.poll()).toBe('applied');
    expect(lb.collected()[1]).toBe('web2 80');
    expect(await lb.notices()).toEqual([]);
  });

  test('cannot fail the release that first collects it', async () => {
    const { node, send, publish } = await runningPool();
    const lb = node('lb1', { rollback_on_failure: true });
    await send('web2', sending(member('web2', { port: 666 })));
    lb.puppet.collectors = [];
    await lb.apply();
    lb.puppet.collectors = [['Member', null]];
    await publish({ 'release.txt': 'collects' });
    expect(await lb.apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(lb.collected()).toEqual([POOL[0], POOL[2]]);
  });

  test('is found when a later manifest collects it', async () => {
    const { node, send } = await runningPool({ files: { 'a.pp': '', 'b.pp': '' } });
    const lb = node('lb1');
    await send('web2', sending(member('web2', { port: 666 })));
    const runPuppet: PuppetRunner = (request) =>
      (request.manifest === 'a.pp' ? lb.puppet.base : lb.puppet).run(request);
    expect(await lb.apply({ runPuppet, manifests: ['a.pp', 'b.pp'] })).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual([POOL[0], POOL[2]]);
    expect(lb.puppet.applied).toHaveLength(2);
  });

  test('is not proved by a run that never got it, and the sender that makes way is not blamed', async () => {
    const { lb, send } = await runningPool({ rules: RULES.replace("'%{node}'", 'word') });
    await send('web1', sending(member('web1'), member('web3', { port: 666 })));
    await lb.apply();
    await send('web3', sending(member('renamed', { port: 3 })));
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual([POOL[0], POOL[1], 'renamed 3']);
    expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*sender web1.*does not compile/)]);
  });

  test('is not blamed for a failure that passes, nor for what the rule sets', async () => {
    const { lb, send, publish } = await runningPool();
    await send('web1', sending(member('web1', { ip: '10.1.1.1' })));
    let runs = 0;
    const runPuppet: PuppetRunner = async (request) => {
      const result = await lb.puppet.run(request);
      return (runs += 1) === 1 ? { ...result, failure: 'No DNS.', uncompiled: true } : result;
    };
    expect(await lb.apply({ runPuppet })).toMatchObject({ exitCode: 0 });
    expect([lb.collected()[0], ...(await lb.notices())]).toEqual(['web1 10.1.1.1']);
    await publish({ 'pupistry/sharing.yaml': `${RULES}  set: { port: 666 }\n` });
    expect(await lb.apply()).toMatchObject({ exitCode: 4 });
  });

  test('that compiles and then fails is given up too, and whoever failed with it gets a run of its own', async () => {
    const { lb, send, clock } = await runningPool();
    await send('web1', sending(member('web1', { port: 777 })));
    await send('web2', sending(member('web2', { port: 80 })));
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
    clock.offset += 3600;
    await send('web1', sending(member('web1', { ip: '::1', port: 777 })));
    expect([await lb.poll(), await lb.poll(), await lb.poll()]).toEqual(['applied', 'applied', 'unchanged']);
    expect(lb.collected()).toEqual([POOL[0], 'web2 80', POOL[2]]);
    expect(await lb.notices()).toEqual([expect.stringMatching(/^!.*sender web1.*fails when it is applied/)]);
  });

  test('is not blamed for new code that fails on all of it, which would empty the pool', async () => {
    const { lb, send, publish } = await runningPool();
    await send('web1', sending(member('web1', { port: 80 })));
    await send('web2', sending({ ...member('web2', { port: 666 }), tags: ['green'] }));
    await send('web3', sending(member('web3', { port: 80 })));
    lb.puppet.collectors = [['Member', ['tag', '==', 'member']]];
    await lb.apply();
    const before = lb.collected();
    await publish({ 'release.txt': 'green' });
    lb.puppet.collectors = [['Member', ['tag', '==', 'green']]];
    expect(await lb.apply()).toMatchObject({ exitCode: 4 });
    expect(lb.logged()).toContain('It fails on the data of web2');
    await publish({ 'pupistry/sharing.yaml': `${RULES}  set: { port: 666 }\n` });
    lb.puppet.collectors = [['Member', ['title', '==', 'web3']]];
    expect(await lb.apply()).toMatchObject({ exitCode: 4 });
    expect(lb.collected()).toEqual(before);
  });

  test.each<[string, string, object, (exchange: Exchange) => unknown]>([
    [
      'a tag that most senders lack',
      'tag: svc\n  value: port',
      { values: ['80'] },
      ({ tags, lookedUp }) => (lookedUp?.('svc'), tags.svc ?? []),
    ],
    [
      'a query that most senders do not match',
      'facts: { port: port }',
      { facts: { port: 80 } },
      (exchange) => exchange.query('inventory[certname] { facts.port = 80 }'),
    ],
    [
      'a query that only counts',
      'facts: { port: port }',
      { facts: { port: 80 } },
      async (exchange) =>
        (await exchange.query('inventory[count()] { facts.port = 80 }')).filter(({ count }) => count > 0),
    ],
    [
      'a collector that its own export matches',
      'type: Member\n  allow: { ip: ip }',
      {},
      (exchange) => exchange.collect('Member', null),
    ],
  ])('is not blamed for new code that fails on all of %s', async (_, rule, content, ask) => {
    const { node, send } = await sharingSite({ rules: `members:\n  ${rule}\n` });
    for (const name of ['web1', 'web2']) await send(name, { ...sending(member(name)), ...content });
    await send('lb1', sending(member('lb1')));
    const lb = node('lb1');
    const runPuppet: PuppetRunner = async (request) => {
      const result = await lb.puppet.base.run(request);
      const { length } = (await ask(request.exchange!)) as unknown[];
      return length > 0 ? { ...result, failure: 'A typo.', uncompiled: true } : result;
    };
    expect(await lb.apply({ runPuppet })).toMatchObject({ exitCode: 4 });
    expect(lb.logged()).toContain('It fails on the data of web1, web2');
  });

  test('is not blamed for new code that fails on one sender after another', async () => {
    const { node, send } = await sharingSite();
    for (const name of ['web1', 'web2']) await send(name, sending(member(name, { port: 777 })));
    const lb = node('lb1');
    const runPuppet: PuppetRunner = async (request) => {
      const result = await lb.puppet.run(request);
      return { ...result, failed: result.failed.slice(0, 1) };
    };
    for (let run = 0; run < 2; run += 1) expect(await lb.apply({ runPuppet })).toMatchObject({ exitCode: 4 });
  });

  test('cannot fail a release through a collector that had nothing before it', async () => {
    const { lb, send, publish } = await runningPool();
    lb.puppet.collectors = ['member', 'spare'].map((tag) => ['Member', ['tag', '==', tag]]);
    await send('web2', sending({ ...member('web2', { port: 666 }), tags: ['spare'] }));
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    await publish({ 'release.txt': 'unrelated' });
    expect(await lb.apply()).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
  });

  test('is found when it fails under a title that the report cuts short, or only once another is mended', async () => {
    const { lb, send } = await runningPool({ rules: RULES.replace("'%{node}'", "'%{node}*'") });
    await send('web1', sending(member('web1'.padEnd(300, 'x'), { port: 777 })));
    await send('web2', sending(member('web2', { port: 777 })));
    // Puppet skips what comes after a resource that failed.
    const runPuppet: PuppetRunner = async (request) => {
      const { failed, ...result } = await lb.puppet.run(request);
      const bad = failed.slice(0, 1).map((name) => name.replace(/^(.{197}).{4,}/, '$1...'));
      return { ...result, failed: bad.includes('Member[web1]') ? failed.slice(1, 2) : bad };
    };
    expect(await lb.apply({ runPuppet })).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
  });

  test('is found when only its tags are new', async () => {
    const { lb, send } = await runningPool();
    await send('web1', sending({ ...member('web1'), tags: ['bad'] }));
    const runPuppet: PuppetRunner = async (request) => {
      const result = await lb.puppet.run(request);
      const isBad = request.exchange!.collect('Member', ['tag', '==', 'bad']).length > 0;
      return isBad ? { ...result, failure: 'A cycle.', uncompiled: true } : result;
    };
    expect(await lb.apply({ runPuppet })).toMatchObject({ exitCode: 0 });
    expect(lb.collected()).toEqual(POOL);
  });

  test('is not blamed for a fault of the code', async () => {
    const { lb, send } = await runningPool();
    await send('web1', sending(member('web1', { ip: '10.1.1.1' })));
    const broken = {
      failure: 'Syntax.',
      uncompiled: true as const,
      noop: false,
      counts: null,
      changed: [],
      failed: [],
    };
    const result = await lb.apply({
      runPuppet: async ({ exchange }) => (exchange!.collect('Member', null), broken),
    });
    expect(result).toMatchObject({ outcome: 'failed', exitCode: 4 });
    expect(await lb.notices()).toEqual([]);
    await lb.poll();
    expect(lb.collected()[0]).toBe('web1 10.1.1.1');
  });
});

describe('a group', () => {
  const files = (fleet: Awaited<ReturnType<typeof sharingSite>>, max: number) =>
    fleet.enrolment('@pool', { role: 'web', pupistry: { members: 'web*', max } });

  test('speaks only within its pattern and its cap, and never for an enrolled node', async () => {
    const fleet = await runningPool();
    const { lb, send, publish, node } = fleet;
    await publish(files(fleet, 2));
    for (const name of ['web7', 'web8']) await node(name, { hieracrypt_group: 'pool' }).apply();
    await lb.poll();
    for (const name of ['web0', 'github.com', 'web1'])
      await send(name, sending(member(name, { ip: '6.6.6.6' })), {}, '@pool');
    await lb.apply();
    expect(lb.collected()).toEqual([...POOL, 'web7 10.0.0.7', 'web8 10.0.0.8']);
    expect(await lb.notices()).toEqual([
      expect.stringContaining('1 sender (web0): not read, because their group is full'),
      expect.stringContaining('web1 has a node file, so group pool cannot speak for it'),
    ]);

    await send('web7', null, {}, '@pool');
    await lb.poll();
    expect(lb.collected()).toEqual(['web0 6.6.6.6', ...POOL, 'web8 10.0.0.8']);
  });

  test("loses its stolen key's members an hour after a new one is enrolled, and makes room at once", async () => {
    const fleet = await sharingSite({ names: ['lb1'] });
    const { send, publish, node, keys, clock } = fleet;
    const lb = node('lb1');
    await publish(files(fleet, 2));
    for (const name of ['web8', 'web9']) await send(name, sending(member(name)), {}, '@pool');
    await lb.apply();
    keys['@pool'] = sshKey();
    await publish(files(fleet, 2));
    await node('web7', { hieracrypt_group: 'pool' }).apply();
    await lb.poll();
    expect(lb.collected()).toHaveLength(3);
    clock.offset += 3600;
    await lb.poll();
    expect(lb.collected()).toEqual(['web7 10.0.0.7']);
  });

  test("cannot take a node's certname, nor its title by a name that spells it", async () => {
    const fleet = await sharingSite({ rules: RULES.replace("'%{node}'", "['%{certname}', '%{node}_rsa']") });
    const { send, publish, node, enrolment } = fleet;
    await publish({ ...files(fleet, 5), ...enrolment('db1', { clientcert: 'web.example.com' }) });
    for (const name of ['web.example.com', 'web1_rsa'])
      await send(name, sending(member(name, { port: 6 })), {}, '@pool');
    const lb = node('lb1');
    await lb.apply();
    await send('web1', sending(member('web1_rsa', { port: 1 })));
    await lb.apply();
    expect(lb.collected()).toEqual(['web1_rsa 1']);
  });

  test('is named when no member has published, and its withdrawals neither hide a member nor pile up', async () => {
    const fleet = await sharingSite({ names: ['lb1'] });
    const { send, publish, node, clock } = fleet;
    await publish(files(fleet, 1));
    const lb = node('lb1');
    await lb.apply();
    expect(await lb.notices()).toEqual([
      expect.stringContaining('group pool: no member has anything published'),
    ]);
    await send('web0', sending(member('web0')), {}, '@pool');
    for (let n = 1; n < 10; n += 1) await send(`web${n}`, null, { expires: '9999-01-01T00:00:00Z' }, '@pool');
    await lb.poll();
    expect(lb.collected()).toEqual(['web0 10.0.0.1']);
    clock.offset += 3 * DAY;
    await lb.poll();
    const copies = readFileSync(
      join(lb.settings.agent.puppetcode, '.pupistry/sharing/copies.master.members.json'),
    );
    expect(JSON.parse(String(copies)).entries).toHaveLength(1);
  });

  test('tells a member whose name is outside the pattern', async () => {
    const fleet = await sharingSite();
    await fleet.publish(files(fleet, 2));
    const stray = fleet.node('ip-10-0-0-1', { hieracrypt_group: 'pool' });
    await stray.apply();
    expect(stray.logged()).toContain('the members of group pool are named web*, and ip-10-0-0-1 is not');
  });
});

test("a group's members fill only their own room", async () => {
  const { node, send, enrolment, publish } = await sharingSite({ names: ['lb1', 'web1'] });
  const groups = Array.from({ length: 64 }, (_, n) => enrolment(`@pool${n}`, { role: 'web' }));
  await publish(Object.assign({}, ...groups));
  const padded = (text: string) => ({ content: JSON.stringify({ padding: text }) });
  for (const n of [1, 2, 3, 4, 5]) await send(`pool0-${n}`, {}, padded('a'.repeat(95_000)), '@pool0');
  await send('pool1-1', {}, padded('a'.repeat(95_000)), '@pool1');
  await send('pool2-1', {}, padded('€'.repeat(40_000)), '@pool2');
  const lb = node('lb1');
  for (const each of [node('web1'), lb]) await each.apply();
  expect(lb.collected()).toEqual([POOL[0]]);
  expect((await lb.notices()).filter((notice) => notice.includes('its object'))).toEqual([
    expect.stringMatching(/pool0-.*its group together send more than 384/),
    expect.stringMatching(/pool2-1.*too large/),
  ]);
});

test("another group's key does not let a withdrawn object be put back", async () => {
  const { node, send, clock, store, keyOf, publish, enrolment } = await sharingSite({
    names: ['lb1', '@web'],
  });
  await publish(enrolment('@web2', { pupistry: { members: 'web-*' } }));
  const lb = node('lb1');
  for (const each of [node('web-1', { hieracrypt_group: 'web' }), lb]) await each.apply();
  const { bytes } = await store.read(keyOf('web-1'), { maxBytes: 1e6 });
  clock.offset += 60;
  for (const [group, changes] of [
    ['@web', {}],
    ['@web2', {}],
    ['@web2', { signed: '2020-01-01T00:00:00Z' }],
  ]) {
    await send('web-1', null, changes, group);
    await lb.apply();
    await store.write(keyOf('web-1'), bytes);
    await lb.apply();
    expect(lb.collected()).toEqual([]);
  }
});

test('thousands of facts that the rule does not list make only a few notices', async () => {
  const rules = 'members:\n  from: { role: web }\n  to: { role: lb }\n  facts: { networking.ip: ip }\n';
  const { node, send } = await sharingSite({ names: ['lb1', 'web1'], rules });
  await send('web1', { facts: Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`f${n}`, 1])) });
  const lb = node('lb1');
  await lb.apply();
  expect((await lb.notices()).filter((notice) => notice.includes('not listed'))).toHaveLength(20);
});
