import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { push } from '../../src/release/push.js';
import { runCli } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { newKey } from '../support/keys.js';
import { scratch } from '../support/scratch.js';
import { addBranch, builder, mod, snapshot } from './fixture.js';

const key = await newKey('Builder');

/** Branches master and try/it, with a module that follows its own master. */
async function example(channel: string | null = 'latest') {
  const module = gitRepo({ file: 'published' });
  const control = gitRepo({ Puppetfile: mod('one', module) });
  addBranch(control, 'try/it');
  const store = scratch();
  const workstation = () =>
    builder(
      control,
      { signing_key_file: key.secretKeyFile },
      { store_path: store, trusted_keys: [key.fingerprint] },
    );
  const publisher = workstation();
  const live = await publisher.build();
  if (channel !== null) await push(publisher, { channel });
  return { module, control, store, live, publisher, site: workstation() };
}

const summary = ({ environments }: { environments: { name: string; carriedOver: boolean }[] }) =>
  environments.map(({ name, carriedOver }) => (carriedOver ? `${name} carried` : name));

describe('--environment', () => {
  test('ships that branch, and nothing that has changed in the others', async () => {
    const { module, control, live, publisher, site } = await example();
    module.commit({ file: 'newer' });
    addBranch(control, 'brand_new');
    control.commit({ Puppetfile: 'broken(' });
    const result = await site.build({ environments: ['try/it'] });
    expect(summary(result)).toEqual(['master carried', 'try_it']);
    expect(result.basedOn).toEqual({ channel: 'latest', version: live.version });
    expect((await site.last()).basedOn).toEqual(result.basedOn);
    const tree = await site.untarred();
    expect(snapshot(join(tree, 'master'))).toEqual(snapshot(await publisher.onNode()));
    expect(readFileSync(join(tree, 'try_it/modules/one/file'), 'utf8')).toBe('newer');
  });

  test('gives the live version when nothing has changed, from the channel named', async () => {
    const { live, site } = await example('canary');
    const result = await site.build({ environments: ['master'], channel: 'canary' });
    expect(result).toMatchObject({ version: live.version, basedOn: { channel: 'canary' } });
  });

  test('builds it alone when nothing is live', async () => {
    const { site } = await example(null);
    const result = await site.build({ environments: ['master'] });
    expect([summary(result), result.basedOn]).toEqual([['master'], null]);
    expect(site.logged()).toContain('Nothing is live on channel latest, so this build holds only master.');
  });

  test('removes a live environment whose branch is gone, and knows no other', async () => {
    const { control, site } = await example();
    control.git('branch', '--delete', '--force', 'try/it');
    const result = await site.build({ environments: ['try/it'] });
    expect([summary(result), result.removed]).toEqual([['master carried'], ['try_it']]);
    expect(site.logged()).toContain('Environment try_it has no branch any more, so this build removes it.');
    await expect(site.build({ environments: ['mastr'] })).rejects.toMatchObject({
      exitCode: 2,
      advice: expect.stringContaining('Did you mean "master"?'),
    });
  });

  test('refuses a branch that the settings leave out', async () => {
    const { control } = await example(null);
    const site = builder(control, { exclude_branches: ['try/*'] });
    expect(await site.failure({ environments: ['try_it'] })).toContain(
      'The settings leave out branch try/it.',
    );
  });

  test('carries nothing from a tarball that was changed in the store', async () => {
    const { store, live, publisher, site } = await example();
    const file = join(store, `artifact.${live.version}.tar.gz`);
    const bytes = readFileSync(file);
    bytes[(await publisher.layout()).control.offset + 20] ^= 1;
    writeFileSync(file, bytes);
    await expect(site.build({ environments: ['try_it'] })).rejects.toMatchObject({ exitCode: 3 });
  });
});

describe('--keep-going', () => {
  test('keeps a broken environment as it is live, leaves out a new one, and exits 1', async () => {
    const { module, control, live, site } = await example();
    addBranch(control, 'try/it', { Puppetfile: mod('one', module, ":tag => 'missing'") });
    addBranch(control, 'fresh', { Puppetfile: 'broken(' });
    const commit = control.commit({ more: '' });
    const { code, stdout, stderr } = await runCli(['build', '--keep-going', '--json', '--config', site.file]);
    const result = JSON.parse(stdout);
    expect([code, summary(result)]).toEqual([1, ['master', 'try_it carried']]);
    expect(result.environments.map((each: { commit: string }) => each.commit)).toEqual([
      commit,
      live.environments[1].commit,
    ]);
    expect(result.problems).toMatchObject([
      { environment: 'fresh', module: null },
      { environment: 'try_it', branch: 'try/it', module: 'one', line: 1 },
    ]);
    expect(stderr).toContain('Environment try_it is broken, and stays as it is in the live release.');
    expect(stderr).toContain('Environment fresh is broken, and is not live, so it is left out.');
    expect((await site.last()).index.version).toBe(result.version);
  });

  test('needs no store when nothing is broken', async () => {
    expect((await builder(gitRepo({ file: '' })).build({ keepGoing: true })).problems).toEqual([]);
  });

  test('fails when nothing is left', async () => {
    const { control, site } = await example(null);
    control.commit({ Puppetfile: 'broken(' });
    expect(await site.failure({ keepGoing: true, environments: ['master'] })).toContain(
      'No environment is left',
    );
  });
});
