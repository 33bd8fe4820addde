import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  lchownSync,
  readFileSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { runCli } from '../support/cli.js';
import { compiledUrl } from '../support/compiled.js';
import { scratch, writeFiles } from '../support/scratch.js';

const UNSIGNED = 'general: {store_path: ., gpg_disable: true}\n';
const isRoot = process.geteuid?.() === 0;

test('--config wins over the working directory, and that over the home directory', async () => {
  const [HOME, cwd, other] = [scratch(), scratch(), scratch()];
  const used = async (...flags: string[]) =>
    /Settings: (.*)/.exec(
      (await runCli(['channels', '--verbose', ...flags], { cwd, env: { HOME } })).stderr,
    )?.[1];
  const write = (directory: string, name: string) => {
    writeFiles(directory, { [name]: UNSIGNED });
    chmodSync(join(directory, name), 0o600);
    return join(directory, name);
  };
  const inHome = write(HOME, '.pupistry/settings.yaml');
  expect(await used()).toBe(inHome);
  const inCwd = write(cwd, 'settings.yaml');
  expect(await used()).toBe(inCwd);
  const named = write(other, 'site.yaml');
  expect(await used('--config', named)).toBe(named);
});

test('root takes no settings by chance from a file that others control', async () => {
  const cwd = scratch();
  const file = join(cwd, 'settings.yaml');
  writeFileSync(file, UNSIGNED);
  chmodSync(file, 0o666);
  const refusal = (reason: string) =>
    isRoot ? { code: 2, stderr: expect.stringContaining(reason) } : { code: 0 };
  expect(await runCli(['channels'], { cwd })).toMatchObject(refusal('other users can write'));
  chmodSync(file, 0o644);
  if (isRoot) chownSync(file, 65_534, 65_534);
  expect(await runCli(['channels'], { cwd })).toMatchObject(refusal('belongs to another user'));
  expect(await runCli(['channels', '--config', file])).toMatchObject({ code: 0 });

  const theirs = scratch();
  symlinkSync(file, join(theirs, 'settings.yaml'));
  if (isRoot) chownSync(file, 0, 0);
  if (isRoot) lchownSync(join(theirs, 'settings.yaml'), 65_534, 65_534);
  expect(await runCli(['channels'], { cwd: theirs })).toMatchObject(refusal('belongs to another user'));
});

test.each([undefined, ''])('HOME=%s means the passwd entry', (HOME) => {
  const script = `console.log((await import(${JSON.stringify(compiledUrl('settings/load'))})).userSettingsFile())`;
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], {
    env: { ...process.env, HOME },
  });
  expect(output.toString().trim()).toBe(join(userInfo().homedir, '.pupistry/settings.yaml'));
});

test.each([
  ['missing', '/nonexistent/settings.yaml', /no settings file[^]*pupistry setup/],
  ['a directory', '/', /Cannot read the settings/],
  ['endless', '/dev/zero', /larger than 1 MiB/],
])('a settings file that is %s is bad usage', async (_name, file, message) => {
  expect(await runCli(['channels', '--config', file])).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('setup writes the example for its owner alone, and loses nothing when forced', async () => {
  const env = { HOME: scratch() };
  const directory = join(env.HOME, '.pupistry');
  const file = join(directory, 'settings.yaml');
  expect(await runCli(['setup'], { env })).toMatchObject({ code: 0, stdout: expect.stringContaining(file) });
  expect(readFileSync(file)).toEqual(readFileSync(packageFile('settings.example.yaml')));

  writeFileSync(file, 'mine');
  chmodSync(file, 0o644);
  expect(await runCli(['setup'], { env })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--force'),
  });
  expect(await runCli(['setup', '--force'], { env })).toMatchObject({ code: 0 });
  const files = readdirSync(directory)
    .sort()
    .map((name) => join(directory, name));
  expect(files.map((each) => statSync(each).mode & 0o777)).toEqual([0o600, 0o600]);
  expect(readFileSync(files[1], 'utf8')).toBe('mine');
});
