import { chmodSync, existsSync, mkdirSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { disableNode } from '../../src/agent/controls.js';
import { type LocalApplyOptions, applyLocal } from '../../src/local/apply.js';
import { filesIn, runningNode, until } from '../agent/support.js';
import { runCli, startCli } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { WAIT_FOR_GO, fakePuppet, fakePuppetProgram } from '../support/fake-puppet.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { newer, timesIn } from '../support/times.js';
import { privatePuppet } from './support.js';

const SITE = { 'manifests/site.pp': '', 'release.txt': 'local' };

function treeOf(files: Record<string, string> = SITE) {
  const directory = scratch();
  writeFiles(directory, files);
  return directory;
}

function machine(context = testContext()) {
  const puppet = fakePuppet();
  const apply = (directory: string, options: Partial<LocalApplyOptions> = {}) =>
    applyLocal(context, { directory, noop: false, force: false, runPuppet: puppet.run, ...options });
  const leftovers = () =>
    readdirSync(join(context.settings.general.app_cache, 'local')).filter(
      (name) => name !== 'lock' && !name.endsWith('.times'),
    );
  return { ...context, puppet, apply, leftovers };
}

describe('without an agent', () => {
  test('Puppet gets a copy with its modules and without ignored files, and nothing is left', async () => {
    const module = gitRepo({ 'manifests/init.pp': 'class ntp {}' });
    const directory = treeOf({
      ...SITE,
      Puppetfile: `mod 'ntp', git: '${module.path}'`,
      '.gitignore': '*.key',
      'a.key': '',
    });
    const before = filesIn(directory);
    const { apply, puppet, leftovers, settings } = machine();
    let seen = {};
    puppet.during = () => (seen = filesIn(join(puppet.requests[0].environmentPath, 'trial')));
    expect(await apply(directory, { environment: 'trial' })).toMatchObject({
      outcome: 'applied',
      exitCode: 0,
    });
    expect(seen).toMatchObject({ 'modules/ntp/manifests/init.pp': 'class ntp {}' });
    expect(Object.keys(seen)).not.toContain('a.key');
    expect(filesIn(directory)).toEqual(before);
    expect([leftovers(), existsSync(settings.agent.puppetcode)]).toEqual([[], false]);
  });

  test('the copy has one path, and a file keeps its time until it changes, going back included', async () => {
    const directory = treeOf({ ...SITE, 'hiera.yaml': '\ufeffversion: 5', 'files/a': 'a', 'files/b': 'b' });
    const { apply, puppet } = machine();
    let times = {};
    puppet.during = () => (times = timesIn(join(puppet.requests[0].environmentPath, 'trial')));
    async function changedBy(files: Record<string, string>, noop = false) {
      const before = times;
      writeFiles(directory, files);
      await apply(directory, { environment: 'trial', noop });
      const paths = newer(before, times).filter((path) => !path.startsWith('.'));
      if (noop) times = before;
      return paths;
    }
    await changedBy({});
    expect(await changedBy({ 'files/a': 'tried' }, true)).toEqual(['files', 'files/a']);
    expect(await changedBy({ 'files/a': 'a', 'README.md': '' })).toEqual(['README.md']);
    expect(await changedBy({ 'files/b': 'B' })).toEqual(['files', 'files/b']);
    expect(await changedBy({ 'files/b': 'b' })).toEqual(['files', 'files/b']);
    expect(new Set(puppet.requests.map(({ environmentPath }) => environmentPath)).size).toBe(1);
  });

  test('a tree that Puppet would do nothing with is refused', async () => {
    const { apply, puppet, leftovers } = machine();
    await expect(apply(treeOf({ 'site.pp': '' }))).rejects.toThrow('has no manifest in manifests');
    await expect(apply('')).rejects.toThrow('needs a directory');
    await expect(apply(join(scratch(), 'absent'))).rejects.toThrow('absent');
    await expect(apply(treeOf(), { manifests: ['manifests/site.pp', 'b.pp'] })).rejects.toThrow(
      '--manifest b.pp is not in',
    );
    expect([puppet.applied, leftovers()]).toEqual([[], []]);
  });

  test('a failing manifest is named, with exit code 4', async () => {
    const { apply, puppet } = machine();
    puppet.failing = true;
    expect(await apply(treeOf(), { manifests: ['manifests'] })).toMatchObject({
      outcome: 'failed',
      exitCode: 4,
      failedManifest: 'manifests',
    });
  });

  test.each(['', 'local'])('a cache that others can write to is refused (%j)', async (inner) => {
    const { apply, puppet, settings } = machine();
    const shared = join(settings.general.app_cache, inner);
    mkdirSync(shared, { recursive: true });
    chmodSync(shared, 0o1777);
    await expect(apply(treeOf())).rejects.toThrow('other users can write to it');
    expect(puppet.applied).toEqual([]);
  });

  test('two local runs take turns', async () => {
    const { apply, puppet } = machine(testContext({ agent: { lock_timeout: 0 } }));
    let second;
    puppet.during = async () => (second = await apply(treeOf()));
    await apply(treeOf());
    expect(second).toMatchObject({ outcome: 'busy', exitCode: 1 });
  });
});

describe('beside an agent', () => {
  test('it holds the same lock, and changes nothing that the agent keeps', async () => {
    const { node } = await runningNode({ lock_timeout: 0, facts: { role: 'web' } });
    const before = filesIn(node.at());
    const local = machine(node);
    let agentRun;
    local.puppet.during = async () => (agentRun = await node.apply());
    expect(await local.apply(treeOf())).toMatchObject({ outcome: 'applied' });
    expect(agentRun).toMatchObject({ outcome: 'busy' });
    expect(local.puppet.requests[0].facts).toMatchObject({ role: 'web' });
    expect(filesIn(node.at())).toEqual(before);
  });

  test('a disabled node needs --force, and stays disabled', async () => {
    const { node } = await runningNode();
    await disableNode(node, { reason: 'debugging' });
    const local = machine(node);
    expect(await local.apply(treeOf())).toMatchObject({ outcome: 'disabled', exitCode: 0 });
    expect(local.puppet.applied).toEqual([]);
    expect(await local.apply(treeOf(), { force: true })).toMatchObject({ outcome: 'applied' });
    expect((await local.apply(treeOf(), { noop: true })).outcome).toBe('noop');
    expect(await node.apply()).toMatchObject({ outcome: 'disabled' });
  });
});

describe('the command', () => {
  function withProgram(script: string) {
    const program = fakePuppetProgram(script);
    const local = machine(testContext({ agent: { puppet: program.path } }));
    return { ...local, program, args: ['apply', '--config', local.file, '--local', treeOf()] };
  }

  test("what follows -- is Puppet's, and facts are in neither its arguments nor the log", async () => {
    const { program, args } = withProgram('env > "$DIR/env"');
    const file = join(treeOf({ f: 'token: s3cret' }), 'f');
    const passed = ['--json', '--help', '--daemon', '--tags', 'a b'];
    const { code, stdout, stderr } = await runCli([
      ...args,
      '--verbose',
      '--facts-file',
      file,
      '--',
      ...passed,
    ]);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^\/.* \(master\) tried with noop/)]);
    expect(program.args().join('|')).toContain(passed.join('|'));
    expect([...program.args(), program.read('env'), stderr].join()).not.toContain('s3cret');
  });

  test('SIGINT lets the manifest in progress finish, starts no other, and cleans up', async () => {
    const { program, args, leftovers } = withProgram(WAIT_FOR_GO);
    const run = startCli([...args, '--json', '--manifest', 'manifests/site.pp', '--manifest', 'manifests']);
    await until(() => program.has('started'));
    run.child.kill('SIGINT');
    await until(() => run.output.stderr.includes('Stopping'));
    program.touch('go');
    const { code, stdout } = await run.finished;
    expect(JSON.parse(stdout)).toMatchObject({
      outcome: 'stopped',
      error: expect.stringContaining('Not run: manifests.'),
    });
    expect([code, leftovers()]).toEqual([1, []]);
  });

  test("with settings of its own, it still finds this machine's agent", async () => {
    const { node } = await runningNode();
    await disableNode(node, { reason: 'debugging' });
    const home = treeOf({ '.pupistry/settings.yaml': readFileSync(node.file, 'utf8') });
    const { program, args } = withProgram('exit 0');
    const { code, stderr } = await runCli(args, { env: { HOME: home } });
    expect([code, stderr, program.has('args')]).toEqual([0, expect.stringContaining('debugging'), false]);
  });

  test('flags that need a channel are refused', async () => {
    const { code, stderr } = await runCli(['apply', '--local', '.', '--daemon']);
    expect([code, stderr]).toEqual([2, expect.stringContaining('--daemon')]);
  });
});

describe('with the real Puppet', () => {
  function classified(output: string, files: Record<string, string> = {}) {
    const directory = treeOf({ 'bin/enc': `#!/bin/sh\ncat <<END\n${output}\nEND\n`, ...files });
    chmodSync(join(directory, 'bin/enc'), 0o755);
    const { file } = testContext({
      agent: { enc: 'bin/enc', facts: { a: 'settings', b: 'settings', kept: 1 } },
    });
    return ['apply', '--json', '--config', file, '--local', directory];
  }

  test('a node classifier chooses classes, and given facts keep their types and beat all others', async () => {
    const out = scratch();
    const args = classified('classes: {report: {node: $1}}', {
      'modules/report/manifests/init.pp': `class report ($node) {
        $lines = ['a', 'b', 'c', 'd', 'kept', 'ratio', 'big', 'off', 'list'].map |$name| { "\${name}=\${facts[$name]} \${type($facts[$name], 'generalized')}" }
        file { '${out}/facts': content => ([$node] + $lines).join("\\n") }
      }`,
      'modules/report/facts.d/own.txt': 'c=module\n',
    });
    const file = join(
      treeOf({ f: 'a: file\nC: filé\nd: file\nratio: 1.0\nbig: 9007199254740993\noff: no\nlist: [1]' }),
      'f',
    );
    const { code } = await runCli(
      [...args, '--fact', 'a=3', '--facts-file', file, '--', ...privatePuppet(), '--certname=web1'],
      {
        env: { FACTER_b: 'variable', FACTER_D: 'variable' },
      },
    );
    expect(code).toBe(0);
    expect(filesIn(out).facts.split('\n')).toEqual([
      'web1',
      'a=3 String',
      'b=variable String',
      'c=filé String',
      'd=file String',
      'kept=1 Integer',
      'ratio=1.0 Float',
      'big=9007199254740993 Integer',
      'off=false Boolean',
      'list=[1] Array[Integer]',
    ]);
  });

  test('a classifier that names another environment applies nothing, and is told so', async () => {
    const { code, stdout } = await runCli([
      ...classified('environment: production'),
      '--',
      ...privatePuppet(),
    ]);
    expect([code, JSON.parse(stdout)]).toMatchObject([
      4,
      {
        counts: null,
        error: expect.stringContaining(
          'puts this node in environment production, but this run applies master',
        ),
      },
    ]);
  });
});
