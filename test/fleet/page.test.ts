import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { writePage } from '../../src/fleet/page.js';
import { composeView } from '../../src/fleet/view.js';
import type { NodeReport } from '../../src/format/node-report.js';
import { scratch } from '../support/scratch.js';
import { startBrowser } from './browser.js';
import { reportOf } from './support.js';

const [LIVE, OLD, STATEMENT] = ['a'.repeat(32), 'b'.repeat(32), 'c'.repeat(64)];
const now = new Date('2030-01-01T00:00:00Z');
let browser: ReturnType<typeof startBrowser>;

beforeAll(() => {
  browser = startBrowser();
});

/** The nth report is n/10 seconds old. */
async function pageOf(reports: NodeReport[], text = 'plain') {
  const readable = reports.map((report, n) => ({ report, written: new Date(now.getTime() - n * 100) }));
  const goal = { statement: STATEMENT, stable: LIVE, candidate: null, frozen: false, expired: false };
  const origins = new Map([[LIVE, new Map([['master', { branch: text, commit: 'd'.repeat(40) }]])]]);
  const whole = {
    versions: new Set([LIVE]),
    rollouts: [],
    environments: new Map(),
    awaited: { version: LIVE },
  };
  const view = composeView({
    ...{ store: `s3://bucket/${text}`, readable, unreadable: [{ node: 'odd', problem: text }], now },
    channels: new Map([
      ['latest', { ...goal, written: new Date(0), since: new Date(0), isReturn: false, origins, ...whole }],
    ]),
    selection: { environments: [], where: [{ fact: 'role', value: text }] },
  });
  const file = join(scratch(), 'fleet.html');
  const history = ({ lastRun }: NodeReport) =>
    JSON.stringify({
      releases: [{ version: LIVE, environment: 'master', origin: { branch: text, commit: text } }],
      runs: Array(20).fill({ ...lastRun, release: 0 }),
    });
  await writePage(file, view, {
    reports: readable.map((stored) => ({ ...stored, history: history(stored.report) })),
  });
  return file;
}

describe('with 10,000 nodes', () => {
  let page: Awaited<ReturnType<typeof browser.open>>;
  let file: string;

  beforeAll(async () => {
    const reports = Array.from({ length: 10_000 }, (_, n) =>
      reportOf(`web${n}`, n % 4 === 1 ? OLD : LIVE, STATEMENT, {
        facts: { rack: n % 1000 },
        exitCode: n === 7000 ? 3 : 0,
      }),
    );
    file = await pageOf(reports);
    page = await browser.open(file);
  });

  test('it shows totals, a bar for each release, and failures first', async () => {
    expect(await page.texts('.tile')).toEqual([
      '10,000 nodes',
      '7,499 current',
      '2,500 behind',
      '1 failed',
      '0 disabled',
      '0 silent',
    ]);
    const [current, failed, behind] = await page.evaluate(
      `[...document.querySelectorAll('#releases rect')].map((bar) => bar.getBoundingClientRect().width)`,
    );
    expect(current / behind).toBeCloseTo(3, 1);
    expect(failed).toBeGreaterThan(1);
    const names = await page.texts('tbody th');
    expect(names).toHaveLength(100);
    expect(await page.texts('.strip i')).toHaveLength(2000);
    expect(names.slice(0, 5)).toEqual(['web7000', 'web1', 'web5', 'web9', 'web13']);
  });

  test('the keyboard sorts, pages, filters and opens a row', async () => {
    await page.press('[data-sort=node]');
    await page.press('#next');
    expect(await page.texts('#count')).toEqual(['101 to 200 of 10,000']);
    expect((await page.texts('tbody th'))[0]).toBe('web100');
    await page.press('[data-sort=age]');
    await page.press('[data-sort=age]');
    expect(await page.texts('[aria-sort=descending]')).toEqual(['Reported']);
    expect((await page.texts('tbody th'))[0]).toBe('web9995');

    await page.type('#filter', 'RACK=999');
    expect(await page.texts('#count')).toEqual(['1 to 10 of 10']);
    await page.press('.tile.failed');
    expect(await page.texts('#count')).toEqual(['No node matches']);
    await page.type('#filter', 'web refused');
    await page.press('tbody button');
    expect(await page.texts('[aria-expanded=true]')).toEqual(['web7000']);
    expect(await page.texts('dd')).toContain('rack=0');
  });

  test('every control and chart has a name for a screen reader', async () => {
    const { nodes } = await page.call('Accessibility.getFullAXTree');
    const named = (role: string): string[] =>
      nodes
        .filter((node: { role?: { value: string } }) => node.role?.value === role)
        .map((node: { name: { value: string } }) => node.name.value.trim());
    expect([...named('searchbox'), ...named('combobox'), ...named('table')]).toEqual([
      'Filter',
      'State',
      'Nodes',
    ]);
    expect(named('image')).toContain('7500 nodes: 7499 current, 1 failed');
    expect(named('button')).toContain('1 failed');
    expect(named('button')).not.toContain('');
  });

  test('it fits a phone, asks for nothing but itself, and breaks none of its own policy', async () => {
    await page.call('Emulation.setDeviceMetricsOverride', {
      width: 360,
      height: 700,
      deviceScaleFactor: 1,
      mobile: false,
    });
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);
    expect(page.requests).toEqual([pathToFileURL(file).href]);
    expect(page.complaints).toEqual([]);
  });
});

test('hostile text stays text wherever it appears', async () => {
  const hostile = `"'></title></script><!--<script><img src=x onerror=alert(1)>&amp;$&\u202e`;
  const shown = hostile.replace('\u202e', '\\u202e');
  const report = reportOf('web1', LIVE, STATEMENT, {
    disabled: { reason: hostile, until: null },
    facts: { [hostile]: hostile },
  });
  report.lastRun = { ...report.lastRun!, changed: [hostile], failed: [hostile] };
  const page = await browser.open(await pageOf([report], hostile));
  await page.press('tbody button');
  expect(await page.texts('img')).toEqual([]);
  expect(await page.texts('script')).toHaveLength(2);
  expect(await page.texts('head title')).toEqual([`Fleet: s3://bucket/${shown}`]);
  expect(await page.texts('#unreadable li')).toEqual([`odd: ${shown}`]);
  expect(await page.texts('tbody td')).toContain(shown);
  expect((await page.texts('dd')).filter((text) => text.includes(shown))).toEqual([
    shown,
    shown,
    `${shown}=${shown}`,
    expect.stringContaining(`failed: ${shown}`),
  ]);
  expect(page.complaints).toEqual([]);
});

test('its policy would stop a script that got in all the same', async () => {
  const file = await pageOf([]);
  writeFileSync(
    file,
    readFileSync(file, 'utf8').replace('<main>', '<main><script>document.title = "ran"</script>'),
  );
  const page = await browser.open(file);
  expect(await page.texts('head title')).toEqual(['Fleet: s3://bucket/plain']);
  expect(page.complaints).toEqual([expect.stringContaining('Content Security Policy')]);
  expect(await page.texts('#count')).toEqual(['No node matches']);
});
