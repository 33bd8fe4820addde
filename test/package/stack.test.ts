import { spawn, spawnSync } from 'node:child_process';
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { ENTRIES, copyOfPackage } from '../support/package.js';
import { onCleanUp, scratch, writeFiles } from '../support/scratch.js';
import { newSite } from '../support/site.js';

/** An environment in which `code` runs first, in the daemon's worker too. */
function preloading(code: string) {
  const directory = scratch();
  writeFiles(directory, { 'bug.cjs': code });
  return { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(join(directory, 'bug.cjs'))}` };
}

const BROKEN_SPAWN = `require('node:child_process').spawn = () => { throw new TypeError('Planted.'); };`;

/** The text of each line that the stack names in src/ or node_modules/. */
function linesNamedIn(stack: string) {
  return [...stack.matchAll(/^ +at .*?\b((?:src|node_modules)\/[^:\s]+):(\d+)\)?$/gm)].map(
    ([, file, line]) =>
      `${file}: ${readFileSync(packageFile(file), 'utf8').split('\n')[Number(line) - 1].trim()}`,
  );
}

async function applyArguments() {
  const site = await newSite();
  await site.publish('one');
  return ['apply', '--config', site.node({ agent: { puppet: '/bin/true' } }).file];
}

describe.each(ENTRIES)('in %s', (entry) => {
  const start = async () => [join(copyOfPackage(), entry), ...(await applyArguments())];
  const THE_CALL = /^src\/.*: .*\bspawn\(/;

  test("a bug's stack names source lines, and a library's file", async () => {
    const options = {
      env: preloading(`Error.stackTraceLimit = 50; ${BROKEN_SPAWN}`),
      encoding: 'utf8',
    } as const;
    const { status, stderr } = spawnSync(process.execPath, await start(), options);
    expect(stderr).toContain('Pupistry met a fault of its own: Planted.');
    const lines = linesNamedIn(stderr);
    expect(lines[0]).toMatch(THE_CALL);
    if (entry === 'dist/agent.mjs')
      expect(stderr).toContain('_run (node_modules/@oclif/core/lib/command.js)');
    else expect(lines).toContain('node_modules/@oclif/core/lib/command.js: result = await this.run();');
    expect(status).toBe(1);
  });

  test("so does that of a bug in the daemon's worker", async () => {
    const args = [...(await start()), '--daemon'];
    const env = preloading(`if (process.send) ${BROKEN_SPAWN}`);
    const daemon = spawn(process.execPath, args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
    onCleanUp(() => daemon.kill('SIGKILL'));
    let log = '';
    for await (const text of daemon.stderr) if (/Planted[^]*src\/.*\n/.test((log += text))) break;
    expect(linesNamedIn(log)[0]).toMatch(THE_CALL);
  });

  test('so does that of a bug that nothing catches', () => {
    const env = preloading(`process.stdout.write = () => { throw new TypeError('Planted.'); };`);
    const args = [join(copyOfPackage(), entry), '--version'];
    const { status, stderr } = spawnSync(process.execPath, args, { env, encoding: 'utf8' });
    expect(stderr).toMatch(/TypeError: Planted\.\n.*\n.*\(scripts\/compile\/entry\.js:\d+\)/);
    expect(status).toBe(1);
  });
});

test('without its map, a frame is shown as it is', async () => {
  const copy = copyOfPackage();
  for (const name of readdirSync(join(copy, 'dist/program')))
    if (name.endsWith('.map')) rmSync(join(copy, 'dist/program', name));
  const args = [join(copy, 'bin/run.js'), ...(await applyArguments())];
  const { stderr } = spawnSync(process.execPath, args, { env: preloading(BROKEN_SPAWN), encoding: 'utf8' });
  expect(stderr).toMatch(/Planted[^]*dist\/program\/\S+\.js:\d+:\d+/);
});
