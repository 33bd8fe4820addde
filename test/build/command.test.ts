import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { runCli, runCliJson, startCli } from '../support/cli.js';
import { gitRepo } from '../support/git.js';
import { loadedBy } from '../support/loaded.js';
import { onCleanUp, scratch } from '../support/scratch.js';
import { builder, mod } from './fixture.js';

const module = gitRepo({ file: '' });

async function until(condition: () => boolean) {
  while (!condition()) await sleep(20);
}

test('prints the version, as text and as JSON', async () => {
  const site = builder(gitRepo({ Puppetfile: mod('one', module) }));
  const { code, stdout } = await runCli(['build', '--config', site.file]);
  const { version } = await runCliJson(['build', '--offline', '--config', site.file]);
  expect(code).toBe(0);
  expect(stdout).toMatch(
    new RegExp(`^  master  [0-9a-f]{12}  1 module\nBuilt ${version}: 1 environment, .*B\\.\n$`),
  );
});

test('loads no Ruby parser and no store when the Puppetfile is unchanged', async () => {
  const control = gitRepo({ Puppetfile: mod('one', module) });
  const site = builder(control);
  const loaded = async () => (await loadedBy(['build', '--config', site.file])).join(' ');
  expect(await loaded()).toContain('@ruby/prism');
  control.commit({ 'common.yaml': '' });
  expect((await loaded()).match(/@ruby\/prism|@aws-sdk|openpgp|undici|execa/)).toBeNull();
});

test('says that git is missing', async () => {
  const { code, stderr } = await runCli(['build', '--config', builder(module).file], {
    env: { PATH: scratch() },
  });
  expect(code).toBe(1);
  expect(stderr).toContain('Cannot run git: it is not installed');
  expect(stderr).not.toMatch(/^\s+at /m);
});

test.each(['SIGKILL', 'SIGINT'] as const)(
  'ended by %s in a fetch leaves nothing to push, and the next build is sound',
  async (signal) => {
    const control = gitRepo({ file: '' });
    const site = builder(control);
    await site.build();
    control.commit({ Puppetfile: mod('one', `git.invalid:${module.path}`) });
    // The first call lists the refs. The second is the fetch, and stalls.
    const ssh = join(scratch(), 'transport');
    const script = [
      '#!/bin/sh',
      'echo >> "$0.calls"',
      '[ "$(wc -l < "$0.calls")" = 2 ] && echo $$ > "$0.pid" && exec sleep 600',
    ];
    writeFileSync(ssh, [...script, 'exec sh -c "git ${2#git-}"\n'].join('\n'), { mode: 0o755 });
    const env = { GIT_SSH_COMMAND: ssh, GIT_SSH_VARIANT: 'simple' };
    const { child, finished } = startCli(['build', '--config', site.file], { env });
    await until(() => existsSync(`${ssh}.pid`) && readFileSync(`${ssh}.pid`, 'utf8').endsWith('\n'));
    const stalled = Number(readFileSync(`${ssh}.pid`, 'utf8'));
    const isRunning = () =>
      existsSync(`/proc/${stalled}`) && !/\) Z /.test(readFileSync(`/proc/${stalled}/stat`, 'utf8'));
    onCleanUp(() => isRunning() && process.kill(stalled));
    expect((await site.last()).index.modules).toEqual([]);

    child.kill(signal);
    await finished;
    expect(child.signalCode).toBe(signal);
    if (signal === 'SIGINT') await until(() => !isRunning());
    await expect(site.last()).rejects.toThrow('failed or was cut short');
    await runCliJson(['build', '--config', site.file], { env });
    expect((await site.layout()).modules).toMatchObject([{ resolved: module.git('rev-parse', 'HEAD') }]);
  },
);
