import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { disableNode, enableNode } from '../../src/agent/controls.js';
import { readRuns } from '../../src/agent/status.js';
import { waitForAnswers } from '../../src/fleet/answers.js';
import { describeAnswers } from '../../src/fleet/describe-answers.js';
import { parseEnvelope } from '../../src/format/envelope.js';
import { MOST_RUN_REQUESTS, parseStatement } from '../../src/format/statement.js';
import { readLiveBase } from '../../src/release/base.js';
import { describeHistory, readHistory } from '../../src/release/history.js';
import { stateOf, withPublisher } from '../../src/release/publisher.js';
import { type RunOptions, requestRun } from '../../src/release/request-run.js';
import { freeze, renew, thaw } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { environmentsSaying, newSite } from '../support/site.js';
import { runningLoop } from './daemon/support.js';
import { asNode } from './support.js';

const LATEST = { channel: 'latest' };
const CRON = { minimal: true };
const inSeconds = (seconds: number) => () => new Date(Date.now() + seconds * 1000);

/** A site whose node web1 has applied the release "one", and reports. */
async function fleet() {
  const site = await newSite();
  await site.publish('one');
  const join = async (name: string, facts = {}) => {
    const node = asNode(site.node({ agent: { node_name: name, facts, reports: true, report_facts: [] } }));
    await node.apply();
    node.puppet.applied.length = 0;
    return node;
  };
  const ask = (options: Partial<RunOptions> = {}) => requestRun(site.main, { ...LATEST, ...options });
  /** `meanwhile` happens in the first pause, and the deadline passes in the second. */
  const wait = async (options: Partial<RunOptions>, meanwhile: () => Promise<unknown>) => {
    let pauses = 0;
    const now = () => inSeconds(pauses > 1 ? 1900 : 0)();
    return waitForAnswers(
      { ...site.main, now },
      await ask(options),
      async () => ++pauses === 1 && meanwhile(),
    );
  };
  const report = async (name: string) => JSON.parse(String(await site.read(`reports/${name}.json`)));
  const statement = async () =>
    parseStatement(parseEnvelope(await site.read('channels/latest.json'), 'it').statement.text);
  return { site, join, ask, wait, report, statement, node: await join('web1', { role: 'web' }) };
}

describe('on a node', () => {
  test('a request runs once under --minimal, through later statements, a lost state and a replay', async () => {
    const { site, node, ask, join } = await fleet();
    const other = await join('db1');
    await ask({ nodes: ['web1'] });
    const asking = await site.read('channels/latest.json');
    expect((await node.apply(CRON)).outcome).toBe('applied');
    await renew(site.main, {});
    expect((await node.apply(CRON)).outcome).toBe('unchanged');
    expect((await other.apply(CRON)).outcome).toBe('unchanged');

    await site.store.write('channels/latest.json', asking);
    expect(await node.apply(CRON)).toMatchObject({ outcome: 'unchanged', exitCode: 3 });
    for (const name of ['state.json', 'state-copy.json']) rmSync(node.at('.pupistry', name));
    await node.apply(CRON);
    expect(node.logged().split('was asked for')).toHaveLength(2);
  });

  test('a kill during the run does not repeat it, and the answer tells of it', async () => {
    const { node, ask, report } = await fleet();
    const atKill = scratch();
    node.puppet.during = () => cpSync(node.at('.pupistry/requests.json'), `${atKill}/requests.json`);
    await ask({ noop: true });
    await node.apply(CRON);
    cpSync(`${atKill}/requests.json`, node.at('.pupistry/requests.json'));
    await node.apply(CRON);
    expect(node.puppet.applied).toEqual(['one (noop)']);
    expect((await report('web1')).answers).toMatchObject([
      { state: 'ended', outcome: 'stopped', exitCode: 1 },
    ]);
  });

  test('nothing runs past the deadline, on a new node, or when the record is damaged', async () => {
    const { site, node, ask, report } = await fleet();
    await ask({ noop: true, timeoutSeconds: 600 });
    await ask({ timeoutSeconds: 600 });
    await node.apply({ ...CRON, now: inSeconds(700) });
    await node.apply(CRON);
    expect((await report('web1')).answers).toMatchObject([{ state: 'late' }, { state: 'late' }]);
    writeFileSync(node.at('.pupistry/requests.json'), '{');
    for (let polls = 0; polls < 2; polls += 1) await node.apply(CRON);
    expect(node.puppet.applied).toEqual([]);

    const fresh = asNode(site.node());
    for (let polls = 0; polls < 2; polls += 1) await fresh.apply(CRON);
    expect(fresh.puppet.applied).toEqual(['one']);
  });

  test('a noop request follows a real run that is due, and leaves the standing alone even if it fails', async () => {
    const { site, node, ask, report } = await fleet();
    await ask({ noop: true });
    await site.publish('two');
    expect((await node.apply(CRON)).outcome).toBe('applied');
    const before = await node.status();
    await ask({ noop: true });
    node.puppet.failing = true;
    expect(await node.apply(CRON)).toMatchObject({ outcome: 'unchanged', exitCode: 0 });
    expect((await node.apply(CRON)).outcome).toBe('unchanged');
    expect(node.puppet.applied).toEqual(['two', 'two (noop)', 'two (noop)']);
    expect(await node.status()).toMatchObject({
      lastRun: before.lastRun,
      applied: before.applied,
      lastError: null,
    });
    expect((await report('web1')).answers).toMatchObject([
      { outcome: 'noop' },
      { outcome: 'failed', exitCode: 4 },
    ]);
    expect((await readRuns(node.settings))[0]).toMatchObject({ noop: true, result: 'failed' });
  });

  test("an operator's partial run or trial does not use a request up", async () => {
    const { site, node, ask } = await fleet();
    await site.publish(environmentsSaying({ master: 'one', feature: 'branch' }));
    await ask();
    await node.apply({ noop: true });
    await node.apply({ noop: true, environment: 'feature' });
    expect((await node.apply(CRON)).outcome).toBe('applied');
  });

  test('the minimal daemon runs each request at its next poll', async () => {
    const { site, daemon } = await runningLoop();
    for (const noop of [false, true]) {
      await requestRun(site.main, { ...LATEST, noop });
      await daemon.tick(3);
    }
    expect(daemon.puppet.applied).toEqual(['one', 'one', 'one (noop)']);
  });
});

describe('--wait', () => {
  test('gives each result, and leaves out the nodes whose facts differ', async () => {
    const { node, join, wait } = await fleet();
    const [second, database] = [await join('web2', { role: 'web' }), await join('db1', { role: 'db' })];
    const poll = async () => {
      for (const each of [node, second, database]) await each.apply(CRON);
    };
    const good = await wait({ where: ['role=web'], noop: true }, poll);
    expect(good.wait).toMatchObject({ outcome: 'succeeded', exitCode: 0 });
    expect(describeAnswers(good)).toMatch(
      /^web1 +succeeded +\w{12}, 1 would change.*\n +would change: File\[one\]\nweb2/,
    );
    second.puppet.failing = true;
    const bad = await wait({ where: ['role=web'] }, poll);
    expect(bad.nodes.map(({ node: name, result }) => `${name} ${result}`)).toEqual([
      'web1 succeeded',
      'web2 failed',
    ]);
    expect(bad.wait).toMatchObject({ outcome: 'failed', exitCode: 4 });
    expect(database.puppet.applied).toEqual([]);
    expect((await wait({ where: ['role=wbe'] }, poll)).wait).toMatchObject({
      outcome: 'noNodes',
      exitCode: 1,
    });
  });

  test.each([false, true])('a disabled or frozen node declines for good (noop: %s)', async (noop) => {
    const { site, node, wait } = await fleet();
    await disableNode(node, { reason: 'disks' });
    const disabled = await wait({ noop }, () => node.apply(CRON));
    await enableNode(node);
    await freeze(site.main, 'incident', {});
    const frozen = await wait({ noop }, () => node.apply(CRON));
    expect([disabled, frozen]).toMatchObject([
      { nodes: [{ result: 'disabled' }], wait: { exitCode: 1 } },
      { nodes: [{ result: 'frozen' }], wait: { exitCode: 1 } },
    ]);
    await thaw(site.main, {});
    await node.apply(CRON);
    expect(node.puppet.applied).toEqual([]);
  });

  test('a node that waits for a slot says so, and the run that gets it answers', async () => {
    const { site, wait, report } = await fleet();
    const member = (name: string) =>
      asNode(
        site.node({
          agent: { node_name: name, reports: true, report_facts: [], slots: { group: 'web', max: 1 } },
        }),
      );
    const [holder, waiter] = [member('web2'), member('web3')];
    for (const each of [holder, waiter]) await each.apply();
    await site.publish('two');
    holder.puppet.failing = true;
    await holder.apply(CRON);
    expect(await wait({ nodes: ['web3'] }, () => waiter.apply(CRON))).toMatchObject({
      nodes: [{ result: 'noSlot' }],
      wait: { exitCode: 1 },
    });
    holder.puppet.failing = false;
    for (const each of [holder, waiter, waiter]) await each.apply(CRON);
    expect(waiter.puppet.applied).toEqual(['one', 'two']);
    expect((await report('web3')).answers).toMatchObject([{ outcome: 'applied' }]);
  });

  test('fails for a node that is too old, unreadable, only ever noop, or does not answer', async () => {
    const { site, node, wait, report, join } = await fleet();
    await join('quiet');
    const old = { ...(await report('web1')), node: 'old', answers: undefined };
    await site.store.write('reports/old.json', Buffer.from(JSON.stringify(old)));
    await site.store.write('reports/torn.json', Buffer.from('{'));
    const { nodes, wait: verdict } = await wait({}, () => node.apply({ daemon: true, noop: true }));
    expect(nodes.map(({ result }) => result)).toEqual(['tooOld', 'unanswered', 'unreadable', 'noopOnly']);
    expect(verdict.exitCode).toBe(1);
    expect((await wait({ nodes: ['quiet'] }, async () => {})).wait).toMatchObject({
      outcome: 'timeout',
      exitCode: 1,
    });
  });
});

describe('on the channel', () => {
  test('a request changes neither the history, a rollout, nor what rollback returns to', async () => {
    const { site, ask, statement } = await fleet();
    const first = (await statement()).stable.version;
    await site.publish('two');
    await ask({ nodes: ['web1'], noop: true });
    const actions = async (runs = false) =>
      (await readHistory(site.main, { ...LATEST, limit: 2, runs })).entries.map(({ action }) => action);
    expect([await actions(), await actions(true)]).toEqual([
      ['push', 'push'],
      ['run', 'push'],
    ]);
    expect(describeHistory(await readHistory(site.main, { ...LATEST, limit: 1, runs: true }))).toContain(
      'asked web1 to run once with --noop',
    );
    expect((await rollback(site.main, LATEST)).stable).toBe(first);

    await site.publish('three', { rollout: '10' });
    const before = stateOf(await statement());
    await ask();
    expect(stateOf(await statement())).toEqual(before);
    await withPublisher(site.main, async (publisher) =>
      publisher.publish(await readLiveBase(publisher.workstation, LATEST), {
        ...before,
        freeze: { reason: 'x', since: '2026-01-01T00:00:00Z' },
        action: 'run',
      }),
    );
    expect((await actions())[0]).toBe('run');
  });

  test('bad input names its cause, and leaves the store as it was', async () => {
    const { site, ask } = await fleet();
    await renew(site.workstation({ build: { expire_after: '1h' } }), {});
    const before = await site.listing();
    await expect(ask({ nodes: ['web1', 'wbe2'] })).rejects.toThrow('Node wbe2 is neither enrolled');
    for (const options of [
      { nodes: ['web*'] },
      { where: ['role'] },
      { timeoutSeconds: 0 },
      { timeoutSeconds: 90_000 },
    ])
      await expect(ask(options)).rejects.toMatchObject({ exitCode: 2 });
    await expect(ask({ channel: 'canary' })).rejects.toThrow('Nothing is published');
    await expect(requestRun({ ...site.main, now: inSeconds(7200) }, LATEST)).rejects.toThrow('expired');
    expect(await site.listing()).toEqual(before);
    for (let open = 0; open < MOST_RUN_REQUESTS; open += 1) await ask();
    await expect(ask()).rejects.toThrow('no room for another request');
  });

  test('the command', async () => {
    const { site } = await fleet();
    const result = await runCli([
      'run',
      'web1',
      '--wait',
      '--timeout',
      '1s',
      '--json',
      '--config',
      site.main.file,
    ]);
    expect(JSON.parse(result.stdout)).toMatchObject({
      request: { nodes: ['web1'] },
      nodes: [{ node: 'web1', result: 'unanswered' }],
      wait: { outcome: 'timeout' },
    });
    expect(result.code).toBe(1);
  });
});
