import { spawnSync } from 'node:child_process';
import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { sendReportIfDue } from '../../src/agent/report/report.js';
import { readNodeStatus } from '../../src/agent/status.js';
import { waitForAnswers } from '../../src/fleet/answers.js';
import { exitCodeOfCheck } from '../../src/fleet/check.js';
import { describeFleet } from '../../src/fleet/describe.js';
import { forgetNodes } from '../../src/fleet/forget.js';
import { describeNodeRuns, showNode } from '../../src/fleet/one-node.js';
import { surveyFleet, withSurveys } from '../../src/fleet/survey.js';
import { waitForFleet } from '../../src/fleet/wait.js';
import type { Member } from '../../src/format/roster.js';
import { requestRun } from '../../src/release/request-run.js';
import { scratch } from '../support/scratch.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';
import { enrolling, newHostKey, nodeMember, stripped, verdicts } from './enrolled.js';
import { fakePuppet, storeWith } from './support.js';

const STRICT = { require_verified_reports: true };
let keys: Record<string, ReturnType<typeof newHostKey>>;
let members: Member[];

beforeAll(() => {
  keys = { a: newHostKey(), b: newHostKey(), other: newHostKey() };
  members = [nodeMember('a', keys.a), nodeMember('b', keys.b)];
});

/** Nodes a and b, enrolled and on release "one". */
async function enrolledFleet(more = {}) {
  const fleet = await clockedFleet({ ...enrolling('one', members), ...more });
  const a = await fleet.join('a', 'daemon', { host_key: keys.a.file });
  const b = await fleet.join('b', 'daemon', { host_key: keys.b.file });
  return { ...fleet, a, b, bytesOf: (name: string) => fleet.site.read(`reports/${name}.json`) };
}

/** Release "two" is applied on a and has failed on b. */
async function failedOnB(more = {}) {
  const fleet = await enrolledFleet(more);
  const before = await fleet.bytesOf('b');
  fleet.pass(1);
  await fleet.publish({ ...enrolling('two', members), ...more });
  await fleet.a.run('succeed');
  await fleet.b.run('fail');
  /** What b would have said, had all gone well. */
  const lie = (changes = {}) =>
    fleet.bytesOf('a').then((bytes) => stripped(bytes, { node: 'b', ...changes }));
  return { ...fleet, before, lie };
}

describe('a signed report', () => {
  let fleet: Awaited<ReturnType<typeof enrolledFleet>>;
  let genuine: string;

  beforeAll(async () => {
    fleet = await enrolledFleet();
    await fleet.join('loose');
    genuine = String(await fleet.bytesOf('a'));
  });

  test('is marked in the table and in JSON', async () => {
    const view = await surveyFleet(fleet.operator);
    expect(describeFleet(view)).toMatch(/VERIFIED +NOTE\na .* yes\nb .* yes\nloose .* no\n/);
    expect(view.nodes[2].unverified).toBe('it is not enrolled in environment master of channel latest');
    expect(exitCodeOfCheck(view)).toBe(0);
    const { claim } = JSON.parse(genuine);
    expect(claim).toMatchObject({
      fleet: fleet.site.store.location,
      environment: 'master',
      kind: 'report',
      node: 'a',
    });
    expect(Date.parse(claim.expires) - Date.parse(claim.signed)).toBe(900_000);
  });

  test("passes the manual's recipe for ssh-keygen, unless it is altered", () => {
    const manual = readFileSync(new URL('../../docs/format.md', import.meta.url), 'utf8');
    const [, recipe] = /```sh\n([^`]*ssh-keygen -Y verify[^`]*)```/.exec(manual)!;
    const follow = (report: string) => {
      const cwd = scratch();
      writeFileSync(join(cwd, 'web1.json'), report);
      writeFileSync(join(cwd, 'ssh_host_ed25519_key.pub'), `${keys.a.key} root@web1\n`);
      const { status, stdout } = spawnSync('sh', ['-ec', recipe], { cwd, encoding: 'utf8' });
      return { status, stdout, signed: JSON.parse(readFileSync(join(cwd, 'signed.json'), 'utf8')) };
    };
    expect(follow(genuine)).toEqual({
      status: 0,
      stdout: expect.stringContaining('Good "pupistry" signature for web1'),
      signed: { ...JSON.parse(genuine), signature: undefined },
    });
    expect(follow(genuine.replace('"exitCode":0', '"exitCode":4')).status).not.toBe(0);
  });

  test.each<[string, (text: string) => string]>([
    ['a field is changed', (text) => text.replace('"exitCode":0', '"exitCode":4')],
    ['a field is added before the signature', (text) => text.replace('{', '{"left":true,')],
    ['a field is added after the signature', (text) => text.replace('",\n', '","left":true,\n')],
    ['a field is given again at the end', (text) => text.replace(/}\n$/, ',"exitCode":4}\n')],
    ['only the signature is removed', (text) => text.replace(/.*/, '{')],
    ['the signature and the claim are removed', (text) => stripped(Buffer.from(text))],
    ['it names an environment without a roster', (text) => text.replaceAll('"master"', '"other"')],
    ['it names a channel that does not exist', (text) => text.replace('"latest"', '"other"')],
  ])('is forged, and holds every gate, when %s', async (_, alter) => {
    await fleet.put('a', alter(genuine));
    const job = fleet.another();
    expect((await verdicts(job)).a).toBe('forged');
    expect(await fleet.look({}, job)).toMatchObject({
      outcome: 'timeout',
      progress: { applied: 2, pending: 1 },
    });
    expect(exitCodeOfCheck(await surveyFleet(job))).toBe(3);
    await expect(showNode(job, 'a')).rejects.toMatchObject({ exitCode: 3 });
  });

  test("is forged when another node's key signed it", async () => {
    await fleet.publish(enrolling('one', [nodeMember('a', keys.b)]), { channel: 'side' });
    const impostor = await fleet.join('a', 'daemon', { host_key: keys.b.file, channel: 'side' });
    const ownChannel = await readNodeStatus(fleet.a.settings);
    for (const status of [ownChannel, { ...ownChannel, usualChannel: 'side' }]) {
      await sendReportIfDue({ ...impostor, store: fleet.operator.store, now: fleet.now }, { status });
      expect(await fleet.a.report()).toMatchObject({ channel: 'latest', claim: { node: 'a' } });
      expect(describeFleet(await surveyFleet(fleet.another()))).toContain(
        'a: forged. It was not signed with the key of node a, so its key has changed or another machine signed it.',
      );
    }
  });
});

test('a report that was signed for another fleet is forged', async () => {
  const [ours, theirs] = [await enrolledFleet(), await enrolledFleet()];
  await ours.put('a', await theirs.bytesOf('a'));
  expect((await surveyFleet(ours.operator)).unreadable).toEqual([
    { node: 'a', verdict: 'forged', problem: 'It was signed for another fleet.' },
  ]);
});

test('each report is read and verified once in a wait, and again when a key changes', async () => {
  const fleet = await enrolledFleet();
  const reads: string[] = [];
  const read = (key, options) => (reads.push(key), fleet.site.store.read(key, options));
  // A file that was written in this very tick is listed as changed.
  const list = async function* (prefix) {
    for await (const object of fleet.site.store.list(prefix))
      yield { ...object, etag: String(object.modified) };
  };
  await withSurveys(
    { ...fleet.operator, store: storeWith(fleet.site.store, { read, list }) },
    {},
    async (survey) => {
      await survey();
      await fleet.publish(enrolling('two', members));
      await survey();
      expect(reads.filter((key) => key.startsWith('reports/'))).toHaveLength(2);
      await fleet.publish(enrolling('two', [members[0], nodeMember('b', keys.other)]));
      expect((await survey()).unreadable).toMatchObject([{ node: 'b', verdict: 'unverified' }]);
    },
  );
});

describe('an unsigned report under an enrolled name', () => {
  test('counts while the node may be too old to sign, or may not know that it is enrolled', async () => {
    const fleet = await clockedFleet('one');
    await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.publish(enrolling('one', [...members, nodeMember('c', { key: null })]));
    await fleet.join('b', 'old');
    await fleet.join('c');
    expect(await verdicts(fleet.operator)).toEqual({
      a: 'it has yet to install the release that enrols it',
      b: 'its Pupistry is older than 3.3.0',
      c: 'its node file has no ssh-ed25519 key',
    });
  });

  test('is set aside by a workstation that has seen the node sign, whatever it claims, until that is forgotten', async () => {
    const fleet = await failedOnB();
    expect((await fleet.look()).outcome).toBe('failed');
    for (const claims of [{ pupistry: '3.2.0' }, { environment: 'other' }, { channel: 'other' }]) {
      await fleet.put('b', await fleet.lie(claims));
      expect(await fleet.look()).toMatchObject({
        outcome: 'timeout',
        text: expect.stringContaining('pupistry' in claims ? 'b: unverified' : 'b: forged'),
      });
    }
    await forgetNodes(fleet.operator, { names: ['b'] });
    await fleet.put('b', await fleet.lie({ pupistry: '3.2.0' }));
    expect((await fleet.look()).outcome).toBe('applied');
  });

  test('is what a node sends when its key is not the enrolled one, and its log says so', async () => {
    const fleet = await clockedFleet(enrolling('one', members));
    const node = await fleet.join('a', 'daemon', { host_key: keys.other.file });
    expect(node.logged()).toMatch(
      /report is not signed. The key in .* is not the one that node a is enrolled with/,
    );
    expect(await verdicts(fleet.operator)).toEqual({ a: 'forged' });
  });
});

describe('a genuine report that is put back', () => {
  test('is replayed to a workstation that has seen a later one', async () => {
    const fleet = await failedOnB();
    await fleet.look();
    await fleet.put('b', fleet.before);
    expect(await verdicts(fleet.operator)).toEqual({ a: 'verified', b: 'replayed' });
    expect(exitCodeOfCheck(await surveyFleet(fleet.operator))).toBe(3);
  });

  test('is replayed to anybody once its signature has expired, while one that lies there is only silent', async () => {
    const fleet = await failedOnB();
    const last = await fleet.bytesOf('a');
    fleet.pass(200);
    expect((await surveyFleet(fleet.another())).nodes[0]).toMatchObject({ state: 'silent', verified: true });
    await fleet.put('a', last);
    expect((await verdicts(fleet.another())).a).toBe('replayed');
  });

  test('does not make a failed node look absent, even before that', async () => {
    const fleet = await failedOnB();
    await fleet.put('b', fleet.before);
    fleet.pass(30);
    expect(await fleet.look({}, fleet.another())).toMatchObject({
      outcome: 'timeout',
      progress: { applied: 1, pending: 1, lost: 0 },
      text: expect.stringContaining('signed before the push and stored after it'),
    });
  });
});

describe('a node', () => {
  test('with a wrong clock is set aside, and is believed again as soon as that is right', async () => {
    const fleet = await enrolledFleet();
    const applyAt = (minutes: number) =>
      fleet.a.apply({
        store: fleet.operator.store,
        now: () => new Date(fleet.now().getTime() + minutes * 60_000),
      });
    await applyAt(600);
    expect((await verdicts(fleet.operator)).a).toMatch(/dated .* ahead of the store. Set the node's clock/);
    await applyAt(-60);
    expect((await verdicts(fleet.operator)).a).toBe('replayed');
    await applyAt(0);
    expect((await verdicts(fleet.operator)).a).toBe('verified');
  });

  test('that has lost its state signs above what was seen', async () => {
    const fleet = await enrolledFleet();
    await fleet.look();
    fleet.pass(1);
    await fleet.join('a', 'daemon', { host_key: keys.a.file });
    expect((await verdicts(fleet.operator)).a).toBe('verified');
  });

  test('that is rekeyed or removed is judged by its own environment, not by a branch that still has its old key', async () => {
    const branch = enrolling('stale', members, { name: 'stale' });
    const fleet = await enrolledFleet(branch);
    await fleet.look();
    await fleet.publish({ ...enrolling('one', [nodeMember('a', keys.other)]), ...branch });
    const removed = 'it is not enrolled in environment master of channel latest';
    expect(await verdicts(fleet.operator)).toEqual({ a: 'unverified', b: removed });
    expect((await verdicts(fleet.another())).a).toBe('forged');
    await fleet.join('a', 'daemon', { host_key: keys.other.file });
    await fleet.b.run('succeed');
    expect(await verdicts(fleet.operator)).toEqual({ a: 'verified', b: removed });
    expect((await fleet.look()).outcome).toBe('applied');
  });

  test('signs from the moment that it starts on the release which enrols it', async () => {
    const fleet = await clockedFleet('one');
    const node = await fleet.join('a', 'daemon', { host_key: keys.a.file });
    await fleet.publish(enrolling('two', members));
    await node.run('hang');
    expect((await surveyFleet(fleet.operator)).nodes).toMatchObject([{ running: true, verified: true }]);
  });

  test("that only a rollout's release enrols is verified", async () => {
    const fleet = await clockedFleet('one');
    await fleet.publish(enrolling('two', members), { rollout: '100' });
    await fleet.join('a', 'daemon', { host_key: keys.a.file });
    expect(await verdicts(fleet.operator)).toEqual({ a: 'verified' });
  });
});

test('a roster that cannot be read, or a damaged record of what was seen, lets nothing pass', async () => {
  const fleet = await enrolledFleet();
  await fleet.look();
  const trust = join(fleet.operator.settings.general.app_cache, 'trust');
  writeFileSync(
    join(
      trust,
      readdirSync(trust).find((name) => name.endsWith('.reports'))!,
    ),
    '{',
  );
  await expect(fleet.look()).rejects.toThrow("record of nodes' signed reports, is damaged");
  rmSync(join(fleet.site.store.location, `artifact.${fleet.first}.tar.gz`));
  expect(await fleet.look({}, fleet.another())).toMatchObject({
    outcome: 'timeout',
    text: expect.stringContaining('The list of enrolled nodes of master cannot be read'),
  });
});

describe('members of a group', () => {
  const release = (text: string, changes = {}) =>
    enrolling(text, [{ kind: 'group', name: 'web', key: keys.a.key, pattern: 'web-*', max: 2, ...changes }]);

  async function groupFleet(...names: string[]) {
    const fleet = await clockedFleet(release('one'));
    const nodes = [];
    for (const name of names)
      nodes.push(await fleet.join(name, 'daemon', { host_key: keys.a.file, hieracrypt_group: 'web' }));
    const leave = (node) =>
      sendReportIfDue(
        { ...node, store: fleet.operator.store, now: fleet.now, daemon: true },
        { leaving: true },
      );
    return { ...fleet, nodes, leave };
  }

  test('are verified within its pattern and its cap, and a failure stays in sight', async () => {
    const fleet = await groupFleet('web-1', 'web-2', 'web-3');
    await fleet.nodes[2].apply({
      minimal: false,
      store: fleet.operator.store,
      now: fleet.now,
      runPuppet: async (request) => ({ ...(await fakePuppet(request)), failure: 'No.' }),
    });
    expect(await verdicts(fleet.operator)).toEqual({
      'web-1': 'verified',
      'web-2': 'surplus',
      'web-3': 'verified',
    });
    await fleet.leave(fleet.nodes[0]);
    expect((await surveyFleet(fleet.operator)).nodes.map(({ group }) => group)).toEqual([
      'web',
      'web',
      'web',
    ]);
    await fleet.publish(release('one', { pattern: 'web-2*' }));
    expect(await verdicts(fleet.operator)).toEqual({
      'web-1': 'unverified',
      'web-2': 'verified',
      'web-3': 'unverified',
    });
    expect((await verdicts(fleet.another()))['web-1']).toBe('forged');
  });

  test('that have left fail no check and hold no wait', async () => {
    const fleet = await groupFleet('web-1', 'web-2');
    await fleet.publish(release('two'));
    await fleet.leave(fleet.nodes[1]);
    await fleet.nodes[0].run('succeed');
    const { outcome, text } = await fleet.look();
    expect([outcome, text]).toEqual([
      'applied',
      expect.stringMatching(/confirmed \w+, 1 more shut down \(left\)\./),
    ]);
    fleet.pass(200);
    await fleet.nodes[0].run('succeed');
    const view = await surveyFleet(fleet.operator);
    expect([view.totals.left, exitCodeOfCheck(view)]).toEqual([1, 0]);
    expect(describeFleet(view)).toMatch(/web-2 +left .* it shut down\n/);
  });

  test('unless the awaited release had failed there, even if the report then goes', async () => {
    const fleet = await groupFleet('web-1', 'web-2');
    await fleet.publish(release('two'));
    await fleet.nodes[0].run('succeed');
    await fleet.nodes[1].run('fail');
    await fleet.leave(fleet.nodes[1]);
    const strict = fleet.another(STRICT);
    expect((await fleet.look({}, strict)).outcome).toBe('failed');
    expect(exitCodeOfCheck(await surveyFleet(strict))).toBe(4);
    await fleet.site.store.remove('reports/web-2.json');
    expect((await fleet.look({}, strict)).text).toContain('web-2: missing');
    await fleet.publish(release('three'));
    await fleet.nodes[0].run('succeed');
    expect((await fleet.look({}, strict)).outcome).toBe('applied');
  });

  test('or had been cut off there', async () => {
    const fleet = await groupFleet('web-1', 'web-2');
    await fleet.publish(release('two'));
    await fleet.nodes[0].run('succeed');
    const runPuppet = async (request) => ({
      ...(await fakePuppet(request)),
      failure: 'Stopped.',
      interrupted: true,
    });
    await fleet.nodes[1].apply({ store: fleet.operator.store, now: fleet.now, runPuppet });
    await fleet.leave(fleet.nodes[1]);
    expect((await fleet.look()).outcome).toBe('failed');
  });
});

describe('with build.require_verified_reports, and an empty cache', () => {
  test("nothing that takes the place of a failed node's report opens the gate", async () => {
    const fleet = await failedOnB();
    const look = () => fleet.look({}, fleet.another(STRICT));
    for (const claims of [{ pupistry: '3.2.0' }, { environment: 'other' }, { channel: 'other' }]) {
      await fleet.put('b', await fleet.lie(claims));
      expect(await look()).toMatchObject({
        outcome: 'timeout',
        text: expect.stringContaining('b: unverified'),
      });
    }
    await fleet.site.store.remove('reports/b.json');
    expect(await look()).toMatchObject({
      outcome: 'timeout',
      text: expect.stringContaining('b: missing. It is enrolled in environment master'),
    });
    expect(exitCodeOfCheck(await surveyFleet(fleet.another(STRICT)))).toBe(1);
    await disableNode(fleet.b, { reason: 'looking' });
    await fleet.b.run('succeed');
    expect((await look()).outcome).toBe('failed');
  });

  test('nor does a key that a branch has enrolled under its name', async () => {
    const fleet = await failedOnB(enrolling('mine', [nodeMember('b', keys.other)], { name: 'mine' }));
    await fleet.join('b', 'daemon', { host_key: keys.other.file, environment: 'mine' });
    for (const environments of [[], ['master']]) {
      expect(await fleet.look({ environments }, fleet.another(STRICT))).toMatchObject({
        outcome: 'timeout',
        text: expect.stringContaining('environment master of channel latest enrols b with another key'),
      });
    }
  });

  test('reports under other names count neither for nor against', async () => {
    const fleet = await failedOnB();
    for (const node of ['x', 'y', 'z']) await fleet.put(node, await fleet.lie({ node }));
    expect((await fleet.look({ tolerate: '20%' })).outcome).toBe('applied');
    expect((await fleet.look({ tolerate: '20%' }, fleet.another(STRICT))).outcome).toBe('failed');
    await fleet.b.run('succeed');
    await fleet.garble('x');
    await fleet.put('y', await fleet.lie({ node: 'y', exitCode: 3 }));
    expect(await fleet.look({}, fleet.another(STRICT))).toMatchObject({
      outcome: 'applied',
      progress: { applied: 2 },
    });
  });

  test('a site without a roster is told so', async () => {
    const fleet = await clockedFleet(environmentsSaying({ master: 'one' }));
    await fleet.join('a');
    const error = { exitCode: 2, message: expect.stringContaining('is true, and no node is enrolled') };
    await expect(fleet.look({}, fleet.another(STRICT))).rejects.toMatchObject(error);
    await expect(surveyFleet(fleet.another(STRICT))).rejects.toMatchObject(error);
  });
});

test("a forgery does not take the place of a rollout's only node, and then pass as tolerated", async () => {
  const both = (text: string, other: string) => ({
    ...enrolling(text, [members[0]]),
    ...enrolling(other, [members[1]], { name: 'other' }),
  });
  const fleet = await clockedFleet(both('one', 'one'));
  const a = await fleet.join('a', 'daemon', { host_key: keys.a.file });
  const b = await fleet.join('b', 'daemon', { host_key: keys.b.file, environment: 'other' });
  await fleet.publish(both('two', 'one'), { rollout: '100' });
  await fleet.publish(both('two', 'two'), { rollout: '100' });
  await a.run('succeed');
  await b.run('fail');
  await fleet.put(
    'b',
    String(await fleet.site.read('reports/b.json')).replace('"exitCode":4', '"exitCode":0'),
  );
  expect((await fleet.look({ tolerate: '1' })).outcome).toBe('timeout');
});

test('run --wait takes no answer from a forged report', async () => {
  const fleet = await enrolledFleet();
  const requested = await requestRun(fleet.operator, {
    channel: 'latest',
    nodes: [],
    timeoutSeconds: 60,
  } as never);
  await fleet.a.run('succeed');
  await fleet.put('b', stripped(await fleet.bytesOf('a'), { node: 'b' }));
  const { nodes, wait } = await waitForAnswers(fleet.operator, requested, async () => fleet.pass(1));
  expect(nodes.map(({ result }) => result)).toEqual(['succeeded', 'unverified']);
  expect(wait).toMatchObject({ outcome: 'timeout', exitCode: 1 });
});

test("sharing's notices are noted and listed, alarms first, and an alarm fails --check", async () => {
  const fleet = await enrolledFleet();
  const dropped = {
    rule: 'jobs',
    sender: 'b',
    what: 'Exec[/bin/login -p hunter22]',
    reason: 'it does not fit',
  };
  const alarm = {
    rule: 'hosts',
    sender: null,
    what: 'expiry',
    reason: 'most senders have expired',
    alarm: true as const,
  };
  const send = async (sharing) => {
    const status = { ...(await readNodeStatus(fleet.a.settings)), sharing };
    await sendReportIfDue({ ...fleet.a, store: fleet.operator.store, now: fleet.now }, { status });
    return surveyFleet(fleet.operator);
  };
  const calm = await send([dropped]);
  expect([exitCodeOfCheck(calm), describeFleet(calm)]).toEqual([
    0,
    expect.stringContaining('1 sharing notice'),
  ]);
  const view = await send([...Array(14).fill(dropped), alarm]);
  expect([exitCodeOfCheck(view), describeFleet(view)]).toEqual([
    1,
    expect.stringContaining('sharing alarm: most senders'),
  ]);
  await waitForFleet(fleet.operator, { timeoutSeconds: 0 });
  expect(fleet.operator.logged()).toContain('There is a sharing alarm on a.');
  expect(describeNodeRuns(await showNode(fleet.operator, 'a'))).toMatch(
    /Sharing:\n {2}ALARM: expiry under rule hosts: most.*\n( {2}Exec\[\/bin\/login...\] from b under rule jobs: .*\n){9} {2}... and 5 more/,
  );
});
