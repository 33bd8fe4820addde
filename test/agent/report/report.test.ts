import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { disableNode } from '../../../src/agent/controls.js';
import { publicResourceName } from '../../../src/agent/report/content.js';
import { nextReportDue, sendReportIfDue } from '../../../src/agent/report/report.js';
import { REPORT_LIMITS, parseNodeReport } from '../../../src/format/node-report.js';
import { AccessDeniedError } from '../../../src/store/store.js';
import { fakePuppet, newNode, storeWith } from '../../fleet/support.js';
import { scratch } from '../../support/scratch.js';
import { newSite } from '../../support/site.js';
import { until } from '../support.js';

const START = Date.now() + 3_600_000;
const at = (minutes: number) => () => new Date(START + minutes * 60_000);

async function publishedSite() {
  const site = await newSite();
  const pushed = await site.publish('one');
  const writes: string[] = [];
  const store = storeWith(site.store, {
    write: (key, bytes) => (writes.push(key), site.store.write(key, bytes)),
  });
  return { site, pushed, writes, store };
}

describe('when a node reports', () => {
  test('never, unless it opts in', async () => {
    const { site } = await publishedSite();
    const node = newNode(site, 'web1', { reports: false });
    await node.apply();
    expect(await site.listing('reports/')).toEqual({});
    expect(await nextReportDue(node.settings)).toBeNull();
  });

  test('on change and at each heartbeat, and not for a run like the last', async () => {
    const { site, writes, store } = await publishedSite();
    const node = newNode(site, 'web1');
    expect(await nextReportDue(node.settings, at(0)())).toEqual(at(0)());
    await node.apply({ store, now: at(0) });
    await node.apply({ store, now: at(5) });
    await node.apply({ store, now: at(10), minimal: false });
    // One as it starts on the release, and one when it has applied it.
    expect(writes.splice(1)).toEqual(['reports/web1.json']);
    expect(await nextReportDue(node.settings, at(10)())).toEqual(at(57)());

    await node.apply({ store, now: at(58) });
    expect(writes).toHaveLength(2);
    await disableNode(node, { reason: 'new disks' });
    await node.apply({ store, now: at(59) });
    expect(writes).toHaveLength(3);
    expect(await node.report()).toMatchObject({ outcome: 'disabled', disabled: { reason: 'new disks' } });
  });

  test('at once after the clock was set back, or its record was damaged', async () => {
    const { site, writes, store } = await publishedSite();
    const node = newNode(site, 'web1');
    await node.apply({ store, now: at(9000) });
    await node.apply({ store, now: at(0) });
    writeFileSync(join(node.settings.agent.puppetcode, '.pupistry/last-report.json'), '{"format":');
    await node.apply({ store, now: at(1) });
    expect(writes).toHaveLength(4);
  });

  test('a failed upload leaves the run a success, and is tried again with back-off', async () => {
    const { site } = await publishedSite();
    const node = newNode(site, 'web1');
    const tries: number[] = [];
    for (const minute of [0, 0.25, 0.5, 1, 1.5, 3, 3.5]) {
      const write = () => (tries.push(minute), Promise.reject(new AccessDeniedError('Access denied.')));
      const result = await node.apply({ store: storeWith(site.store, { write }), now: at(minute) });
      expect(result.exitCode).toBe(0);
    }
    // Two tries to say that it starts, and one to say how that went.
    expect(tries).toEqual([0, 0, 0, 0.5, 1.5, 3.5]);
    expect(node.logged()).toContain("Warning: Cannot send this node's report: Access denied.");
    await node.apply({ now: at(8) });
    expect((await node.report()).exitCode).toBe(0);
    expect(await nextReportDue(node.settings, at(8)())).toEqual(at(65)());
  });

  test('before Puppet starts on a release, and not again for each retry or repeat', async () => {
    const { site, writes, store } = await publishedSite();
    const node = newNode(site, 'web1');
    await node.apply();
    const { version } = await site.publish('bad');
    const during = [];
    const runPuppet = async (request) => (during.push(await node.report()), fakePuppet(request));
    for (let run = 0; run < 3; run += 1) await node.apply({ store, runPuppet });
    expect(during[0]).toMatchObject({ started: version, running: true, seen: { version } });
    expect(writes).toHaveLength(2);
  });

  test('while a long run lasts, and last of all when it has ended', async () => {
    const { site, writes, store } = await publishedSite();
    const node = newNode(site, 'web1');
    node.settings.agent.report_interval = 0.02;
    await node.apply({
      store,
      runPuppet: async (request) => (await until(() => writes.length > 3), fakePuppet(request)),
    });
    expect(await node.report()).toMatchObject({ running: false, started: null, outcome: 'applied' });
  });

  test('a store that never answers is given up', async () => {
    const { site } = await publishedSite();
    const node = newNode(site, 'web1');
    await node.apply({ now: at(0) });
    const store = storeWith(site.store, { write: () => new Promise(() => undefined) });
    await sendReportIfDue({ ...node, store, now: at(60), uploadSeconds: 0.05 });
    expect(node.logged()).toContain('did not take it within');
  });
});

describe('what a report holds', () => {
  test('the outcome, the release, counts and the listed facts', async () => {
    const { site, pushed } = await publishedSite();
    const facts = { role: 'web', replicas: 3, tags: ['a', 'b'], site: { zone: 'eu' }, password: 'hunter22' };
    const node = newNode(site, 'web1', { facts, report_facts: ['role', 'replicas', 'tags', 'site'] });
    await node.apply();
    const report = await node.report();
    expect(report).toMatchObject({
      node: 'web1',
      exitCode: 0,
      seen: { statement: pushed.digest, version: pushed.version, candidate: false },
      applied: pushed.version,
      lastRun: { result: 'succeeded', counts: { total: 9, changed: 1 }, changed: ['File[/etc/motd]'] },
    });
    expect(report.facts).toEqual({ role: 'web', replicas: 3, tags: ['a', 'b'], 'site.zone': 'eu' });
  });

  test('no text of an error, and no credentials', async () => {
    const { site } = await publishedSite();
    const facts = { mirror: 'https://me:hunter22@example.invalid/repo?token=hunter22' };
    const node = newNode(site, 'web1', { facts, report_facts: ['mirror'] });
    await node.apply({
      runPuppet: async (request) => ({
        ...(await fakePuppet(request)),
        failure: 'Could not log in with hunter22.',
        failed: ['Exec[/usr/bin/mysql -phunter22]'],
      }),
    });
    expect(await node.report()).toMatchObject({
      exitCode: 4,
      lastRun: { failed: ['Exec[/usr/bin/mysql...]'] },
    });
    expect(JSON.stringify(await node.report())).not.toContain('hunter22');
    await disableNode(node, { reason: `see ${facts.mirror}` });
    await node.apply();
    expect((await node.report()).disabled?.reason).toBe('see https://example.invalid/repo');
  });

  test('no more than a reader accepts, however much there is to tell', async () => {
    const { site } = await publishedSite();
    const wide = '語'.repeat(190);
    const many = Object.fromEntries(Array.from({ length: 80 }, (_, n) => [`f${n}`, wide]));
    const node = newNode(site, 'web1', {
      facts: { role: 'web', long: 'x'.repeat(201), many },
      report_facts: ['role', 'long', 'many'],
    });
    const names = Array.from({ length: 100 }, (_, n) => `File[/${n}/${wide}]`);
    await node.apply({
      runPuppet: async (request) => ({ ...(await fakePuppet(request)), changed: names, failed: names }),
    });
    await disableNode(node, { reason: '\u0001'.repeat(2000) });
    await node.apply();
    const bytes = await site.read('reports/web1.json');
    expect(bytes.length).toBeLessThan(REPORT_LIMITS.bytes);
    const { lastRun, facts, disabled } = parseNodeReport(bytes);
    expect(lastRun?.changed).toHaveLength(20);
    expect(disabled?.reason).toHaveLength(200);
    expect(facts).toMatchObject({ role: 'web', 'many.f0': wide });
    expect(facts.long).toBeUndefined();
  });

  test.each([
    ['File[/etc/nginx/sites-enabled/example.org.conf]', 'same'],
    ['Nginx::Resource::Server[www.example.org]', 'same'],
    ['Service[getty@tty1]', 'same'],
    ['Package[libstdc++6]', 'same'],
    ['Exec[apt_update]', 'same'],
    ['Exec[/usr/bin/curl -u me:pw https://example.org]', 'Exec[/usr/bin/curl...]'],
    ['Exec[TOKEN=abc ./deploy]', 'Exec[TOKEN...]'],
    ['Exec[echo\npw]', 'Exec[echo...]'],
    ['Archive[https://hooks.example.org/T0/B1/xyz]', 'Archive[https://hooks.example.org...]'],
    ['Vcsrepo[https://me:p/w@example.org/x]', 'Vcsrepo[https:...]'],
    ['File[/tmp/https://example.org/T0/xyz]', 'File[/tmp/https://example.org...]'],
    ['Mount[me:pw@host]', 'Mount[me:...]'],
    ['Exec[KEY=pw;me:pw@host]', 'Exec[KEY...]'],
    ['File[/run/keys/ghp_a1B2c3D4e5F6g7H8i9J0k1]', 'File[/run/keys/ghp_...]'],
    ['Exec[qWeRtyUIopasDFghjKLzxcVB]', 'Exec[...]'],
    ['Notify[hunter22]', 'Notify[...]'],
    ['Exec[cut short by the agent...', 'Exec[cut...]'],
    ['not a resource', '...'],
  ])('the title %j becomes %j', (title, expected) => {
    expect(publicResourceName(title)).toBe(expected === 'same' ? title : expected);
  });

  test('no title keeps what follows its first word, or passes 120 characters', () => {
    const text = fc.string({ unit: fc.constantFrom(...'aaaaaaa1é/:@.'), maxLength: 300, size: 'max' });
    fc.assert(
      fc.property(text, fc.constantFrom(' ', '\n', '=', '?', '"'), text, (start, separator, end) => {
        const name = publicResourceName(`Exec[${start}${separator}hunter22${end}]`);
        expect(name).not.toContain('hunter22');
        expect(name.length).toBeLessThanOrEqual(120);
      }),
      { seed: 5, numRuns: 300 },
    );
  });
});

describe('facts from Facter', () => {
  function fakeFacter(script: string) {
    const directory = scratch();
    writeFileSync(join(directory, 'puppet'), '#!/bin/sh\n', { mode: 0o755 });
    const log = join(directory, 'calls');
    const become = (body: string) =>
      writeFileSync(join(directory, 'facter'), `#!/bin/sh\necho "$*" >> '${log}'\n${body}\n`, {
        mode: 0o755,
      });
    become(script);
    return {
      puppet: join(directory, 'puppet'),
      become,
      calls: () => readFileSync(log, 'utf8').trim().split('\n'),
    };
  }

  test('the real one gives what agent.facts lacks', async () => {
    const { site } = await publishedSite();
    const node = newNode(site, 'web1', {
      facts: { role: 'web' },
      report_facts: ['role', 'kernel', 'os.release'],
    });
    await node.apply();
    expect((await node.report()).facts).toMatchObject({
      role: 'web',
      kernel: expect.any(String),
      'os.release.full': expect.any(String),
    });
  });

  test('it starts once in a heartbeat, and its last answer outlives a failure', async () => {
    const { site } = await publishedSite();
    const { puppet, become, calls } = fakeFacter(`echo '{"kernel": "Linux", "unlisted": 1}'`);
    const node = newNode(site, 'web1', { puppet, report_facts: ['kernel', '--debug'] });
    await node.apply({ now: at(0) });
    await site.publish('two');
    await node.apply({ now: at(30) });
    expect(calls()).toEqual(['--json kernel']);

    become('echo oops; exit 1');
    expect((await node.apply({ now: at(60) })).exitCode).toBe(0);
    await node.apply({ now: at(65) });
    expect(calls()).toHaveLength(2);
    expect(node.logged()).toContain('facter printed no JSON');
    expect((await node.report()).facts).toEqual({ kernel: 'Linux' });
  });
});
