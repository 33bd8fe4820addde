import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { runCli } from '../support/cli.js';
import { loadedBy } from '../support/loaded.js';
import { ENTRIES, copyOfPackage } from '../support/package.js';
import { newSite } from '../support/site.js';

const OF_THE_BUILD =
  /^(@ruby\/prism|tar|simple-git|diff|ignore|src\/(build|sources|puppetfile|release|preview)\/.*)$/;

test('--version loads no library', async () => {
  const loaded = await loadedBy(['--version']);
  expect(loaded).toContain('src/basics/package-files.ts');
  expect(loaded.filter((name) => !/^(src|scripts)\//.test(name))).toEqual([]);
});

test('apply --minimal with nothing to do loads nothing of the build', async () => {
  const site = await newSite();
  await site.publish('one');
  const args = ['apply', '--minimal', '--config', site.node({ agent: { puppet: '/bin/true' } }).file];
  expect(await runCli(args)).toMatchObject({ code: 0 });
  const loaded = await loadedBy(args);
  expect(loaded).toContain('src/agent/apply.ts');
  expect(loaded.filter((name) => OF_THE_BUILD.test(name))).toEqual([]);
});

test("libraries' own variables for debugging print neither the settings nor the command line", async () => {
  const { file } = (await newSite()).node({ agent: { secret_access_key: 'hunter22', access_key_id: 'id' } });
  const env = { LOG_TOKENS: '1', LOG_STREAM: '1', DEBUG: '*' };
  const args = ['status', '--config', file];
  expect(await runCli(args, { env })).toEqual(await runCli(args));
});

test('the command needs no node_modules', () => {
  const puppetfile = packageFile('templates/control-repo/Puppetfile');
  const args = [join(copyOfPackage(), 'bin/run.js'), 'puppetfile', puppetfile, '--json'];
  expect(JSON.parse(execFileSync(process.execPath, args).toString())).toMatchObject({ modules: [] });
});

/** The single file breaks its lines anywhere, in a string too. */
const COMPLAINT = new RegExp([...'There is no command'].join(String.raw`(?:\\+n\\\n)?`), 'g');

test.each(ENTRIES)('what %s runs is the text on disk, even after an edit of equal length', (entry) => {
  const copy = copyOfPackage();
  const complaint = () => spawnSync(process.execPath, [join(copy, entry), 'nonsense']).stderr.toString();
  expect(complaint()).toContain('There is no command');
  for (const name of readdirSync(join(copy, 'dist'), { recursive: true, encoding: 'utf8' })) {
    if (!/\.m?js$/.test(name)) continue;
    const path = join(copy, 'dist', name);
    const { atime, mtime } = statSync(path);
    writeFileSync(
      path,
      readFileSync(path, 'utf8').replace(COMPLAINT, (text) =>
        text.replace(/(?<!\\)[a-z]/g, (letter) => letter.toUpperCase()),
      ),
    );
    utimesSync(path, atime, mtime);
  }
  expect(complaint()).toContain('THERE IS NO COMMAND');
});

test('only the commands that use simple-git and tar load them', async () => {
  const loaded = await loadedBy(['init', 'repo']);
  expect([loaded.includes('simple-git'), loaded.includes('tar')]).toEqual([true, false]);
  expect((await loadedBy(['--help'])).filter((name) => ['simple-git', 'tar'].includes(name))).toEqual([]);
});

test.each(ENTRIES)('on Windows %s refuses before it loads anything, and points to WSL', (entry) => {
  const copy = copyOfPackage();
  rmSync(join(copy, 'dist/program'), { recursive: true });
  const windows = 'data:text/javascript,Object.defineProperty(process, "platform", { value: "win32" })';
  const args = ['--import', windows, join(copy, entry), '--version'];
  expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/^Error: Pupistry does not run on Windows\.\n.* WSL.*\n$/),
  });
});
