import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import { BIN, runCli } from '../support/cli.js';
import { scratch, writeFiles } from '../support/scratch.js';

function run(content: string, args: string[], env = {}) {
  const cwd = scratch();
  writeFiles(cwd, { Puppetfile: content });
  return runCli(['puppetfile', ...args], { cwd, env });
}

test('prints a table, without settings, credentials or noise', async () => {
  const file = "mod 'me/a', '1.0.0'\nmod 'b', git: 'https://me:pw@example.com/b'\nmod 'c', local: true";
  expect(await run(file, ['Puppetfile'])).toEqual({
    code: 0,
    stderr: '',
    stdout: [
      'NAME  TYPE   VERSION  PATH       SOURCE',
      'a     forge  1.0.0    modules/a  me-a',
      'b     git    -        modules/b  https://example.com/b',
      'c     local  -        modules/c  -\n',
    ].join('\n'),
  });
});

test('takes a branch and variables, and keeps warnings out of the JSON', async () => {
  const file = `mod 'a', git: ENV['ONE'] + ENV['TWO'].to_s, ref: "#{@librarian.environment.name} #{File.basename(__dir__)}"`;
  const args = ['--allow-env', 'ONE', 'Puppetfile', '--environment', 'fix/ö', '--json'];
  const { code, stdout, stderr } = await run(file, args, { ONE: 'one', TWO: 'two' });
  expect(code).toBe(0);
  expect(JSON.parse(stdout)).toEqual({
    modules: [{ name: 'a', type: 'git', path: 'modules/a', source: 'one', version: 'fix/ö fix___' }],
  });
  expect(stderr).toContain("ENV['TWO'] is set but reads as unset");
});

test("does not print a token that is in a source's path, but does print a server's address", async () => {
  const addresses = ['https://example.com', 'git@example.com:team2', 'git.example.com/infra/puppet/modules'];
  const tokens = [
    'x'.repeat(16),
    `${'y'.repeat(16)}\n`,
    'SEKRET012345.6789abcdef01',
    'aB3dE5fG/h1JkL9mN+p==',
    'https://example.com/aB3dE5fG/h1JkL9mN+p/',
  ];
  const variables = Object.fromEntries([...addresses, ...tokens].map((value, n) => [`V${n}`, value]));
  const names = Object.keys(variables);
  const file = names
    .map((name, n) => `mod 'm${n}', git: "#{ENV['${name}'].strip.chomp('/')}.git"`)
    .join('\n');
  const args = ['Puppetfile', '--json', ...names.flatMap((name) => ['--allow-env', name])];
  const { modules } = JSON.parse((await run(file, args, variables)).stdout);
  expect(modules).toMatchObject(names.map((name, n) => ({ source: `${addresses[n] ?? `$${name}`}.git` })));
});

test('exits 1 for a bad file, with the error as JSON too', async () => {
  const { code, stdout, stderr } = await run("\nmod 'a/b', '1.x'", ['Puppetfile', '--json']);
  expect(code).toBe(1);
  expect(JSON.parse(stdout).error).toContain('Puppetfile:2:1:');
  expect(stderr).toContain("    mod 'a/b', '1.x'");
});

test.each([
  ['absent', 2, 'absent does not exist'],
  ['.', 1, 'cannot read .'],
  ['/dev/zero', 1, 'is larger than'],
])('refuses the path %s', async (path, code, message) => {
  expect(await run('', [path])).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
});

test('under a limit on address space it reads the file, or says what to change', () => {
  const cwd = scratch();
  writeFiles(cwd, { Puppetfile: "instance_eval(File.read('more'))", more: "mod 'me/a', '1.0.0'" });
  const args = [
    '-c',
    'ulimit -v 4000000; exec "$@" 2>&1',
    'sh',
    process.execPath,
    BIN,
    'puppetfile',
    'Puppetfile',
  ];
  const { status, stdout } = spawnSync('sh', args, {
    cwd,
    env: { ...process.env, HOME: cwd },
    encoding: 'utf8',
  });
  expect(stdout).toMatch(
    status === 0 ? /me-a/ : /^Error: Cannot start the parser.*\n.*Raise "ulimit -v".*\n$/,
  );
});
