import { readdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { diffReleases } from '../../src/inspect/diff/diff-releases.js';
import { push } from '../../src/release/push.js';
import { attemptCheck, hasPassedCheck } from '../../src/workstation/check-record.js';
import { attemptBuild, buildDirectory, saveLastBuild } from '../../src/workstation/last-build.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { recordingLogger } from '../support/context.js';
import { environmentsSaying, newSite } from '../support/site.js';

async function sharedCache() {
  const { main } = await newSite();
  async function build(texts: Record<string, string>, ...named: string[]) {
    const artifact = makeArtifact(environmentsSaying({ master: 'old', test: 'old', ...texts }));
    return (await saveLastBuild(main.settings, { ...artifact, basedOn: null, named })).index.version;
  }
  async function pushing(prefix?: string) {
    const { log, logged } = recordingLogger();
    const { version } = await push({ ...main, log }, { channel: 'latest', build: prefix });
    return { version, said: logged() };
  }
  await build({});
  await pushing();
  return { main, build, pushing };
}

test('a build refuses an index that readers would, also after a sound one', async () => {
  const { main } = await sharedCache();
  const artifact = makeArtifact(environmentsSaying({ master: 'old', test: 'old' }));
  artifact.index.environments[0].branch = 'x'.repeat(5000);
  await expect(saveLastBuild(main.settings, { ...artifact, basedOn: null })).rejects.toThrow('branch');
});

test("each job's push says that the other's build was replaced, until --build pushes it", async () => {
  const { main, build, pushing } = await sharedCache();
  const first = await build({ master: 'new' }, 'master');
  const second = await build({ test: 'new' }, 'test');
  const warning = new RegExp(`Warning.*\\(master\\), which was never pushed.*--build ${first.slice(0, 12)}`);
  for (let job = 0; job < 2; job += 1)
    expect(await pushing()).toEqual({ version: second, said: expect.stringMatching(warning) });
  expect(await diffReleases(main, { build: first })).toMatchObject({ to: { version: first } });
  expect(await pushing(first.slice(0, 6))).toMatchObject({ version: first });
  expect((await pushing()).said).not.toContain('never pushed');
});

test('a newer build of the same environments is no cause for a warning, but going back from it is', async () => {
  const { build, pushing } = await sharedCache();
  const first = await build({ master: 'one' }, 'master');
  await build({ master: 'two' });
  const { said } = await pushing();
  expect(said).toContain(first.slice(0, 12));
  expect(said).not.toMatch(/Warning.*never pushed/);
  await build({ master: 'two', test: 'new' }, 'test');
  expect((await pushing()).said).not.toContain('never pushed');
  expect((await pushing(first)).said).toMatch(/Warning.*is older than/);
});

test('a cache that only builds names no more than the build before, and not in a diff', async () => {
  const { main, build, pushing } = await sharedCache();
  const [first, second] = [await build({ master: 'one' }), await build({ master: 'two' })];
  await build({ master: 'three' });
  const { log, logged } = recordingLogger();
  await diffReleases({ ...main, log }, {});
  expect(logged()).not.toContain('replaced');
  const { said } = await pushing();
  expect([first, second].map((version) => said.includes(version.slice(0, 12)))).toEqual([false, true]);
});

test("a build outlives another job's failure, and is refused by name once it is gone", async () => {
  const { main, build, pushing } = await sharedCache();
  const first = await build({ master: 'one' }, 'master');
  await attemptBuild(main.settings, () => Promise.reject(new Error('broken'))).catch(() => undefined);
  await expect(pushing()).rejects.toThrow(/last build failed/);
  expect(await pushing(first)).toMatchObject({ version: first });
  const directory = buildDirectory(main.settings);
  for (const name of readdirSync(directory)) utimesSync(join(directory, name), 0, 0);
  const second = await build({ master: 'two' });
  await expect(pushing(first)).rejects.toThrow(`no build ${first}. It has ${second.slice(0, 12)}`);
  await expect(pushing('')).rejects.toThrow(/is not a version/);
});

test("a check withdraws only its own build's pass", async () => {
  const { main } = await newSite();
  const versions = ['a', 'b'].map((digit) => digit.repeat(32));
  const check = (version: string, passed: boolean) =>
    attemptCheck(main, version, () => Promise.resolve({ passed, full: true }));
  for (const version of versions) await check(version, true);
  await check(versions[1], false);
  expect(await Promise.all(versions.map((each) => hasPassedCheck(main.settings, each)))).toEqual([
    true,
    false,
  ]);
});
