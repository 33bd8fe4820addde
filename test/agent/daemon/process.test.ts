import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { readNodeStatus } from '../../../src/agent/status.js';
import { packageFile } from '../../../src/basics/package-files.js';
import { DAEMON_OPTIONS, parseDaemonCommand } from '../../../src/cli/daemon.js';
import Apply from '../../../src/commands/apply.js';
import { runCli, startCli } from '../../support/cli.js';
import { bundleOf } from '../../support/compiled.js';
import { WAIT_FOR_GO, fakePuppetProgram } from '../../support/fake-puppet.js';
import { startFaultyProxy } from '../../support/faulty-proxy.js';
import { onCleanUp, scratch } from '../../support/scratch.js';
import { newSite } from '../../support/site.js';
import { sharedMinio } from '../../support/stores.js';
import { until } from '../support.js';
import { countOf } from './support.js';

const QUICK = { daemon_frequency: 0.1, daemon_minimal: true };

function startDaemon(file: string, args: string[] = []) {
  const daemon = startCli(['apply', '--daemon', '--config', file, ...args]);
  onCleanUp(() => daemon.child.kill('SIGKILL'));
  const says = (text: string, times = 1) =>
    until(() => countOf(daemon.output.stdout + daemon.output.stderr, text) >= times);
  return { ...daemon, says };
}

async function startOnSite(script: string, agent = {}, args: string[] = []) {
  const site = await newSite();
  await site.publish('one');
  const puppet = fakePuppetProgram(script);
  const node = site.node({ agent: { ...QUICK, puppet: puppet.path, ...agent } });
  return {
    site,
    node,
    puppet,
    daemon: startDaemon(node.file, args),
    status: () => readNodeStatus(node.settings),
  };
}

test('it applies releases, reloads on SIGHUP, prints a JSON line for each run, and ends on SIGINT', async () => {
  const { site, node, puppet, daemon } = await startOnSite('exit 0', {}, ['--json', '--noop']);
  await daemon.says('"outcome"');
  writeFileSync(
    node.file,
    readFileSync(node.file, 'utf8').replace('agent:', 'agent:\n  puppet_args: [--trace]'),
  );
  daemon.child.kill('SIGHUP');
  await daemon.says('"outcome"', 2);
  const { version } = await site.publish('two');
  await daemon.says(version);
  daemon.child.kill('SIGINT');
  const { code, stdout } = await daemon.finished;
  expect(code).toBe(0);
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).outcome),
  ).toEqual(['noop', 'noop', 'noop']);
  expect(puppet.args()).toEqual(expect.arrayContaining(['--noop', '--trace']));
});

test('SIGTERM, even twice, lets a running Puppet finish and be recorded', async () => {
  const { puppet, daemon, status } = await startOnSite(WAIT_FOR_GO);
  await until(() => puppet.has('started'));
  expect((await status()).running).toMatchObject({ daemon: true });
  daemon.child.kill('SIGTERM');
  await daemon.says('Stopping.');
  daemon.child.kill('SIGTERM');
  puppet.touch('go');
  expect((await daemon.finished).code).toBe(0);
  expect(await status()).toMatchObject({ lastRun: { result: 'succeeded' }, running: null });
});

test('SIGTERM ends a Puppet that outlasts daemon_stop_timeout, and still exits 0', async () => {
  const { puppet, daemon, status } = await startOnSite(WAIT_FOR_GO, { daemon_stop_timeout: 0.2 });
  await until(() => puppet.has('started'));
  daemon.child.kill('SIGTERM');
  expect((await daemon.finished).code).toBe(0);
  expect(await status()).toMatchObject({ lastRun: { result: 'stopped' }, applied: null, running: null });
});

test('it outlives a worker that is killed, and runs again', async () => {
  const { puppet, daemon, status } = await startOnSite(WAIT_FOR_GO);
  await until(() => puppet.has('started'));
  process.kill((await status()).running!.pid, 'SIGKILL');
  await daemon.says('worker ended early, with SIGKILL');
  puppet.touch('go');
  await daemon.says(') applied');
  daemon.child.kill('SIGTERM');
  expect((await daemon.finished).code).toBe(0);
});

test('when it is killed, its worker finishes the run and ends', async () => {
  const { puppet, daemon, status } = await startOnSite(WAIT_FOR_GO);
  await until(() => puppet.has('started'));
  daemon.child.kill('SIGKILL');
  await daemon.says('Stopping.');
  puppet.touch('go');
  await daemon.finished;
  expect(await status()).toMatchObject({ lastRun: { result: 'succeeded' }, running: null });
});

test('it goes on when its log is closed', async () => {
  const { daemon, status } = await startOnSite('echo words');
  daemon.child.stdout.destroy();
  daemon.child.stderr.destroy();
  await until(async () => (await status()).applied);
  daemon.child.kill('SIGTERM');
  expect((await daemon.finished).code).toBe(0);
});

test.each([
  ['the poller', true],
  ['a worker', false],
])('a store that stalls %s does not hold up a stop', async (_, minimal) => {
  const site = await newSite('minio');
  await site.publish('one');
  const proxy = await startFaultyProxy((await sharedMinio()).endpoint);
  const daemon = startDaemon(
    site.node({
      general: { s3_endpoint: proxy.url },
      agent: { ...QUICK, daemon_minimal: minimal, puppet: '/bin/true' },
    }).file,
  );
  await daemon.says(') applied');
  proxy.reset();
  proxy.inject({ kind: 'stall' });
  await until(() => proxy.requests.length > 0);
  daemon.child.kill('SIGTERM');
  expect((await daemon.finished).code).toBe(0);
  // Had it waited for the request to time out, it would have tried again.
  expect(proxy.requests).toHaveLength(1);
});

test('after an upgrade it reads its settings again', async () => {
  const copy = scratch();
  for (const name of ['bin', 'dist', 'package.json'])
    cpSync(packageFile(name), join(copy, name), { recursive: true });
  symlinkSync(packageFile('node_modules'), join(copy, 'node_modules'));
  const site = await newSite();
  const { file } = site.node({ agent: { ...QUICK, puppet: '/bin/true' } });
  const child = spawn(process.execPath, [join(copy, 'bin/run.js'), 'apply', '--daemon', '--config', file], {
    env: process.env,
  });
  onCleanUp(() => child.kill('SIGKILL'));
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  await until(() => log.includes('The daemon started'));
  const manifest = JSON.parse(readFileSync(join(copy, 'package.json'), 'utf8'));
  await until(() => log.includes('Trying again'));
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, version: '99.0.0' }));
  await until(() => log.includes('Reloaded'));
  child.kill('SIGTERM');
  await once(child, 'close');
  expect(log).toContain('Pupistry 99.0.0 is now installed');
});

test.each([
  [['--config', '/nonexistent.yaml'], /no settings file/],
  [['--environment', '../x'], /cannot be the name/],
  [['--nop'], /--nop/],
])('apply --daemon %j exits 2', async (args, complaint) => {
  const { code, stderr } = await runCli(['apply', '--daemon', ...args]);
  expect([code, stderr]).toEqual([2, expect.stringMatching(complaint)]);
});

test('the quick start knows the flags that apply has, and leaves all else to oclif', () => {
  const types = Object.entries({ ...Apply.baseFlags, ...Apply.flags }).map(([name, { type, multiple }]) => [
    name,
    { type: type === 'option' ? 'string' : type, ...(multiple && { multiple }) },
  ]);
  expect(DAEMON_OPTIONS).toEqual({ daemon: { type: 'boolean' }, ...Object.fromEntries(types) });
  expect(parseDaemonCommand(['--config=a', 'apply', '--daemon', '--noop'])).toMatchObject({
    config: 'a',
    noop: true,
    force: false,
  });
  const given = 'apply --daemon --manifest a --manifest b --fact c=d --facts-file e -- --json --tags f';
  expect(parseDaemonCommand(given.split(' '))).toMatchObject({
    manifests: ['a', 'b'],
    facts: ['c=d'],
    factsFiles: ['e'],
    puppetArgs: ['--json', '--tags', 'f'],
    json: false,
  });
  for (const line of [
    'apply',
    'build --daemon',
    'apply --daemon --help',
    'apply x --daemon',
    'apply --config --daemon',
    'apply -- --daemon',
    'apply --daemon --local .',
    'apply --daemon --channel a --channel b',
  ]) {
    expect(parseDaemonCommand(line.split(' '))).toBeUndefined();
  }
});

test('what stays in memory imports no library but those that reach S3', () => {
  const bundle = bundleOf({ entryPoints: [packageFile('src/cli/daemon.ts')] });
  const imports = bundle.imports.map(({ path }) => path);
  expect([...new Set(imports.filter((path) => !path.startsWith('node:')))].sort()).toEqual([
    '@aws-sdk/client-s3',
    '@smithy/core/config',
    '@smithy/node-http-handler',
    'http-proxy-agent',
    'https-proxy-agent',
  ]);
});
