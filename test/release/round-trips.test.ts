import { expect, test } from '@jest/globals';
import { push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import { ReadAhead } from '../../src/store/read-ahead.js';
import { saveLastBuild } from '../../src/workstation/last-build.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { startFaultyProxy } from '../support/faulty-proxy.js';
import { intercepted, interruptedAt } from '../support/intercept.js';
import { type Site, environmentsSaying, newSite } from '../support/site.js';
import { sharedMinio } from '../support/stores.js';

const latest = { channel: 'latest' };
/** A push that has asked for nothing for this long is waiting for answers. */
const QUIET_MS = 150;

/** As a full build of a site without HieraCrypt leaves it. */
function build({ settings }: Site['main'], text: string) {
  const survey = { enrolled: [], everyBranch: true, unread: null, clear: [] };
  return saveLastBuild(settings, {
    ...makeArtifact(environmentsSaying({ master: text })),
    basedOn: null,
    survey,
  });
}

/** Holds requests until no more come, and then lets them all go. That is one round trip. */
async function startCounting() {
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  async function count(work: () => Promise<unknown>) {
    const rounds: string[][] = [];
    const waiting: (() => void)[] = [];
    let timer: NodeJS.Timeout | undefined;
    let used = process.cpuUsage().user;
    function release() {
      // On a busy machine, the push may still be working towards its next request.
      const before = used;
      used = process.cpuUsage().user;
      if (used - before > 10_000) return void (timer = setTimeout(release, QUIET_MS));
      rounds.push(proxy.requests.slice(rounds.flat().length).map(({ method, path }) => `${method} ${path}`));
      for (const go of waiting.splice(0)) go();
    }
    const run = () => {
      clearTimeout(timer);
      timer = setTimeout(release, QUIET_MS);
      return new Promise<void>((go) => waiting.push(go));
    };
    proxy.reset();
    proxy.inject({ kind: 'before', run });
    await work();
    proxy.reset();
    return rounds;
  }
  return { count, through: { general: { s3_endpoint: proxy.url } } };
}

test('a push of one line takes at most 12 round trips: from a new machine, after a rollback, and beside another channel', async () => {
  const site = await newSite('minio');
  const { count, through } = await startCounting();
  const [usual, fresh] = [site.workstation(through), site.workstation(through)];
  async function pushed(workstation: Site['main'], text: string) {
    await build(workstation, text);
    return count(async () => expect(await push(workstation, latest)).toMatchObject({ changed: true }));
  }
  for (let n = 0; n < 6; n += 1) {
    await build(usual, `release ${n}`);
    await push(usual, latest);
  }
  expect((await pushed(fresh, 'from a new machine')).length).toBeLessThanOrEqual(12);
  expect((await pushed(usual, 'after a colleague')).length).toBeLessThanOrEqual(12);
  await push(usual, { channel: 'canary' });
  await rollback(usual, latest);
  expect((await pushed(usual, 'after a colleague')).length).toBeLessThanOrEqual(12);
  expect(usual.logged()).toMatch(/This code of master .* was rolled back/);
  expect((await pushed(usual, 'mended')).length).toBeLessThanOrEqual(12);
});

test('a channel that is deleted during a push is not written, though MinIO would take the condition', async () => {
  const site = await newSite('minio');
  await site.publish('one');
  await site.main.build('two');
  const store = interruptedAt(site.store, 'statements/', () => site.store.remove('channels/latest.json'));
  await expect(push({ ...site.main, store }, latest)).rejects.toThrow('Channel latest is gone');
  expect(await site.listing('channels/')).toEqual({});
});

test('what was read ahead serves only the same question, and only until something is written', async () => {
  const site = await newSite();
  const asked: string[] = [];
  const store = new ReadAhead(intercepted(site.store, (method) => asked.push(method)));
  await site.store.write('note', Buffer.from('old'));
  store.expectRead('note', 10);
  expect(await store.read('note', { maxBytes: 10 })).toMatchObject({ bytes: Buffer.from('old') });
  expect(asked).toEqual(['read']);
  await expect(store.read('note', { maxBytes: 2 })).rejects.toThrow();
  await store.write('note', Buffer.from('new'));
  expect(await store.read('note', { maxBytes: 10 })).toMatchObject({ bytes: Buffer.from('new') });
});
