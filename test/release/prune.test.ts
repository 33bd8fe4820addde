import { describe, expect, test } from '@jest/globals';
import { readHistory } from '../../src/release/history.js';
import { prune } from '../../src/release/prune.js';
import { rollback } from '../../src/release/rollback.js';
import { verifyStore } from '../../src/release/verify.js';
import { runCli, runCliJson } from '../support/cli.js';
import { intercepted } from '../support/intercept.js';
import { type Site, newSite } from '../support/site.js';
import { STORE_KINDS } from '../support/stores.js';
import { newWatcher } from '../support/watcher.js';

const latest = { channel: 'latest' };
const now = { minAgeSeconds: 0, dryRun: false };

async function publishAll(site: Site, texts: string[]) {
  const versions: string[] = [];
  for (const text of texts) versions.push((await site.publish(text)).version);
  return versions;
}

describe.each(STORE_KINDS)('prune on %s', (kind) => {
  test('keeps the newest releases, what channels name, and everything that is not a release', async () => {
    const site = await newSite(kind);
    const [first, second, third, fourth] = await publishAll(site, ['1', '2', '3', '4']);
    await site.publish('1', { channel: 'old' });
    const candidate = (await site.publish('5', { rollout: '1' })).version;
    const others = ['bootstrap/agent.mjs', 'reports/web1.json', 'artifact.notes.txt', 'indexes/README'];
    for (const key of others) await site.store.write(key, Buffer.from('mine'));
    const before = await site.listing();
    const command = ['prune', '--keep', '2', '--config', site.main.file];

    expect(await runCliJson(command)).toMatchObject({ removed: [], recent: [second] });
    expect(await runCliJson([...command, '--min-age', '0', '--dry-run'])).toMatchObject({
      dryRun: true,
      removed: [second],
    });
    expect(await site.listing()).toEqual(before);

    const { removed, kept } = await runCliJson([...command, '--min-age', '0']);
    expect([removed, kept]).toEqual([[second], [first, third, fourth, candidate].sort()]);
    const after = await site.listing();
    expect(
      Object.keys(before)
        .filter((key) => !(key in after))
        .sort(),
    ).toEqual([
      `artifact.${second}.tar.gz`,
      expect.stringMatching(/^indexes\/\w{64}/),
      `manifest.${second}.yaml`,
    ]);
    expect(await verifyStore(site.main, undefined)).toMatchObject({ ok: true });
    const { entries } = await readHistory(site.main, { ...latest, limit: 0 });
    expect(entries.map(({ available }) => available)).toEqual([true, true, true, false, true]);
  });

  test('a rollback that races it fails cleanly or wins, whichever of their steps meet', async () => {
    const outcomes = new Set<string>();
    for (const interrupted of ['rollback', 'prune']) {
      const site = await newSite(kind);
      const [rolling, pruning] = [site.workstation(), site.workstation()];
      for (let step = 0, reached = true; reached; step += kind === 'minio' ? 5 : 2) {
        const [old, live] = await publishAll(site, ['old', 'live']);
        const commands = {
          rollback: (store = site.store) =>
            rollback({ ...rolling, store }, { ...latest, version: old }).then(
              () => 'won',
              (error) => (
                expect(error).toMatchObject({ exitCode: 1, advice: expect.stringMatching(/push/) }),
                'failed'
              ),
            ),
          prune: (store = site.store) => prune({ ...pruning, store }, { keep: 1, ...now }).then(() => ''),
        };
        const [outer, inner] =
          interrupted === 'prune' ? [commands.prune, commands.rollback] : [commands.rollback, commands.prune];
        let calls = 0;
        let innerOutcome = '';
        const outerOutcome = await outer(
          intercepted(site.store, async () => calls++ === step && (innerOutcome = await inner())),
        );
        reached = calls > step;
        if (!reached) break;
        const outcome = innerOutcome + outerOutcome;
        outcomes.add(`${interrupted} interrupted, rollback ${outcome}`);
        expect(await newWatcher(site).version()).toBe(outcome === 'won' ? old : live);
        expect((await verifyStore(site.main, undefined)).checks.filter(({ ok }) => !ok)).toEqual([]);
      }
    }
    expect(outcomes.size).toBe(4);
  });
});

test('keeps what rollback would return to, however old', async () => {
  const site = await newSite();
  const [first, second, third, fourth] = await publishAll(site, ['1', '2', '3', '4']);
  await rollback(site.main, { ...latest, version: second });
  expect((await prune(site.main, { keep: 2, ...now })).removed).toEqual([third, fourth].sort());
  expect(await rollback(site.main, latest)).toMatchObject({ version: first });
});

test('removes nothing while any channel cannot be verified', async () => {
  const site = await newSite();
  await publishAll(site, ['1', '2']);
  await site.store.write('channels/other.json', Buffer.from('{}'));
  const before = await site.listing();
  await expect(prune(site.main, { keep: 1, ...now })).rejects.toMatchObject({ exitCode: 3 });
  expect(await site.listing()).toEqual(before);
});

test.each([[[]], [['--keep', '0']], [['--keep', 'many']], [['--keep', '1', '--min-age', 'soon']]])(
  'prune %j is bad usage',
  async (flags) => {
    const site = await newSite();
    expect(await runCli(['prune', ...flags, '--config', site.main.file])).toMatchObject({
      code: 2,
      stdout: '',
    });
  },
);

describe('verify', () => {
  test.each([
    ['artifact.', /release/],
    ['indexes/', /release/],
    ['statements/', /history/],
    ['manifest.latest', /gem/],
  ])('finds that %s is missing', async (prefix, subject) => {
    const site = await newSite();
    await site.publish('one');
    await site.store.remove(Object.keys(await site.listing(prefix))[0]);
    const { checks } = await verifyStore(site.node(), undefined);
    expect(checks.filter(({ ok }) => !ok)).toMatchObject([
      { channel: 'latest', subject: expect.stringMatching(subject) },
    ]);
  });

  test('finds a changed byte that only gem nodes would read, and exits 3', async () => {
    const site = await newSite();
    const key = `artifact.${(await site.publish('one')).version}.tar.gz`;
    const command = ['verify', '--config', site.node().file];
    expect(await runCli(command)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('The store is sound'),
    });
    const bytes = await site.read(key);
    bytes[5] ^= 1;
    await site.store.write(key, bytes);
    expect(await runCli(command)).toMatchObject({
      code: 3,
      stdout: expect.stringMatching(/FAILED.*not the one that was signed/),
    });
  });
});
