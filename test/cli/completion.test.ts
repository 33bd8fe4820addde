import { execFileSync } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { packageFile } from '../../src/basics/package-files.js';
import { BIN, runCli } from '../support/cli.js';
import { scratch, writeFiles } from '../support/scratch.js';

async function offered(line: string) {
  const words = line.split(' ').map((word) => `--word=:${word}`);
  const { code, stdout, stderr } = await runCli(['completion', 'bash', ...words]);
  expect([code, stderr]).toEqual([0, '']);
  const [kind, ...rows] = stdout.trimEnd().split('\n');
  return kind === 'words' ? rows.map((row) => row.split('\t')[0]) : kind;
}

test.each([
  ['--config x.yaml --verbose roll', ['rollback', 'rollout']],
  ['help keys ', ['add', 'generate', 'list', 'remove', 'renew']],
  ['build --offline --of', []],
  ['build --environment a --env', ['--environment']],
  ['build --environment ', []],
  ['bootstrap --format = ', ['script', 'cloud-config']],
  ['keys add --sign-with a.asc ', 'files'],
  ['apply -- --n', []],
  ['nonsense --help --', []],
])('after "%s" comes %j', async (line, expected) => {
  expect(await offered(line)).toEqual(expected);
});

describe('in a real shell', () => {
  const [bin, home] = [scratch(), scratch()];
  symlinkSync(BIN, join(bin, 'pupistry'));
  writeFiles(home, { 'my settings.yaml': '', 'site/file': '', 'site.txt': '' });
  const env = { ...process.env, HOME: home, TERM: 'dumb', PATH: [bin, process.env.PATH].join(delimiter) };
  const run = (shell: string, args: string[]) =>
    execFileSync(shell, args, { cwd: home, env, encoding: 'utf8' });
  const CASES = [
    ['pupistry keys gen', 'keys generate'],
    ['pupistry push --if-l', 'push --if-live'],
    ['pupistry bootstrap --format=cl', 'bootstrap --format=cloud-config'],
    ['pupistry push --config my', 'push --config my settings.yaml'],
    ['pupistry init si', 'init site'],
  ];

  /** Types each line into a terminal, presses Tab and Enter, and returns what pupistry was then given. */
  function typeInto(shell: string, setUp: string) {
    const script = join(scratch(), 'type.zsh');
    writeFileSync(
      script,
      `zmodload zsh/zpty
      zpty shell $1
      enter() { zpty -w shell $1; zpty -r shell seen '*<<*>>*'; seen=\${seen##*<<}; }
      enter $2'; pupistry() { printf "<%s%s>%s\\n" "<" "$*" ">"; }; pupistry ready'
      for line in $@[3,-1]; do enter $line$'\\t'; print -r -- \${seen%%>>*}; done`,
    );
    const lines = run('zsh', ['-f', script, shell, setUp, ...CASES.map(([typed]) => typed)]);
    return lines
      .trimEnd()
      .split('\n')
      .map((line) => line.replace(/\/$/, ''));
  }

  test.each([
    ['bash --norc', 'eval "$(pupistry completion bash)"'],
    ['zsh -f', 'autoload compinit; compinit -u -D; eval "$(pupistry completion zsh)"'],
  ])('%s completes commands, flags, choices, files and directories', (shell, setUp) => {
    expect(typeInto(shell, setUp)).toEqual(CASES.map(([, completed]) => completed));
  });

  test('so does fish', () => {
    const script = 'pupistry completion fish | source; for line in $argv; complete --do-complete $line; end';
    const rows = run('fish', ['--no-config', '-c', script, ...CASES.map(([typed]) => typed)]);
    expect(rows.match(/^[^\t\n]+/gm)).toEqual([
      'generate',
      '--if-live',
      '--format=cloud-config',
      'my settings.yaml',
      'site/',
    ]);
  });

  test('shellcheck finds nothing in the script for bash', () => {
    expect(run('shellcheck', ['--shell=bash', packageFile('templates/completion/pupistry.bash')])).toBe('');
  });
});
