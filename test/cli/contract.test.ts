import { spawnSync } from 'node:child_process';
import { openSync, readFileSync, readdirSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { BIN, runCli } from '../support/cli.js';

test("--version prints the package's version", async () => {
  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'));
  expect(await runCli(['--version'])).toEqual({ code: 0, stdout: `pupistry ${version}\n`, stderr: '' });
});

test('every command has a summary, examples, --config and --verbose, and reads no argument from stdin', async () => {
  const files = readdirSync(packageFile('src/commands'), { recursive: true, encoding: 'utf8' });
  const COMMANDS = {};
  for (const name of files.filter((file) => file.endsWith('.ts')).map((file) => file.slice(0, -3)))
    COMMANDS[name.replace('/', ':')] = (await import(`../../src/commands/${name}.js`)).default;
  expect(Object.keys(COMMANDS)).toEqual(
    expect.arrayContaining(['build', 'diff', 'push', 'apply', 'setup', 'keys:add']),
  );
  for (const [id, { summary, examples, baseFlags, usage, flags = {}, args = {} }] of Object.entries<never>(
    COMMANDS,
  )) {
    expect({ id, summary, example: examples[0], flags: Object.keys(baseFlags) }).toEqual({
      id,
      summary: expect.stringMatching(/^[A-Z].*\.$/),
      example: expect.anything(),
      flags: ['config', 'verbose'],
    });
    // oclif garbles the usage line of flags that depend on others.
    if (Object.values<{ dependsOn?: string[] }>(flags).some(({ dependsOn }) => dependsOn))
      expect({ id, usage }).toEqual({ id, usage: expect.anything() });
    // oclif would otherwise fill a missing argument from a pipe, as in a `while read` loop.
    expect({
      id,
      args: Object.values(args).filter((arg) => !(arg as { ignoreStdin?: boolean }).ignoreStdin),
    }).toEqual({ id, args: [] });
  }
});

test.each([
  [['--help'], /PUBLISHING\n {2}push/],
  [[], /PUBLISHING\n {2}push/],
  [['help', 'push'], /EXAMPLES[^]*pupistry push --rollout/],
  [['keys'], /keys generate/],
  [['keys', 'add', '-h'], /--sign-with/],
])('%j prints help on stdout', async (args, expected) => {
  expect(await runCli(args)).toEqual({ code: 0, stdout: expect.stringMatching(expected), stderr: '' });
});

test('the help lists each command once, under its job', async () => {
  const listed = (await runCli(['--help'])).stdout.split(/^BUILDING$/m)[1].match(/(?<=^ {2})\w+/gm)!;
  const commands = readdirSync(packageFile('src/commands')).map((name) => name.replace('.ts', ''));
  expect(listed.sort()).toEqual(commands.sort());
});

test.each([
  [['psuh'], /no command "psuh"[^]*pupistry push/],
  [['keys', 'ad'], /keys ad/],
  [['push', '--forse'], /--forse/],
  [['push', '--channel'], /--channel/],
  [['push', 'extra'], /extra/],
  [['promote', 'canary'], /Missing 1 required arg/],
  [['freeze', ' '], /reason/],
  [['rollout', '50', '--finish'], /one of PERCENT/],
])('%j is bad usage, with no stack', async (args, message) => {
  const { code, stdout, stderr } = await runCli(args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/\n\s+at /);
});

test('a result that cannot be written is a failure, with no stack', () => {
  const { status, stderr } = spawnSync(process.execPath, [BIN, '--help'], {
    stdio: ['ignore', openSync('/dev/full', 'w'), 'pipe'],
    encoding: 'utf8',
  });
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/^(Error: Cannot write the result: ENOSPC.*\n)+$/),
  ]);
});

test('with --json a failure is JSON too, and --config may come first', async () => {
  const { code, stdout } = await runCli(['--config', '/nonexistent.yaml', 'keys', 'list', '--json']);
  expect(code).toBe(2);
  expect(JSON.parse(stdout)).toEqual({
    error: expect.stringContaining('/nonexistent.yaml'),
    advice: expect.any(String),
    exitCode: 2,
  });
});

test('a refused command line draws no warning from oclif', () => {
  const args = [BIN, 'packer', '--template', 'aws_debian', '--json'];
  const env = { ...process.env, NODE_ENV: 'development' };
  const { status, stderr } = spawnSync(process.execPath, args, { env, encoding: 'utf8' });
  expect(status).toBe(2);
  expect(stderr).not.toContain('UnparsedCommand');
});
