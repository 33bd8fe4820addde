import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { PupistryError } from '../../src/basics/errors.js';
import { describeFleet, formatFleetJson } from '../../src/fleet/describe.js';
import { forgetNodes } from '../../src/fleet/forget.js';
import { ReportReader } from '../../src/fleet/reports.js';
import { surveyFleet } from '../../src/fleet/survey.js';
import { type Site, newSite } from '../support/site.js';
import { applyAll, forge, newNode, reportOf, statesOf, storeWith } from './support.js';

const DAY = 86_400;

/** Makes a directory store say that it received this object so long ago. */
function backdate({ store }: Site, key: string, seconds: number) {
  const time = Date.now() / 1000 - seconds;
  utimesSync(join(store.location, key), time, time);
}

describe('states', () => {
  test('each node is judged by what its real agent reported', async () => {
    const site = await newSite();
    const old = await site.publish('one');
    const node = (name: string, agent = {}) => newNode(site, name, { facts: { role: name }, ...agent });
    const [fine, slow, db, off, gone, dry] = ['fine', 'slow', 'db', 'off', 'gone', 'dry'].map((name) =>
      node(name),
    );
    const careful = node('careful', { facts: { role: 'db' }, rollback_on_failure: true });
    const sick = node('sick', { health_command: ['false'] });
    const lost = node('lost', { environment: 'staging' });
    const wary = node('wary');
    await applyAll([fine, slow, db, off, gone, dry, careful]);
    const live = await site.publish('bad on db');
    await disableNode(off, { reason: 'new disks' });
    wary.settings.general.fleet_id = 'another fleet';
    await applyAll([fine, db, off, careful, sick, lost, wary]);
    await dry.apply({ noop: true });
    backdate(site, 'reports/gone.json', 3 * 3600);

    const view = await surveyFleet(site.main);
    expect(statesOf(view)).toEqual({
      fine: 'current',
      slow: 'behind: pending',
      dry: 'behind: noop',
      db: 'failed: puppet',
      careful: 'failed: held',
      sick: 'failed: unhealthy',
      lost: 'failed: error',
      wary: 'failed: refused',
      off: 'disabled',
      gone: 'silent',
    });
    expect(view.totals).toEqual({
      nodes: 10,
      current: 1,
      behind: 2,
      failed: 5,
      disabled: 1,
      silent: 1,
      left: 0,
    });
    expect(view.releases.map(({ version, totals }) => [version, totals.nodes])).toEqual([
      [old.version, 6],
      [null, 3],
      [live.version, 1],
    ]);
    const text = describeFleet(view);
    expect(text).toMatch(
      /^db +failed +\w{12} +master@\w{12} +latest +master .* Puppet failed on \w{12}: Service\[nginx\]$/m,
    );
    expect(text).toContain('10 nodes: 1 current, 2 behind, 5 failed, 1 disabled, 1 silent.');
  });

  test('by its own channel, and --channel and --where choose among them', async () => {
    const site = await newSite();
    await site.publish('one');
    await site.publish('two', { channel: 'canary' });
    const node = (name: string, channel: string, role: string) =>
      newNode(site, name, { channel, facts: { role }, report_facts: ['role'] });
    await applyAll([node('a', 'latest', 'web'), node('b', 'canary', 'web'), node('c', 'typo', 'db')]);
    const states = async (options = {}) => statesOf(await surveyFleet(site.main, options));

    expect(await states()).toEqual({ a: 'current', b: 'current', c: 'failed: error' });
    expect(await states({ channel: 'canary' })).toEqual({ b: 'current' });
    expect(await states({ where: ['role=web', 'pupistry.channel=latest'] })).toEqual({ a: 'current' });
    expect(site.main.logged()).not.toContain('No report has');
    expect(await states({ where: ['zone=eu'] })).toEqual({});
    expect(site.main.logged()).toContain('No report has the fact zone');
  });

  test("by the gem's manifest, in a bucket that has no statement yet", async () => {
    const site = await newSite();
    const { version } = await site.publish('one');
    await site.store.remove('channels/latest.json');
    const seen = { statement: null, version, candidate: false };
    await forge(site.store, 'web1', reportOf('web1', version, '', { seen }));
    const view = await surveyFleet(site.workstation());
    expect(view.nodes).toMatchObject([{ state: 'current', progress: 'applied' }]);
    expect(describeFleet(view)).toContain('not verified');
    // A workstation that has seen a statement never goes back to it.
    expect((await surveyFleet(site.main)).channels[0].refused).toContain('is gone');
  });

  test('a channel that fails verification makes no node current', async () => {
    const site = await newSite();
    const { version, digest } = await site.publish('one');
    const evil = 'e'.repeat(32);
    const file = join(site.store.location, 'channels/latest.json');
    writeFileSync(file, readFileSync(file, 'utf8').replaceAll(version, evil));
    await forge(site.store, 'web1', reportOf('web1', evil, digest));
    const view = await surveyFleet(site.main);
    expect(statesOf(view)).toEqual({ web1: 'behind: noChannel' });
    expect(view.channels).toMatchObject([{ stable: null, refused: expect.stringContaining('signature') }]);
  });

  test('a disable that has run out no longer counts', async () => {
    const site = await newSite();
    const { version, digest } = await site.publish('one');
    const disabled = { reason: 'disks', until: '2001-01-01T00:00:00Z' };
    await forge(site.store, 'web1', reportOf('web1', version, digest, { disabled }));
    expect(statesOf(await surveyFleet(site.main))).toEqual({ web1: 'current' });
  });
});

describe('silence', () => {
  test('begins two heartbeats and ten minutes after the store last heard, whatever the node claims', async () => {
    const site = await newSite();
    const { version, digest } = await site.publish('one');
    await forge(site.store, 'late', reportOf('late', version, digest, { time: '2001-01-01T00:00:00Z' }));
    await forge(site.store, 'gone', reportOf('gone', version, digest, { time: '2999-01-01T00:00:00Z' }));
    backdate(site, 'reports/late.json', 120 * 60);
    backdate(site, 'reports/gone.json', 131 * 60);
    expect(statesOf(await surveyFleet(site.main))).toEqual({ late: 'current', gone: 'silent' });
    expect((await surveyFleet(site.main, { graceSeconds: 600 })).totals.silent).toBe(2);
  });

  test("and age go by S3's clock, not the workstation's", async () => {
    const site = await newSite('minio');
    await site.publish('one');
    await newNode(site, 'web1').apply();
    const ahead = { ...site.main, now: () => new Date(Date.now() + 30 * DAY * 1000) };
    expect(statesOf(await surveyFleet(ahead))).toEqual({ web1: 'current' });
    expect((await forgetNodes(ahead, { names: [], olderThanSeconds: DAY })).forgotten).toEqual([]);
    expect((await forgetNodes(ahead, { names: ['web1', 'web2'] })).unknown).toEqual(['web2']);
    expect(await site.listing('reports/')).toEqual({});
  });
});

describe('forged reports', () => {
  test('are set aside one by one, and the rest is shown', async () => {
    const site = await newSite();
    const { version, digest } = await site.publish('one');
    const good = (node: string, changes = {}) => reportOf(node, version, digest, changes);
    const forgeries = {
      empty: '',
      cut: JSON.stringify(good('cut')).slice(0, 99),
      nothing: 'null',
      deep: '['.repeat(16_000) + ']'.repeat(16_000),
      huge: good('huge', { padding: 'x'.repeat(40_000) }),
      newer: good('newer', { format: 2 }),
      impostor: good('web1'),
      path: good('path', { channel: '../signers' }),
      immortal: good('immortal', { interval: 1e9 }),
      wordy: good('wordy', { disabled: { reason: 'x'.repeat(201), until: null } }),
      nested: good('nested', { facts: { a: { b: 1 } } }),
    };
    for (const [node, content] of Object.entries(forgeries)) await forge(site.store, node, content);
    await forge(
      site.store,
      'web1',
      JSON.stringify(good('web1')).replace('"facts":{}', '"facts":{"__proto__":"x"}'),
    );
    await site.store.write('reports/notes.txt', Buffer.from('not a report'));

    const view = await surveyFleet(site.main);
    expect(statesOf(view)).toEqual({ web1: 'current' });
    expect(view.unreadable.map(({ node }) => node)).toEqual(Object.keys(forgeries).sort());
    expect(describeFleet(view)).toMatch(/11 reports could not be used:[^]*newer: .*it has format 2/);
  });

  test('cannot steer the terminal, in the table or in JSON', async () => {
    const site = await newSite();
    const { version, digest } = await site.publish('one');
    const hostile = '\x1b[2J\x9b31m\r\nweb9  current\u202e';
    await forge(
      site.store,
      'a',
      reportOf('a', version, digest, { disabled: { reason: hostile, until: null } }),
    );
    await forge(site.store, 'b', reportOf('b', version, digest, { facts: { [hostile]: null as never } }));
    const view = await surveyFleet(site.main);
    for (const text of [describeFleet(view), formatFleetJson(view)]) expect(text).toMatch(/^[\n -~]*$/);
    expect(describeFleet(view)).not.toMatch(/^web9/m);
    expect(JSON.parse(formatFleetJson(view))).toEqual(view);
  });

  test('cost no request for a made-up channel, and a flood is refused before any is read', async () => {
    const site = await newSite();
    const { version, digest } = await site.publish('one');
    for (const node of ['a', 'b', 'c'])
      await forge(site.store, node, reportOf(node, version, digest, { channel: node }));
    const reads: string[] = [];
    const store = storeWith(site.store, {
      read: (key, options) => (reads.push(key), site.store.read(key, options)),
    });
    await expect(new ReportReader(site.main, store, { reports: 2, bytes: 1e9 }).read()).rejects.toThrow(
      'more than 2 reports',
    );
    await expect(new ReportReader(site.main, store, { reports: 9, bytes: 1024 }).read()).rejects.toThrow(
      'more than 1 KiB',
    );
    expect(reads).toEqual([]);
    await surveyFleet({ ...site.main, store });
    // The channel that exists is read, for its rosters.
    expect(reads.sort()).toEqual([
      'channels/latest.json',
      expect.stringMatching(/^indexes/),
      'reports/a.json',
      'reports/b.json',
      'reports/c.json',
    ]);
  });

  test('a store that fails is an error, not a smaller fleet', async () => {
    const site = await newSite();
    await forge(site.store, 'a', '{}');
    const store = storeWith(site.store, {
      read: () => Promise.reject(new PupistryError('The store is down.')),
    });
    await expect(surveyFleet({ ...site.main, store })).rejects.toThrow('The store is down.');
  });
});

describe('--forget', () => {
  test('by name removes a report that cannot be read', async () => {
    const site = await newSite();
    await forge(site.store, 'closed', '{}');
    await forge(site.store, 'closed.json.1', '{}');
    const denied = () => Promise.reject(new AccessDeniedError('Permission denied.'));
    await forgetNodes(
      { ...site.main, store: storeWith(site.store, { head: denied, read: denied }) },
      { names: ['closed'] },
    );
    expect(Object.keys(await site.listing('reports/'))).toEqual(['reports/closed.json.1.json']);
  });

  test('by age removes old reports, bad ones too, and nothing else', async () => {
    const site = await newSite();
    await site.publish('one');
    for (const node of ['old', 'recent']) await forge(site.store, node, 'garbage');
    await site.store.write('reports/notes.txt', Buffer.from('mine'));
    for (const key of Object.keys(await site.listing()))
      backdate(site, key, key.includes('recent') ? DAY : 8 * DAY);
    const before = await site.listing();
    const options = { names: [], olderThanSeconds: 7 * DAY };

    expect((await forgetNodes(site.main, { ...options, dryRun: true })).forgotten).toMatchObject([
      { node: 'old' },
    ]);
    expect(await site.listing()).toEqual(before);
    await forgetNodes(site.main, options);
    expect(await site.listing()).toEqual({ ...before, 'reports/old.json': undefined });
  });

  test.each([
    [{ names: [] }, 'either'],
    [{ names: ['web1'], olderThanSeconds: 5 }, 'either'],
    [{ names: ['web1', '../channels/latest'] }, 'cannot be the name'],
  ])('refuses %j', async (options, message) => {
    const site = await newSite();
    await forge(site.store, 'web1', '{}');
    await expect(forgetNodes(site.main, options)).rejects.toThrow(message);
    expect(Object.keys(await site.listing())).toEqual(['reports/web1.json']);
  });
});
