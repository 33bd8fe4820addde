import { describe, expect, test } from '@jest/globals';
import { describeResult, describeStatus } from '../../src/agent/describe.js';
import { pinNode } from '../../src/agent/pin.js';
import { checkSlots } from '../../src/doctor/store-access.js';
import { exitCodeOfCheck } from '../../src/fleet/check.js';
import { describeFleet } from '../../src/fleet/describe.js';
import { forgetNodes } from '../../src/fleet/forget.js';
import { renderPage } from '../../src/fleet/page.js';
import { surveyFleet } from '../../src/fleet/survey.js';
import { waitForFleet } from '../../src/fleet/wait.js';
import { openStore } from '../../src/store/open.js';
import { readSlots } from '../../src/store/slots.js';
import { testContext } from '../support/context.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { Killed, dyingAfter } from '../support/intercept.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { type StoreKind, sharedMinio } from '../support/stores.js';
import { MINIMAL, startLoop } from './daemon/support.js';
import { asNode } from './support.js';

const ONE = { group: 'web', max: 1 };

/** Two nodes with one slot between them, both on the release "one". */
async function pair(agent: Record<string, unknown> = {}, kind: StoreKind = 'directory') {
  const site = await newSite(kind, { agent: { slots: ONE, reports: true, ...agent } });
  const node = (name: string, own = {}) => asNode(site.node({ agent: { node_name: name, ...own } }));
  const [a, b] = [node('a'), node('b')];
  const { version } = await site.publish('one');
  for (const each of [a, b]) await each.apply();
  const holders = async () => (await readSlots(site.store, 'web')).holders.map((holder) => holder.node);
  return { site, node, a, b, holders, first: version };
}

/** The same, after "bad" has failed on a. */
async function stuck(agent?: Record<string, unknown>) {
  const made = await pair(agent);
  const { version } = await made.site.publish('bad');
  expect((await made.a.apply()).exitCode).toBe(4);
  return { ...made, bad: version };
}

test('a bad release stops at the holder, the others go on with the old one, and a new release gets through', async () => {
  const { site, a, b, holders, bad } = await stuck();
  const result = await b.apply();
  expect(result).toMatchObject({ outcome: 'applied', exitCode: 0, waiting: { group: 'web', version: bad } });
  expect(describeResult(result)).toContain('waits for a slot of group web');
  expect(b.logged()).toMatch(/Waiting for a slot of group web .* Held by a\./);
  expect(describeStatus(await b.status(), new Date())).toMatch(/Waiting .*slot of group web/);
  expect((await a.status()).slot).toEqual({ group: 'web' });
  expect(await b.apply({ minimal: true })).toMatchObject({ outcome: 'unchanged', exitCode: 0 });
  await b.apply({ force: true });
  expect([b.installed(), b.puppet.applied]).toEqual(['one', ['one', 'one', 'one']]);

  await site.publish('two');
  expect((await b.apply({ minimal: true })).waiting).toBeDefined();
  await a.apply();
  b.puppet.during = async () =>
    expect((await surveyFleet(site.main)).nodes[1]).toMatchObject({ reason: 'running', waiting: undefined });
  await b.apply();
  expect([a.installed(), b.installed(), await holders()]).toEqual(['two', 'two', []]);
  expect(await b.status()).toMatchObject({ slot: null, waiting: null });
});

test('a noop run takes no slot, and the release that it installs does not get past the next run', async () => {
  const { b, holders } = await stuck();
  await b.apply({ noop: true });
  expect((await b.apply()).waiting).toBeDefined();
  await b.apply({ puppetArgs: ['--tags=x'] });
  expect(b.puppet.applied).toEqual(['one', 'bad (noop)', 'one', 'one']);
  expect([b.installed(), await holders()]).toEqual(['one', ['a']]);
});

test('a one-off run, a cancelled one and an unhealthy one keep the slot', async () => {
  const health = ['sh', '-c', '! grep -q sick release.txt'];
  const { site, a, holders } = await pair({ health_command: health });
  await site.publish('two');
  expect(await a.apply({ puppetArgs: ['--tags=x'] })).toMatchObject({ oneOff: true });
  expect(await holders()).toEqual(['a']);
  await a.apply({
    runPuppet: async (request) => ({
      ...(await a.puppet.run(request)),
      failure: 'Cancelled.',
      interrupted: true,
    }),
  });
  expect(await holders()).toEqual(['a']);
  await site.publish('sick');
  expect((await a.apply()).exitCode).toBe(4);
  expect(await holders()).toEqual(['a']);
  await site.publish('three');
  await a.apply();
  expect(await holders()).toEqual([]);
});

test("a node that rolls back keeps its slot until it has proved the channel's release", async () => {
  const { site, a, holders } = await stuck({ rollback_on_failure: true, health_command: ['true'] });
  expect(await a.apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
  await site.publish(environmentsSaying({ master: 'bad', other: 'x' }));
  await a.apply();
  await a.apply({ environment: 'other' });
  expect(await holders()).toEqual(['a']);
  await a.apply();
  await site.publish('one');
  const before = a.logged().length;
  expect(await a.apply({ minimal: true })).toMatchObject({ outcome: 'applied' });
  expect(a.logged().slice(before)).toContain('Running the health command');
  expect(await holders()).toEqual([]);
});

test('a pin neither frees a slot nor gets round one', async () => {
  const { a, b, holders, first, bad } = await stuck();
  await pinNode(a, first);
  expect(await a.apply()).toMatchObject({ exitCode: 0, version: first });
  await b.apply({ noop: true });
  await b.apply();
  await pinNode(b, bad);
  expect((await b.apply()).waiting).toBeDefined();
  expect([b.puppet.applied.includes('bad'), await holders()]).toEqual([false, ['a']]);
});

test('a release that changes nothing in the environment needs no slot, and nor does one that waives them', async () => {
  const { site, b, holders } = await stuck();
  const { version } = await site.publish(environmentsSaying({ master: 'one', other: 'x' }));
  await b.apply({ minimal: true });
  expect(await b.status()).toMatchObject({ applied: { version }, waiting: null });
  await site.publish('two', { ignoreSlots: true });
  await b.apply();
  expect([b.installed(), await holders()]).toEqual(['two', ['a']]);
  await site.publish('three');
  expect((await b.apply()).waiting).toBeDefined();
});

test('a new node waits too, even with the name of the holder or a higher max', async () => {
  const { node } = await stuck();
  const [twin, eager] = [node('a'), node('c', { slots: { group: 'web', max: 5 } })];
  for (const each of [twin, eager]) {
    expect(await each.apply()).toMatchObject({ outcome: 'busy', exitCode: 0, waiting: { group: 'web' } });
    expect([each.installed(), each.puppet.applied]).toEqual([null, []]);
  }
  expect(twin.logged()).toContain('That a is another machine');
  expect(eager.logged()).toContain('the lowest counts');
  expect((await node('d', { slots: { group: 'db', max: 1 } }).apply()).exitCode).toBe(4);
});

test('a node whose puppet.conf asks for noop gives its slot back', async () => {
  const { site, a, holders } = await pair();
  await site.publish('two');
  await a.apply({ runPuppet: (request) => a.puppet.run({ ...request, noop: true }) });
  expect(await holders()).toEqual([]);
});

test('a node that dies before any one of its writes carries on, and leaves no slot behind', async () => {
  const { site, a, holders } = await pair({ reports: false });
  for (let writes = 0, died = true; died; writes += 1) {
    await site.publish(`release ${writes}`);
    died = await a.apply({ store: dyingAfter(site.store, writes) }).then(
      () => false,
      (error) => error instanceof Killed || Promise.reject(error),
    );
    expect(await a.apply({ minimal: true })).toMatchObject({ exitCode: 0 });
    expect([a.installed(), await holders()]).toEqual([`release ${writes}`, []]);
  }
});

test('fleet shows who holds and who waits, the gate waits, and --forget frees the slot', async () => {
  const { site, a, b, holders, bad } = await stuck();
  await b.apply();
  const view = await surveyFleet(site.main);
  expect(view.slots).toMatchObject([
    { group: 'web', max: 1, holders: [{ node: 'a', version: bad, state: 'failed' }], waiting: ['b'] },
  ]);
  expect(view.nodes[1]).toMatchObject({ state: 'behind', reason: 'slot', progress: 'pending' });
  for (const text of [describeFleet(view), await renderPage(view)])
    expect(text).toMatch(/Slots of group web: 1 of 1 held, by a .*failed\)\. 1 node waiting: b\./);
  expect((await waitForFleet(site.main, { timeoutSeconds: 0, tolerate: '1' })).wait.outcome).toBe('timeout');

  await forgetNodes(site.main, { names: ['a'], dryRun: true });
  await forgetNodes(site.main, { names: [], olderThanSeconds: -60 });
  expect(await holders()).toEqual(['a']);
  expect(await forgetNodes(site.main, { names: ['a'] })).toMatchObject({
    freed: [{ node: 'a' }],
    unknown: [],
  });
  await b.apply();
  // It has begun on the release, so it neither tries again nor goes back.
  expect(await a.apply()).toMatchObject({ outcome: 'busy' });
  expect([a.puppet.applied, await holders(), (await a.status()).slot]).toEqual([['one', 'bad'], ['b'], null]);
});

test('a slot object that cannot be read admits nobody, and is left as it is', async () => {
  const { site, a } = await pair();
  await site.publish('two');
  const holder = { node: '\u001b[2J<b>', id: '0'.repeat(32), max: 1, version: null, since: '' };
  for (const text of [
    '{',
    '{"format":2}',
    ' '.repeat(600_000),
    JSON.stringify({ format: 1, holders: [holder] }),
  ]) {
    await site.store.write('slots/web.json', Buffer.from(text));
    expect(await a.apply()).toMatchObject({ exitCode: 1, error: expect.stringContaining('slots/web.json') });
    expect([a.installed(), String(await site.read('slots/web.json'))]).toEqual(['one', text]);
    const view = await surveyFleet(site.main);
    expect(describeFleet(view)).toMatch(/Slots of group web: .*slots\/web.json/);
    expect(describeFleet(view)).not.toContain('\u001b');
    expect(exitCodeOfCheck({ ...view, nodes: view.nodes.slice(1) })).toBe(1);
  }
});

test('a waiting daemon starts no worker until there is room, and then does at its next poll', async () => {
  const { site, a, node } = await stuck({ ...MINIMAL, reports: false });
  const daemon = await startLoop(node('c'));
  await site.publish('bad again');
  await daemon.tick();
  const jobs = daemon.jobs.length;
  await a.apply();
  await daemon.tick(5);
  expect([daemon.jobs.length, daemon.puppet.applied]).toEqual([jobs, []]);
  await site.publish('two');
  await daemon.tick(2);
  await a.apply();
  await daemon.tick();
  expect(daemon.puppet.applied).toEqual(['two']);
});

test.each([{ group: 'web' }, { group: '../x', max: 1 }, { group: 'web', max: 0 }, 'web', { ...ONE, min: 1 }])(
  'agent.slots: %j is refused',
  (slots) => expect(() => testContext({ agent: { slots } })).toThrow(/agent\.slots/),
);

describe('with MinIO', () => {
  async function behindProxy() {
    const { site, holders } = await pair({ reports: false }, 'minio');
    const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
    const node = asNode(site.node({ general: { s3_endpoint: proxy.url }, agent: { node_name: 'c' } }));
    const store = await openStore(node, 'node', { retryPausesSeconds: [0] });
    await node.apply({ store });
    await site.publish('two');
    const apply = () => node.apply({ store, minimal: true }).finally(() => store.close());
    const examine = () =>
      checkSlots({ ...node, now: () => new Date() } as never, store, ONE).finally(() => store.close());
    return { proxy, node, apply, examine, holders };
  }
  const WRITE = { method: 'PUT', path: 'slots/web.json' };

  test('a write whose reply is lost is found', async () => {
    const { proxy, node, apply, holders } = await behindProxy();
    proxy.inject({ kind: 'lose-reply' }, WRITE);
    node.puppet.during = async () => expect(await holders()).toEqual(['c']);
    expect(await apply()).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect([node.installed(), await holders()]).toEqual(['two', []]);
  });

  test('a store that ignores or rejects conditions, or is down, admits nobody, and doctor says so', async () => {
    const { proxy, node, apply, examine, holders } = await behindProxy();
    expect((await examine()).message).toContain('honours');
    const headers = (sent: object) => 'if-match' in sent || 'if-none-match' in sent;
    for (const [fault, scope, words] of [
      [{ kind: 'strip-conditions' }, {}, 'ignores conditional writes'],
      [
        { kind: 'status', status: 501, code: 'NotImplemented' },
        { method: 'PUT', headers },
        'ignores conditional writes',
      ],
      [{ kind: 'cut' }, { path: 'slots/' }, 'slots/web.json'],
    ] as const) {
      proxy.reset();
      proxy.inject(fault, scope);
      expect(await apply()).toMatchObject({ exitCode: 1, error: expect.stringContaining(words) });
      await expect(examine()).rejects.toThrow(words);
      expect([node.installed(), await holders()]).toEqual(['one', []]);
    }
  });

  test('a slot that cannot be given back is an error, and goes back later without Puppet', async () => {
    const { proxy, node, apply, holders } = await behindProxy();
    node.puppet.during = () => proxy.inject({ kind: 'cut' }, WRITE);
    const result = await apply();
    expect(result).toMatchObject({ exitCode: 1, error: expect.stringContaining('Cannot give back') });
    expect(describeResult(result)).not.toContain('not updated');
    proxy.reset();
    expect(await apply()).toMatchObject({ outcome: 'unchanged', exitCode: 0 });
    expect(await holders()).toEqual([]);
  });
});
