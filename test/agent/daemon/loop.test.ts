import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { applyOnce } from '../../../src/agent/apply.js';
import { disableNode, enableNode, unpinNode } from '../../../src/agent/controls.js';
import { Schedule } from '../../../src/agent/daemon/schedule.js';
import { pinNode } from '../../../src/agent/pin.js';
import { PupistryError, UsageError } from '../../../src/basics/errors.js';
import { freeze, thaw } from '../../../src/release/resign.js';
import { testContext } from '../../support/context.js';
import { scratch } from '../../support/scratch.js';
import { environmentsSaying, newSite } from '../../support/site.js';
import { MINIMAL, countOf, runningLoop, startLoop } from './support.js';

function edit(file: string, from: string, to: string) {
  const text = readFileSync(file, 'utf8');
  expect(text).toContain(from);
  writeFileSync(file, text.replace(from, to));
}

describe('flags and settings', () => {
  test('daemon_minimal runs Puppet at once, then only for a new release, and idles without a worker or a word', async () => {
    const { site, daemon } = await runningLoop();
    const before = daemon.logged();
    await daemon.tick(5);
    expect(daemon.jobs).toEqual(['load', 'apply']);
    expect(daemon.logged()).toBe(before);
    expect(new Set(daemon.waits)).toEqual(new Set([60]));
    await site.publish('two');
    await daemon.tick(3);
    expect(daemon.puppet.applied).toEqual(['one', 'two']);
    expect(daemon.jobs).toEqual(['load', 'apply', 'apply']);
  });

  test.each([
    [{}, ['one', 'one', 'one']],
    [{ minimal: true }, ['one']],
    [{ noop: true }, ['one (noop)', 'one (noop)', 'one (noop)']],
    [{ noop: true, minimal: true }, ['one (noop)']],
  ])('without daemon_minimal, three polls with %j run %j', async (flags, runs) => {
    const { daemon } = await runningLoop({ daemon_minimal: false }, flags);
    await daemon.tick(2);
    expect(daemon.puppet.applied).toEqual(runs);
  });

  test('--noop, --environment and --channel hold for later releases, and after a reload', async () => {
    const site = await newSite();
    const publish = (text: string) =>
      site.publish(environmentsSaying({ master: 'no', staging: text }), { channel: 'canary' });
    await site.publish('not this channel');
    await publish('one');
    const daemon = await startLoop(site.node({ agent: MINIMAL }), {
      noop: true,
      environment: 'staging',
      channel: 'canary',
    });
    await publish('two');
    await daemon.tick();
    await publish('three');
    await daemon.reload();
    expect(daemon.puppet.applied).toEqual(['one (noop)', 'two (noop)', 'three (noop)']);
  });

  test('--force is for the first run only', async () => {
    const { node, daemon: earlier } = await runningLoop();
    await earlier.stop();
    const tamper = () => writeFileSync(join(node.settings.agent.puppetcode, 'master/release.txt'), 'edited');
    tamper();
    const daemon = await startLoop(node, { force: true });
    tamper();
    await daemon.reload();
    expect(daemon.jobs).toEqual(['load', 'apply', 'load', 'apply']);
    expect(daemon.puppet.applied).toEqual(['one']);
  });

  test('bad flags and settings end it at the start', async () => {
    const site = await newSite();
    await expect(startLoop(site.node(), { environment: '../x' })).rejects.toThrow(UsageError);
    await expect(startLoop(site.node(), { config: '/nonexistent.yaml' })).rejects.toThrow(UsageError);
    await expect(startLoop(testContext())).rejects.toThrow(/where releases are kept/);
  });

  test('waits are spread a fifth either side of the frequency', () => {
    const waitWith = (random: number) => {
      const schedule = new Schedule(
        { frequency: 100, minimal: true, fullRunInterval: null },
        0,
        () => random,
      );
      schedule.notePoll(0, false);
      return Math.round(schedule.pollAt);
    };
    expect([0, 0.5, 1].map(waitWith)).toEqual([80, 100, 120]);
  });
});

describe('failures', () => {
  test('a failed run is retried ever less often, up to a cap, and a new release is taken at the next poll', async () => {
    const { site, daemon } = await runningLoop({}, {}, 'bad');
    const times = await daemon.runsUntil(6500);
    const gaps = times.map((time, position) => time - (times[position - 1] ?? 0));
    expect(gaps).toEqual([60, 120, 240, 420, 780, 1560, 1560, 1560]);
    await site.publish('bad again');
    expect(await daemon.runsUntil(daemon.time.elapsed + 120)).toHaveLength(2);
    await site.publish('two');
    await daemon.tick();
    expect(daemon.results.at(-1)).toMatchObject({ outcome: 'applied', exitCode: 0 });
    expect(countOf(daemon.logged(), 'Error: Puppet failed')).toBe(daemon.puppet.applied.length - 1);
  });

  test('without daemon_minimal a failing Puppet backs off too, and the pace returns when it succeeds', async () => {
    const { daemon } = await runningLoop({ daemon_minimal: false });
    daemon.puppet.failing = true;
    expect(await daemon.runsUntil(300)).toEqual([60, 120, 240]);
    daemon.puppet.failing = false;
    expect(await daemon.runsUntil(600)).toEqual([480, 540, 600]);
  });

  test('a store that has gone is polled ever less often, logged once an hour, and noticed when it is back', async () => {
    const { site, node, daemon } = await runningLoop();
    const store = node.settings.general.store_path!;
    const away = join(scratch(), 'away');
    const contact = (await daemon.status()).lastContact;
    renameSync(store, away);
    await daemon.tick(7);
    expect(daemon.waits).toEqual([60, 60, 120, 240, 480, 480, 480, 480]);
    expect(countOf(daemon.logged(), 'Error:')).toBe(1);
    expect(await daemon.status()).toMatchObject({ lastContact: contact, lastError: { current: true } });
    await daemon.runsUntil(5500);
    expect(countOf(daemon.logged(), 'Error:')).toBe(2);

    renameSync(away, store);
    await daemon.tick();
    expect(daemon.waits.at(-1)).toBe(60);
    expect(daemon.results.map(({ exitCode }) => exitCode)).toEqual([0, 1, 0]);
    await site.publish('two');
    await daemon.tick();
    expect(daemon.puppet.applied).toEqual(['one', 'two']);
  });

  test('without daemon_minimal the installed code is still applied while the store is gone', async () => {
    const { node, daemon } = await runningLoop({ daemon_minimal: false });
    rmSync(node.settings.general.store_path!, { recursive: true });
    expect(await daemon.runsUntil(480)).toEqual([60, 120, 240, 480]);
    expect(countOf(daemon.logged(), 'Error:')).toBe(1);
  });

  test('it waits for a first release', async () => {
    const site = await newSite();
    const daemon = await startLoop(site.node({ agent: MINIMAL }));
    await daemon.tick(10);
    expect(countOf(daemon.logged(), 'Nothing is published')).toBe(1);
    await site.publish('one');
    await daemon.tick();
    expect(daemon.puppet.applied).toEqual(['one']);
  });

  test('a refused channel is not installed, and does not count as contact', async () => {
    const { site, daemon } = await runningLoop();
    const old = await site.read('channels/latest.json');
    await site.publish('two');
    await daemon.tick();
    const contact = (await daemon.status()).lastContact;
    await site.store.write('channels/latest.json', old);
    await daemon.tick(6);
    expect(daemon.puppet.applied).toEqual(['one', 'two']);
    expect(await daemon.status()).toMatchObject({ lastContact: contact, lastCheck: { exitCode: 3 } });
    expect(countOf(daemon.logged(), 'Error:')).toBe(1);
  });

  test('a worker that crashes is a failed run', async () => {
    const { site, daemon } = await runningLoop();
    await site.publish('two');
    daemon.faults.push(new PupistryError('It died.'), new PupistryError('It died.'));
    expect(await daemon.runsUntil(300)).toEqual([240]);
    expect(countOf(daemon.logged(), 'It died.')).toBe(1);
    expect(daemon.puppet.applied).toEqual(['one', 'two']);
  });

  test('a release that was rolled back is not tried again', async () => {
    const { site, daemon } = await runningLoop({ rollback_on_failure: true });
    await site.publish('bad');
    await daemon.tick(6);
    expect(daemon.puppet.applied).toEqual(['one', 'bad', 'one']);
  });
});

describe('what changes although the channel does not', () => {
  test('enable', async () => {
    const { site, node, daemon } = await runningLoop();
    await disableNode(node, { reason: 'debugging' });
    await site.publish('two');
    await daemon.tick(4);
    expect(daemon.puppet.applied).toEqual(['one']);
    expect(countOf(daemon.logged(), 'debugging')).toBe(1);
    await enableNode(node);
    await daemon.tick();
    expect(daemon.puppet.applied).toEqual(['one', 'two']);
  });

  test('the end of a timed disable', async () => {
    const { node, daemon } = await runningLoop({ daemon_minimal: false });
    await disableNode(node, { reason: 'debugging', duration: '270s', now: daemon.now() });
    expect(await daemon.runsUntil(360)).toEqual([300, 360]);
    expect(daemon.jobs).toHaveLength(5);
  });

  test('unpin, also in the middle of a run', async () => {
    const { site, node, daemon } = await runningLoop({ daemon_full_run_interval: 120 });
    await pinNode(node, undefined);
    await site.publish('two');
    daemon.puppet.during = () => unpinNode(node);
    await daemon.tick(3);
    expect(daemon.puppet.applied).toEqual(['one', 'one', 'two']);
  });

  test("a person's apply of another environment", async () => {
    const { site, node, daemon } = await runningLoop();
    await site.publish(environmentsSaying({ master: 'one', staging: 'trial' }));
    await daemon.tick();
    await applyOnce(node, {
      noop: false,
      force: false,
      minimal: false,
      environment: 'staging',
      runPuppet: daemon.puppet.run,
    });
    await daemon.tick(2);
    expect(daemon.puppet.applied).toEqual(['one', 'trial', 'one']);
  });

  test('installed code that was removed', async () => {
    const { node, daemon } = await runningLoop();
    rmSync(node.settings.agent.puppetcode, { recursive: true });
    await daemon.tick();
    expect(daemon.puppet.applied).toEqual(['one', 'one']);
  });

  test('the expiry of the statement', async () => {
    const site = await newSite('directory', { build: { expire_after: '30m' } });
    await site.publish('one');
    const daemon = await startLoop(site.node({ agent: MINIMAL }));
    await daemon.runsUntil(1500);
    expect(daemon.jobs).toHaveLength(2);
    await daemon.runsUntil(1860);
    expect(daemon.results.at(-1)).toMatchObject({ exitCode: 3, error: expect.stringContaining('expired') });
  });

  test('a heartbeat is sent when due, between polls, and starts no Puppet', async () => {
    const { site, daemon } = await runningLoop(
      { reports: true, report_interval: 100, daemon_frequency: 250, node_name: 'web1' },
      { noop: true },
    );
    const sent = async () =>
      Date.parse(JSON.parse((await site.read('reports/web1.json')).toString()).time) / 1000;
    const first = await sent();
    await daemon.tick(2);
    expect(await sent()).toBe(first + 190);
    expect(daemon.jobs).toEqual(['load', 'apply', 'report', 'report']);
    expect(daemon.puppet.applied).toEqual(['one (noop)']);
  });

  test('an idle poll keeps status and the metrics fresh', async () => {
    const metrics = join(scratch(), 'pupistry.prom');
    const { daemon } = await runningLoop({ metrics_file: metrics });
    await daemon.tick(3);
    const { lastCheck, lastContact } = await daemon.status();
    const seconds = Math.floor(daemon.now().getTime() / 1000);
    expect([lastCheck!.time, lastContact!].map((time) => Date.parse(time) / 1000)).toEqual([
      seconds,
      seconds,
    ]);
    expect(readFileSync(metrics, 'utf8')).toContain(`pupistry_last_contact_timestamp_seconds ${seconds}\n`);
    expect(daemon.jobs).toHaveLength(2);
  });

  test('once an hour the channel is verified again, in silence', async () => {
    const { daemon } = await runningLoop({ daemon_frequency: 600 });
    expect(await daemon.runsUntil(7200)).toEqual([]);
    expect(daemon.jobs).toEqual(['load', 'apply', 'apply', 'apply']);
    expect(daemon.results).toHaveLength(1);
  });
});

describe('daemon_full_run_interval', () => {
  const FULL = { daemon_full_run_interval: 300 };

  test('counts from the last run of Puppet, whatever started it', async () => {
    const { site, daemon } = await runningLoop(FULL);
    expect(await daemon.runsUntil(360)).toEqual([300]);
    await site.publish('two');
    expect(await daemon.runsUntil(780)).toEqual([420, 720]);
  });

  test.each([
    ['soon after', 100, [240]],
    ['long after', 1000, [0]],
    ['with the clock set back', -5000, [0]],
  ])('holds across a restart %s', async (_, step, expected) => {
    const { node, daemon: earlier } = await runningLoop(FULL);
    await earlier.stop();
    const ahead = (Date.now() - earlier.now().getTime()) / 1000;
    const daemon = await startLoop(node, {}, { step: step - ahead });
    expect([...daemon.puppet.applied.map(() => 0), ...(await daemon.runsUntil(240))]).toEqual(expected);
  });

  test.each([-7200, 86_400 * 30])('a clock stepped by %d seconds changes no interval', async (step) => {
    const { daemon } = await runningLoop(FULL);
    await daemon.tick();
    daemon.time.step = step;
    expect(await daemon.runsUntil(600)).toEqual([300, 600]);
    expect(new Set(daemon.waits)).toEqual(new Set([60]));
  });

  test('a freeze holds it back without a worker at each poll, and a thaw lets it run', async () => {
    const { site, daemon } = await runningLoop(FULL);
    await freeze(site.main, 'holidays', {});
    expect(await daemon.runsUntil(600)).toEqual([]);
    expect(daemon.jobs).toHaveLength(3);
    await thaw(site.main, {});
    expect(await daemon.runsUntil(720)).toEqual([660]);
  });
});

describe('reloading', () => {
  test('settings change only on a reload, which polls at once', async () => {
    const { node, daemon } = await runningLoop({ facts: { role: 'web' }, daemon_full_run_interval: 60 });
    edit(node.file, 'role: web', 'role: db');
    edit(node.file, 'daemon_frequency: 60', 'daemon_frequency: 10');
    await daemon.tick();
    await daemon.reload();
    expect(daemon.puppet.requests.map(({ facts }) => facts.role)).toEqual(['web', 'web', 'db']);
    expect(daemon.waits).toEqual([60, 60, 10]);
  });

  test.each([
    ['a bad value', 'daemon_frequency: 60', 'daemon_frequency: often'],
    ['broken YAML', 'general:', 'general: ['],
    ['no store', 'store_path:', 'was_store_path:'],
    ['a key file that is missing', 'trusted_keys:\n', 'trusted_keys:\n    - missing.asc\n'],
  ])('%s keeps the old settings', async (_, from, to) => {
    const { site, node, daemon } = await runningLoop();
    edit(node.file, from, to);
    await daemon.reload();
    expect(daemon.logged()).toContain('Error: Cannot reload the settings, so the old ones stay in force.');
    await site.publish('two');
    await daemon.tick();
    expect(daemon.puppet.applied).toEqual(['one', 'two']);
  });

  test('a reload asked for by Puppet itself waits for the run to end', async () => {
    const { site, daemon } = await runningLoop();
    await site.publish('two');
    const reloaded = new Promise((resolve) => (daemon.puppet.during = () => resolve(daemon.reload())));
    void daemon.tick();
    await reloaded;
    expect(daemon.jobs).toEqual(['load', 'apply', 'apply', 'load', 'apply']);
    expect(daemon.results.map(({ outcome }) => outcome)).toEqual(['applied', 'applied', 'unchanged']);
  });
});
