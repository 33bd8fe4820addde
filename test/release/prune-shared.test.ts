import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { describePrune, prune } from '../../src/release/prune.js';
import { AccessDeniedError } from '../../src/store/store.js';
import { intercepted } from '../support/intercept.js';
import { newSite } from '../support/site.js';

const DAY_MS = 86_400_000;
const OPTIONS = { keep: 1, minAgeSeconds: 0, dryRun: false };

async function siteWith(ages: Record<string, number>) {
  const site = await newSite();
  await site.publish('one');
  for (const [key, days] of Object.entries(ages)) {
    await site.store.write(`shared/${key}`, Buffer.from('{}'));
    const time = new Date(Date.now() - days * DAY_MS);
    utimesSync(join(site.store.location, 'shared', key), time, time);
  }
  return { ...site, left: async () => Object.keys(await site.listing('shared/')).sort() };
}

test('it removes shared objects that no rule could let count, and nothing else there', async () => {
  const site = await siteWith({
    'master/rule/gone.json': 31,
    'master/rule/quiet.json': 29,
    'notes.json': 99,
  });
  expect(describePrune(await prune(site.main, { ...OPTIONS, dryRun: true }))).toContain(
    'Would remove 1 expired object from shared/.',
  );
  expect(await site.left()).toHaveLength(3);
  expect(await prune(site.main, OPTIONS)).toMatchObject({ shared: 1 });
  expect(await site.left()).toEqual(['shared/master/rule/quiet.json', 'shared/notes.json']);
});

test('a clock that is ahead removes nothing', async () => {
  const site = await siteWith({ 'master/rule/web1.json': 1 });
  const now = () => new Date(Date.now() + 90 * DAY_MS);
  expect(await prune({ ...site.main, now }, OPTIONS)).toMatchObject({ shared: 0 });
});

test('it spares a node that has just come back, and only warns of a folder that it may not change', async () => {
  const site = await siteWith({ 'master/rule/back.json': 40, 'master/rule/closed.json': 40 });
  const store = intercepted(site.store, async (method, key) => {
    if (method === 'head' && key.endsWith('back.json')) await site.store.write(key, Buffer.from('{}'));
    if (method === 'remove' && key.endsWith('closed.json')) throw new AccessDeniedError('No.');
  });
  expect(await prune({ ...site.main, store }, OPTIONS)).toMatchObject({ shared: 0 });
  expect(await site.left()).toHaveLength(2);
  expect(site.main.logged()).toContain('Expired shared data was left in the store. No.');
});
