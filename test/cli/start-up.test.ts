import { cpSync, readdirSync, truncateSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { runCli } from '../support/cli.js';
import { loadedBy } from '../support/loaded.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';

const OF_THE_BUILD = /^(@ruby\/prism|tar|diff|ignore|src\/(build|sources|puppetfile|release|preview)\/.*)$/;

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

test('the command needs no node_modules, and does without bytecode that is cut short', () => {
  const copy = scratch();
  for (const name of ['bin', 'dist', 'package.json'])
    cpSync(packageFile(name), join(copy, name), { recursive: true });
  const bytecode = join(copy, 'dist/bytecode', `${process.version}-${process.arch}`);
  for (const name of readdirSync(bytecode)) truncateSync(join(bytecode, name), 200);
  const puppetfile = packageFile('templates/control-repo/Puppetfile');
  const output = execFileSync(process.execPath, [
    join(copy, 'bin/run.js'),
    'puppetfile',
    puppetfile,
    '--json',
  ]);
  expect(JSON.parse(output.toString())).toMatchObject({ modules: [] });
});
