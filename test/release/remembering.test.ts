import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { build } from '../../src/build/build.js';
import { readLiveBase } from '../../src/release/base.js';
import { listChannels } from '../../src/release/channels.js';
import { addSigner, removeSigner } from '../../src/release/keys/edit.js';
import { prune } from '../../src/release/prune.js';
import { stateOf, withPublisher } from '../../src/release/publisher.js';
import { push } from '../../src/release/push.js';
import { freeze, renew, thaw } from '../../src/release/resign.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { SharedRef } from '../../src/sources/git/shared-ref.js';
import { GitMemory } from '../../src/workstation/git-memory.js';
import { withWorkstation } from '../../src/workstation/workstation.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { newKey } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';

const REF = 'refs/pupistry/floors';
const latest = { channel: 'latest' };
const replay = { exitCode: 3, message: expect.stringContaining('an older statement') };

/** `runner` gives a machine with an empty cache. */
async function team(control = gitRepo({ 'manifests/site.pp': '' }), general = {}) {
  const site = await newSite('directory', {
    general,
    build: { puppetcode: control.path, remember_in_git: true },
  });
  const store = site.main.settings.general.store_path!;
  const channel = join(store, 'channels/latest.json');
  /** Returns a way to put these objects back as they are now. */
  function keep(...keys: string[]) {
    const saved = ['channels/latest.json', ...keys].map(
      (key) => [key, readFileSync(join(store, key))] as const,
    );
    return () => saved.forEach(([key, bytes]) => writeFileSync(join(store, key), bytes));
  }
  const hook = (script: string) =>
    writeFileSync(join(control.path, '.git/hooks/pre-receive'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return { ...site, control, store, channel, keep, hook, runner: site.workstation };
}

test.each([
  ['signed', {}],
  ['unsigned', { gpg_disable: true, trusted_keys: [] }],
])('a new runner takes nothing from a %s channel that was put back', async (_, general) => {
  const { publish, main, keep, runner, channel } = await team(undefined, general);
  const { version } = await publish('one');
  const putBack = keep();
  await freeze(main, 'incident', {});
  putBack();
  const before = readFileSync(channel);

  await expect(runner().publish('two')).rejects.toMatchObject(replay);
  await expect(build(runner(), { environments: ['master'] })).rejects.toMatchObject(replay);
  await expect(prune(runner(), { keep: 1, minAgeSeconds: 0, dryRun: true })).rejects.toMatchObject(replay);
  expect(readFileSync(channel)).toEqual(before);

  await renew(runner(), { expect: [version] });
  await expect(runner().publish('two')).resolves.toMatchObject({ changed: true });
});

test('a new runner does not take a removed signer back with the old list', async () => {
  const { publish, main, keep, runner } = await team();
  const leaver = await newKey('Leaver');
  await publish('one');
  await addSigner(main, leaver.publicKeyFile, {});
  const putBack = keep('signers.json');
  await removeSigner(main, leaver.fingerprint, {});
  putBack();
  await runner({ build: { remember_in_git: false } }, leaver).publish('theirs');

  await expect(runner().publish('two')).rejects.toThrow('is not trusted here');
  await expect(build(runner(), { environments: ['master'] })).rejects.toThrow('is not trusted here');
});

test('a channel that is missing needs --reset-channel, or forgetting', async () => {
  const { publish, runner, store } = await team();
  await publish('one');
  await publish('one', { channel: 'test' });
  rmSync(store, { recursive: true });
  await expect(runner().publish('two')).rejects.toThrow('Channel latest is gone');
  await runner().publish('two', { resetChannel: true });

  await expect(runner().publish('two', { channel: 'test' })).rejects.toThrow('Channel test is gone');
  await listChannels(runner(), 'test');
  await runner().publish('two', { channel: 'test' });
});

test('without git, only freeze and rollback go ahead, and only with --expect', async () => {
  const { publish, runner, control, keep } = await team();
  const one = await publish('one');
  const two = await publish('two');
  const putBack = keep();
  renameSync(control.path, `${control.path}.away`);
  const refusal = /^Nothing was published.*Cannot read/;
  await expect(runner().publish('three', { expect: [two.version] })).rejects.toThrow(refusal);
  await expect(freeze(runner(), 'incident', {})).rejects.toThrow(refusal);
  await expect(rollback(runner(), latest)).rejects.toThrow(refusal);
  await expect(freeze(runner(), 'incident', { expect: [one.version] })).rejects.toThrow(
    'not what --expect says',
  );

  const operator = runner();
  await freeze(operator, 'incident', { expect: [two.version] });
  expect(operator.logged()).toContain('Git will not remember this change');
  await rollback(runner(), { ...latest, expect: [two.version] });
  await expect(thaw(runner(), { expect: [one.version] })).rejects.toThrow(refusal);

  renameSync(`${control.path}.away`, control.path);
  await renew(runner(), {});
  putBack();
  await expect(runner().publish('three')).rejects.toMatchObject(replay);
});

test('a remote that refuses the ref is quoted, and the store stays as it was', async () => {
  const { publish, hook, listing } = await team();
  await publish('one');
  const before = await listing();
  hook('echo "only branches here" >&2; exit 1');
  await expect(publish('two')).rejects.toThrow(/Cannot write refs\/pupistry\/floors.*only branches here/);
  expect(await listing()).toEqual(before);
});

test('a statement that git missed is reported, and the same push again records it', async () => {
  const { publish, hook, keep, runner } = await team();
  await publish('one');
  const putBack = keep();
  hook('[ ! -e once ] && touch once');
  await expect(publish('two')).rejects.toThrow('has the new statement, but git does not remember');
  hook('true');
  await expect(publish('two')).resolves.toMatchObject({ changed: false });
  putBack();
  await expect(runner().publish('three')).rejects.toMatchObject(replay);
});

test('of publishers who race, the loser leaves no floor, and no winner loses its entry', async () => {
  const { publish, runner, store } = await team();
  await publish('one');
  const channels = ['latest', 'latest', 'test'];
  const runners = channels.map(() => runner());
  for (const [n, each] of runners.entries()) await each.build(`racer ${n}`);
  const results = await Promise.allSettled(runners.map((each, n) => push(each, { channel: channels[n] })));
  for (const result of results)
    if (result.status === 'rejected') expect(result.reason.message).toContain('first');
  expect(results[2].status).toBe('fulfilled');

  await runner().publish('next');
  rmSync(join(store, 'channels/test.json'));
  await expect(runner().publish('next', { channel: 'test' })).rejects.toThrow('Channel test is gone');
});

test('a statement that is published and undone while a command is at work stops it', async () => {
  const { publish, main, keep, runner } = await team();
  await publish('one');
  const late = withPublisher(runner(), async (publisher) => {
    const base = await readLiveBase(publisher.workstation, latest);
    const putBack = keep();
    await freeze(main, 'incident', {});
    putBack();
    await publisher.publish(base, { ...stateOf(base.live.statement), action: 'renew' });
  });
  await expect(late).rejects.toMatchObject(replay);
});

test('what a colleague forges in the ref neither blocks a push nor lowers a floor', async () => {
  const { publish, main, keep, runner, control } = await team();
  const colleague = () => new SharedRef(main, scratch());
  await publish('one');
  const [putBack, old] = [keep(), await colleague().read()];
  await publish('two');
  const restore = keep();

  await colleague().update(() => old);
  putBack();
  await expect(publish('three')).rejects.toMatchObject(replay);
  restore();

  const [[name, content]] = old;
  const forged = String(content).replace(/(sequence\\":)\s*\d+/, '$19999999999');
  expect(forged).not.toBe(String(content));
  const junk = name.replace(/-\w+-channel/, '-junk-channel');
  await colleague().update(
    () =>
      new Map([
        [name, Buffer.from(forged)],
        [junk, Buffer.from('{')],
      ]),
  );
  const job = runner();
  await job.publish('three');
  expect(job.logged().match(/Passed over/g)).toHaveLength(2);
  expect([...(await colleague().read()).keys()]).toEqual([name]);

  control.git('update-ref', REF, control.git('rev-parse', 'HEAD^{tree}'));
  await runner().publish('four');
  expect(control.git('ls-tree', '--name-only', REF)).toBe(name);
});

test('stores share a repo, even under one fleet id', async () => {
  const first = await team(undefined, { fleet_id: 'acme' });
  const second = await team(first.control, { fleet_id: 'acme' });
  await first.publish('one');
  const putBack = first.keep();
  await second.publish('one');
  await first.runner().publish('two');
  await second.runner().publish('two');
  putBack();
  await expect(first.runner().publish('three')).rejects.toMatchObject(replay);
});

test("a job's checkout stands for its remote, and another path for the same store", async () => {
  const { publish, keep, runner, control, store } = await team();
  await publish('one');
  const putBack = keep();
  await publish('two');
  putBack();
  const [checkout, mount] = [scratch(), join(scratch(), 'mount')];
  control.git('clone', '--quiet', '.', checkout);
  symlinkSync(store, mount);
  const job = runner({ general: { store_path: mount }, build: { puppetcode: checkout } });
  await expect(job.publish('three')).rejects.toMatchObject(replay);
});

test('the setting needs a control repo', async () => {
  await expect(new SharedRef(testContext(), scratch()).read()).rejects.toMatchObject({ exitCode: 2 });
});

test('a statement in doubt is neither recorded nor mirrored by a command that changes nothing', async () => {
  const { publish, keep, runner, listing } = await team();
  const { version } = await publish('one');
  const putBack = keep();
  await publish('two');
  putBack();
  const [before, options] = [await listing(), { ...latest, expect: [version] }];
  await expect(steerRollout(runner(), { ...options, step: 'abort' })).rejects.toThrow(/rollout|rolled out/);
  await withPublisher(runner(), async (publisher) =>
    publisher.repair((await readLiveBase(publisher.workstation, options)).live),
  );
  expect(await listing()).toEqual(before);
  await expect(runner().publish('three')).rejects.toMatchObject(replay);
});

test.each(['beside', 'in place of'])("another fleet's entry %s ours decides no fleet", async (where) => {
  const { publish, main, runner } = await team();
  const ref = () => new SharedRef(main, scratch());
  const { version } = await publish('one');
  const [ours] = (await ref().read()).keys();
  await runner({ general: { store_path: scratch() } }).publish('other');
  const [name, content] = [...(await ref().read())].find(([each]) => each !== ours)!;
  const stray = ours.slice(0, 16) + name.slice(16);
  await ref().update((files) => new Map(where === 'beside' ? files : []).set(stray, content));

  const job = runner();
  await expect(job.publish('two')).rejects.toMatchObject({
    exitCode: 3,
    message: expect.stringMatching(new RegExp(`general.fleet_id.*${REF}.*${stray}`)),
  });
  expect(await freeze(job, 'incident', { expect: [version] })).toMatchObject({
    channels: [{ changed: true }],
  });
  await thaw(main, {});
  expect((await ref().read()).has(stray)).toBe(false);
  await runner().publish('two');
});

test('a flood of entries is refused unverified', async () => {
  const { publish, main, runner } = await team();
  await publish('one');
  const [[name, content]] = await new SharedRef(main, scratch()).read();
  const flood = new Map(Array.from({ length: 2001 }, (_, n) => [name.replace('latest', `c${n}`), content]));
  const git = { ref: REF, read: async () => flood, update: async () => undefined };
  await expect(
    withWorkstation(runner(), (workstation) => GitMemory.recall(workstation, git)),
  ).rejects.toThrow('more than 2000');
});
