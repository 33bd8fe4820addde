import { lstatSync, readFileSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { runCli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { applyAll, forge, newNode } from './support.js';

let site: Site;
const fleet = (...args: string[]) => runCli(['fleet', ...args, '--config', site.main.file]);

beforeAll(async () => {
  site = await newSite();
  await site.publish('bad on db');
  await applyAll(
    ['web', 'db', '007'].map((role) => newNode(site, role, { facts: { role }, report_facts: ['role'] })),
  );
});

test('failed nodes are shown, and are no failure of the command', async () => {
  const { code, stdout, stderr } = await fleet();
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/^NODE +STATE.*\n007 +current.*\ndb +failed.*\nweb +current/);
});

test('--check fails for a failed or silent node, or for none at all, and lists only those', async () => {
  const { code, stdout } = await fleet('--check');
  expect([code, stdout]).toEqual([4, expect.stringMatching(/^NODE +STATE.*\ndb +failed.*\n\nChannel/)]);
  expect((await fleet('--check', '--where', 'role=web')).code).toBe(0);
  expect((await fleet('--check', '--where', 'role=wbe')).code).toBe(1);
  const longAgo = new Date(Date.now() - 3 * 3_600_000);
  utimesSync(join(site.store.location, 'reports/007.json'), longAgo, longAgo);
  expect(await fleet('--check', '--where', 'role=007')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^007 +silent/m),
  });
});

test('--check fails for a report that cannot be read', async () => {
  await forge(site.store, 'odd', '{');
  expect((await fleet('--check', '--where', 'role=web')).code).toBe(1);
  await site.store.remove('reports/odd.json');
});

test('--wait, --where, --json and --html work together, and a link stays a link', async () => {
  const [link, page] = ['link.html', 'page.html'].map((name) => join(scratch(), name));
  symlinkSync(page, link);
  const { code, stdout } = await fleet('--wait', '--where', 'role=web', '--json', '--html', link);
  expect(code).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ nodes: [{ node: 'web' }], wait: { outcome: 'applied' } });
  expect(lstatSync(link).isSymbolicLink()).toBe(true);
  expect(readFileSync(page, 'utf8')).toContain('nodes with role=web');
});

test.each([
  [['web', 'db'], 'Only --forget takes the names'],
  [['web', '--wait'], '--wait does not go with the name of a node'],
  [['../web'], 'cannot be the name of a node'],
  [['--check', '--errors'], '--errors needs build.identity'],
  [['--timeout', '5m'], '--wait'],
  [['--forget', '--older-than', '1d', '--where', 'role=db'], '--where'],
  [['--wait', '--html', 'no/such/fleet.html'], 'Cannot write the page'],
])('%j is a usage error', async (args, message) => {
  expect(await fleet(...args)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});

test('--forget removes the nodes that it finds, and fails for a name that it does not', async () => {
  const { code, stdout, stderr } = await fleet('--forget', 'db', '007', 'bd');
  expect(code).toBe(1);
  expect(stdout).toContain('Forgot 2 nodes.');
  expect(stderr).toContain('no report of a node named bd');
  expect(Object.keys(await site.listing('reports/'))).toEqual(['reports/web.json']);
});
