// Signed reports through the ordinary events of a fleet's life, and the gate where it cannot see every key.
import { chmodSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { nodeHome } from '../../src/agent/home.js';
import { pinNode } from '../../src/agent/pin.js';
import { forgetNodes } from '../../src/fleet/forget.js';
import { writePage } from '../../src/fleet/page.js';
import { surveyFleet } from '../../src/fleet/survey.js';
import type { Member } from '../../src/format/roster.js';
import { requestRun } from '../../src/release/request-run.js';
import { AccessDeniedError } from '../../src/store/store.js';
import { scratch } from '../support/scratch.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';
import { enrolling, newHostKey, nodeMember, stripped, verdicts } from './enrolled.js';
import { storeWith } from './support.js';

const STRICT = { require_verified_reports: true };
let keys: Record<string, ReturnType<typeof newHostKey>>;
let [a, b]: Member[] = [];

beforeAll(() => {
  keys = { a: newHostKey(), b: newHostKey(), other: newHostKey() };
  [a, b] = [nodeMember('a', keys.a), nodeMember('b', keys.b)];
});

describe('an honest node is not called forged', () => {
  test('when a rollout that enrolled it is followed by one that leaves it out', async () => {
    const fleet = await clockedFleet('one');
    const node = await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.publish(enrolling('two', [a, b]), { rollout: '100' });
    await node.run('succeed');
    expect(await verdicts(fleet.operator)).toEqual({ a: 'verified' });
    await fleet.publish(enrolling('three', [a, b]), { nodes: ['b'] });
    await node.run('succeed');
    expect((await node.report()).installed).toBe(fleet.first);
    expect(await verdicts(fleet.operator)).toEqual({ a: 'verified' });
  });

  test('when it moves to an environment that does not enrol it', async () => {
    const fleet = await clockedFleet({ ...enrolling('one', [a]), ...environmentsSaying({ other: 'one' }) });
    const node = await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.look();
    node.settings.agent.environment = 'other';
    await node.run('succeed');
    expect(await verdicts(fleet.operator)).toEqual({
      a: 'it is not enrolled in environment other of channel latest',
    });
  });

  test('when it is removed, and a branch still has the key that it had before', async () => {
    const stale = enrolling('stale', [nodeMember('b', keys.other)], { name: 'stale' });
    const fleet = await clockedFleet({ ...enrolling('one', [a, b]), ...stale });
    await fleet.join('b', 'daemon', { host_key: keys.b.file });
    await fleet.look();
    await fleet.publish({ ...enrolling('one', [a]), ...stale });
    expect(await verdicts(fleet.operator)).toEqual({
      b: 'it is not enrolled in environment master of channel latest',
    });
  });

  test('when it runs another environment or channel by hand before its own has enrolled it', async () => {
    const other = environmentsSaying({ other: 'one' });
    const fleet = await clockedFleet({ ...environmentsSaying({ master: 'one' }), ...other });
    const node = await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.publish(enrolling('one', [a]), { channel: 'side' });
    await node.run('succeed', { channel: 'side' });
    expect(await node.report()).toMatchObject({ channel: 'side', usualChannel: 'latest' });
    expect((await verdicts(fleet.operator)).a).not.toBe('forged');

    const second = await fleet.join('b', 'daemon', { host_key: keys.b.file });
    await fleet.publish({ ...enrolling('two', [b]), ...other });
    await second.run('succeed', { environment: 'other' });
    expect(await second.report()).toMatchObject({ environment: 'other', awayFrom: 'master' });
    expect((await verdicts(fleet.operator)).b).not.toBe('forged');
  });

  test.each([false, true])('when an older agent installed its release (disabled: %s)', async (isDisabled) => {
    const fleet = await clockedFleet(enrolling('one', [a]));
    const node = await fleet.join('a', 'old', { host_key: keys.a.file });
    const { directory, rosters } = nodeHome(node.settings.agent.puppetcode);
    const file = join(directory, 'state.json');
    const older = JSON.parse(readFileSync(file, 'utf8'), (key, value) =>
      ['roster', 'newestRoster', 'origin'].includes(key) ? undefined : value,
    );
    writeFileSync(file, JSON.stringify(older));
    for (const path of [rosters, join(directory, 'last-report.json')]) rmSync(path, { recursive: true });
    if (isDisabled) await disableNode(node, { reason: 'upgrading' });
    await node.apply({ store: fleet.operator.store, now: fleet.now, daemon: true });
    expect((await verdicts(fleet.operator)).a).toMatch(isDisabled ? /verified|has yet to/ : /verified/);
  });
});

describe('with build.require_verified_reports, a failure is not hidden', () => {
  test("by a branch's key, where the node is the only one of its environment", async () => {
    const release = (text: string) => ({
      ...enrolling(text, [a]),
      ...enrolling(text, [b], { name: 'db' }),
      ...enrolling(text, [nodeMember('b', keys.other)], { name: 'mine' }),
    });
    const fleet = await clockedFleet(release('one'));
    await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await (await fleet.join('b', 'daemon', { host_key: keys.b.file, environment: 'db' })).run('fail');
    await fleet.join('b', 'daemon', { host_key: keys.other.file, environment: 'mine' });
    expect(await fleet.look({}, fleet.another(STRICT))).toMatchObject({
      outcome: 'timeout',
      text: expect.stringContaining('environment db of channel latest enrols b with another key'),
    });
  });

  test('by a report under the same name in capitals, which a rollout does not reach', async () => {
    const fleet = await clockedFleet(enrolling('one', [a, b]));
    const first = await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.publish(enrolling('two', [a, b]), { nodes: ['a', 'b'] });
    await first.run('succeed');
    await fleet.garble('B');
    expect(await fleet.look({}, fleet.another(STRICT))).toMatchObject({
      outcome: 'timeout',
      text: expect.stringContaining('b: missing'),
    });
  });
});

describe('a release that cannot be read', () => {
  /** As a workstation that may not read what `isClosed` names. */
  const closing = (context, isClosed: (key: string) => boolean) => {
    const read = async (key, options) => {
      if (isClosed(key)) throw new AccessDeniedError(`${key} is closed.`);
      return context.store.read(key, options);
    };
    return { ...context, store: storeWith(context.store, { read }) };
  };

  test('does not make a workstation believe an unsigned report of a node that it has seen sign', async () => {
    const fleet = await clockedFleet(enrolling('one', [a]));
    await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.look();
    await fleet.put('a', stripped(await fleet.site.read('reports/a.json')));
    const isIndex = (key: string) => !/^(reports|channels)\//.test(key);
    await expect(fleet.look({}, closing(fleet.another(STRICT), isIndex))).rejects.toThrow('cannot be read');
    const blind = closing(fleet.operator, isIndex);
    expect(await fleet.look({}, blind)).toMatchObject({
      outcome: 'timeout',
      text: expect.stringContaining('cannot be read, so nothing can verify it'),
    });
  });

  test('is an error under build.require_verified_reports, since it may enrol a node that has failed', async () => {
    const release = (text: string, members: Member[]) => ({
      ...enrolling(text, [a]),
      ...enrolling(text, members, { name: 'db' }),
    });
    const fleet = await clockedFleet(release('one', []));
    const first = await fleet.join('a', 'daemon', { host_key: keys.a.file });
    const second = await fleet.join('b', 'daemon', { host_key: keys.b.file, environment: 'db' });
    const { version } = await fleet.publish(release('two', [b]), { rollout: '100' });
    await first.run('succeed');
    await second.run('fail');
    rmSync(join(fleet.site.store.location, `artifact.${version}.tar.gz`));
    await expect(fleet.look({}, fleet.another(STRICT))).rejects.toMatchObject({
      exitCode: 1,
      message: expect.stringContaining('cannot be read'),
    });
  });
});

test('a page with errors is closed to others when it is written through a link', async () => {
  const fleet = await clockedFleet('one');
  const folder = scratch();
  const [file, link] = [join(folder, 'page.html'), join(folder, 'link.html')];
  writeFileSync(file, 'x'.repeat(1e6));
  chmodSync(file, 0o644);
  symlinkSync(file, link);
  const view = await surveyFleet(fleet.operator);
  await writePage(link, view);
  expect(statSync(file).mode & 0o777).toBe(0o644);
  await writePage(link, view, { errors: new Map() });
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(readFileSync(file, 'utf8')).toMatch(/<\/html>\n$/);
});

test('push --node and run take a name in the roster for enrolled, before it has reported', async () => {
  const fleet = await clockedFleet(enrolling('one', [a]));
  const ask = (name: string) =>
    requestRun(fleet.operator, { channel: 'latest', nodes: [name], timeoutSeconds: 60 } as never);
  expect((await ask('a')).request.nodes).toEqual(['a']);
  await expect(ask('b')).rejects.toThrow('Node b is neither enrolled');
  const two = enrolling('two', [a, b]);
  await expect(fleet.publish(two, { nodes: ['c'] })).rejects.toThrow('Node c is neither enrolled');
  expect((await fleet.publish(two, { nodes: ['b'] })).rollouts).toMatchObject([{ nodes: ['b'] }]);
});

describe('a workstation that has seen a node sign', () => {
  test('sets aside, and does not call forged, what a new key or a downgrade leaves', async () => {
    const fleet = await clockedFleet(enrolling('one', [a, b]));
    await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.join('b', 'daemon', { host_key: keys.b.file });
    await fleet.look();
    await fleet.publish(enrolling('one', [nodeMember('a', keys.other), b]));
    await fleet.join('b', 'old');
    const { outcome, text } = await fleet.look();
    expect(outcome).toBe('timeout');
    expect(text).toMatch(/a: unverified.*no longer counts.*b: unverified.*fleet --forget b/s);

    // The key may have been replaced because it was stolen.
    await fleet.publish(enrolling('one', [a, b]), { channel: 'side' });
    const thief = await fleet.join('a', 'daemon', { host_key: keys.a.file, channel: 'side' });
    await thief.run('succeed', { channel: 'latest' });
    expect((await verdicts(fleet.operator)).a).toBe('forged');
  });

  test("does not let another environment's key hide its failure, until each has forgotten it", async () => {
    const stale = enrolling('stale', [nodeMember('b', keys.other)], { name: 'stale' });
    const fleet = await clockedFleet({ ...enrolling('one', [b]), ...stale });
    const node = await fleet.join('b', 'daemon', { host_key: keys.b.file });
    await fleet.publish({ ...enrolling('two', [b]), ...stale });
    await node.run('fail');
    const second = fleet.another();
    for (const from of [fleet.operator, second]) expect((await fleet.look({}, from)).outcome).toBe('failed');
    const other = await fleet.join('b', 'daemon', { host_key: keys.other.file, environment: 'stale' });
    expect(await fleet.look()).toMatchObject({
      outcome: 'timeout',
      text: expect.stringContaining('another key than the one that b still has in environment master'),
    });

    fleet.pass(5);
    await forgetNodes(fleet.operator, { names: [], olderThanSeconds: 60 });
    expect(await forgetNodes(second, { names: ['b'] })).toMatchObject({
      forgotten: [{ node: 'b' }],
      unknown: [],
    });
    fleet.pass(60);
    await other.run('succeed');
    for (const from of [fleet.operator, second]) expect(await verdicts(from)).toEqual({ b: 'verified' });
  });
});

test('a node that has signed stays verified through a rollback, a pin and the loss of its state', async () => {
  const fleet = await clockedFleet('one');
  const node = await fleet.join('a', 'daemon', { host_key: keys.a.file });
  async function after(change: () => unknown) {
    await change();
    fleet.pass(1);
    const before = (await verdicts(fleet.operator)).a;
    await node.run('succeed');
    return [before, (await verdicts(fleet.operator)).a];
  }
  await after(() => fleet.publish(enrolling('two', [a])));
  await after(() => fleet.publish('one'));
  const verified = ['verified', 'verified'];
  expect(await after(() => fleet.publish(enrolling('two', [a, b])))).toEqual(verified);
  expect(await after(() => pinNode(node, fleet.first))).toEqual(verified);
  expect((await node.report()).installed).toBe(fleet.first);
  const { directory } = nodeHome(node.settings.agent.puppetcode);
  for (const lost of ['state.json', 'last-report.json', ''])
    expect(await after(() => rmSync(join(directory, lost), { recursive: true }))).toEqual(verified);
});
