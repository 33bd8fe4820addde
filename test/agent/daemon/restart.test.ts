// What a service manager and a package manager do to a daemon or a run that is under way.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { readNodeStatus } from '../../../src/agent/status.js';
import { packageFile } from '../../../src/basics/package-files.js';
import { objectKeys } from '../../../src/format/object-keys.js';
import { BIN } from '../../support/cli.js';
import { WAIT_FOR_GO, fakePuppetProgram } from '../../support/fake-puppet.js';
import { copyOfPackage } from '../../support/package.js';
import { onCleanUp } from '../../support/scratch.js';
import { newSite } from '../../support/site.js';
import { until } from '../support.js';

async function publishedNode(agent = {}) {
  const site = await newSite();
  await site.publish('one');
  return { site, ...site.node({ agent: { puppet: '/bin/true', daemon_minimal: true, ...agent } }) };
}

function start(program: string, args: string[]) {
  const child = spawn(program, args, { env: process.env });
  onCleanUp(() => child.kill('SIGKILL'));
  const ended = once(child, 'close');
  let said = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (said += text));
  /** Waits for the pattern, or for the end of the process. */
  async function says(pattern: RegExp) {
    await until(() => pattern.test(said) || child.stderr.closed);
    return said;
  }
  return { child, ended, says };
}

test("the unit's reload, straight after a start, waits until the daemon can take it", async () => {
  const { file } = await publishedNode();
  const command = [process.execPath, BIN, 'apply', '--daemon', '--config', file];
  const { child, ended, says } = start('sh', ['-c', 'sleep 0.5; exec "$@"', 'sh', ...command]);
  const unit = readFileSync(packageFile('templates/services/pupistry.service'), 'utf8');
  for (const [, line] of unit.matchAll(/^ExecReload=(.*)/gm))
    await promisify(execFile)('sh', ['-c', line], { env: { ...process.env, MAINPID: String(child.pid) } });
  expect(await says(/\) applied/)).toContain(') applied');
  child.kill('SIGTERM');
  expect(await ended).toEqual([0, null]);
});

test('SIGHUP does not end a daemon that is still loading', async () => {
  const [{ file }, copy] = [await publishedNode(), copyOfPackage()];
  const chunks = readdirSync(join(copy, 'dist/program')).map((name) => join(copy, 'dist/program', name));
  const first = chunks.find((path) => /^\/\/ From:.* src\/cli\/daemon\.ts/.test(readFileSync(path, 'utf8')));
  writeFileSync(first, `process.kill(process.pid, 'SIGHUP');\n${readFileSync(first, 'utf8')}`);
  const daemon = start(process.execPath, [join(copy, 'bin/run.js'), 'apply', '--daemon', '--config', file]);
  expect(await daemon.says(/\) applied/)).toContain(') applied');
  daemon.child.kill('SIGTERM');
  expect(await daemon.ended).toEqual([0, null]);
});

test.each([[['apply']], [['apply', '--daemon']]])(
  '%j finishes, records and reports a run during which an upgrade took its code away',
  async (args) => {
    const puppet = fakePuppetProgram(WAIT_FOR_GO);
    const { site, file, settings } = await publishedNode({
      puppet: puppet.path,
      node_name: 'web1',
      reports: true,
      health_command: ['/bin/true'],
    });
    const copy = copyOfPackage();
    const run = start(process.execPath, [join(copy, 'bin/run.js'), ...args, '--config', file]);
    await until(() => puppet.has('started'));
    rmSync(join(copy, 'dist'), { recursive: true });
    puppet.touch('go');
    expect(await run.says(/\) applied|Error/)).not.toMatch(/Error|Warning/);
    if (args.includes('--daemon')) run.child.kill('SIGTERM');
    expect(await run.ended).toEqual([0, null]);
    const { applied } = await readNodeStatus(settings);
    expect(JSON.parse(String(await site.read(objectKeys.report('web1')))).applied).toBe(applied.version);
  },
);
