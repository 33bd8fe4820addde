import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { walkHistory } from '../../src/channel/history.js';
import { withWorkstation } from '../../src/workstation/workstation.js';
import { BIN } from '../support/cli.js';
import { onCleanUp, scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { type TestNode, applyAll, namesFor, newNode, versionOf } from './support.js';

/** One node in the first 10% of the coming release, and one outside them. */
async function siteAboutToRelease(text: string) {
  const site = await newSite();
  await site.publish('one');
  const nodes = [true, false].map((inside) => newNode(site, namesFor(versionOf(text), 10, inside, 1)[0]));
  await applyAll(nodes);
  await site.main.build(text);
  return { site, nodes };
}

/** Starts the shipped script as CI would: with pupistry on PATH, and settings where it looks for them. */
function startJob({ main }: Site, ...args: string[]) {
  const home = scratch();
  symlinkSync(BIN, join(home, 'pupistry'));
  mkdirSync(join(home, '.pupistry'));
  copyFileSync(main.file, join(home, '.pupistry/settings.yaml'));
  const PATH = [home, dirname(process.execPath), process.env.PATH].join(':');
  const child = spawn(packageFile('templates/ci/rollout.sh'), args, {
    cwd: home,
    env: { ...process.env, HOME: home, PATH, STAGES: '10 100', TIMEOUT: '5m' },
  });
  onCleanUp(() => child.kill());
  const job = { child, home, output: '', code: undefined as number | undefined };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (job.output += text));
  void once(child, 'close').then(([code]) => (job.code = code));
  return job;
}

/** Until `done`, the nodes run whenever the channel changes. */
async function runNodes(site: Site, nodes: TestNode[], done: () => boolean) {
  for (let last = ''; !done(); await sleep(100)) {
    const channel = String(await site.read('channels/latest.json'));
    if (channel !== last) await applyAll(nodes);
    last = channel;
  }
}

function historyOf({ main }: Site) {
  return withWorkstation(main, async (workstation) => {
    const steps: string[] = [];
    for await (const { statement } of walkHistory(workstation.store, (await workstation.read('latest'))!)) {
      steps.unshift(
        [statement.action, statement.candidate?.percent, statement.message].filter(Boolean).join(' '),
      );
    }
    return steps.slice(1);
  });
}

test('a good release goes from 10% to 100%, and a second job finds nothing to do', async () => {
  const { site, nodes } = await siteAboutToRelease('two');
  const job = startJob(site, '--message', 'New $(motd)');
  await runNodes(site, nodes, () => job.code !== undefined);
  expect(job).toMatchObject({ code: 0, output: expect.stringContaining('2 of 2 targeted nodes') });
  for (const node of nodes) expect((await node.report()).applied).toBe(versionOf('two'));

  const again = startJob(site);
  await runNodes(site, [], () => again.code !== undefined);
  expect(again).toMatchObject({ code: 0, output: expect.stringContaining('is live already') });
  expect(await historyOf(site)).toEqual(['push 10 New $(motd)', 'rollout 100', 'finish']);
});

test('a bad release is aborted at 10%, and never reaches the other node', async () => {
  const { site, nodes } = await siteAboutToRelease('bad');
  const job = startJob(site);
  await runNodes(site, nodes, () => job.code !== undefined);
  expect(job).toMatchObject({ code: 4, output: expect.stringContaining('Service[nginx]') });
  expect(await historyOf(site)).toEqual(['push 10', 'abort']);
  expect(readFileSync(join(job.home, 'fleet.html'), 'utf8')).toContain('Service[nginx]');
  expect(nodes[1].logged()).not.toContain(versionOf('bad').slice(0, 12));
});

test('a job that is cancelled aborts its rollout', async () => {
  const { site } = await siteAboutToRelease('two');
  const job = startJob(site);
  await runNodes(site, [], () => job.output.includes('Waiting') || job.code !== undefined);
  job.child.kill('SIGTERM');
  await runNodes(site, [], () => job.code !== undefined);
  expect(job.code).toBe(1);
  expect(await historyOf(site)).toEqual(['push 10', 'abort']);
});

test("a job leaves someone else's rollout alone", async () => {
  const { site } = await siteAboutToRelease('two');
  const job = startJob(site);
  await runNodes(site, [], () => job.output.includes('Waiting') || job.code !== undefined);
  await site.workstation().publish('three', { rollout: '5' });
  await runNodes(site, [], () => job.code !== undefined);
  expect(job).toMatchObject({ code: 1, output: expect.stringContaining('NOT aborted') });
  expect(await historyOf(site)).toEqual(['push 10', 'push 5']);
});
