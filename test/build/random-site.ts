// Control repos and module histories from a seed, written with git fast-import.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { gitRepo } from '../support/git.js';
import { LFS_RULE, inLfs } from '../support/lfs.js';
import { type Repo, mod } from './fixture.js';

const DIRECTORIES = [
  '',
  '',
  'files/',
  'lib/a/b/',
  'spec/',
  'spec/unit/',
  'größe/',
  'with space/',
  `${'long'.repeat(30)}/${'er'.repeat(40)}/`,
];
const NAMES = [
  'init.pp',
  'run.sh',
  'notes.txt',
  'a.bat',
  '日本語.txt',
  'qu"ote\\.id',
  '-dash',
  '.hidden',
  'new\nline',
  `${'n'.repeat(140)}.txt`,
];
const CONTENTS = [
  '',
  'one\ntwo\n',
  'one\r\ntwo\r\n',
  'mixed\r\nends\n',
  '$Id$\n$Format:%H$\n',
  '\0binary\n',
  'é\n',
  'x'.repeat(512),
];
const TARGETS = [
  'init.pp',
  '../notes.txt',
  '/etc/hostname',
  'nowhere',
  '../../other/file',
  `${'t'.repeat(120)}/é`,
];
const ATTRIBUTES = [
  '* text=auto',
  '* text=auto eol=crlf',
  '*.txt eol=crlf',
  '*.bat text eol=crlf',
  '*.pp eol=lf',
  '*.id ident',
  '*.sh -text',
  '*.sh binary',
  '[attr]dos text eol=crlf\n*.pp dos',
  'files/** export-ignore',
  '* export-subst',
  '*.bin filter=lfs',
  '*.bin !filter',
  'notes.txt working-tree-encoding=UTF-16LE',
];
const BRANCHES = ['staging', 'feature/a-1', 'größe', 'fix.2'];
const MODULES = ['alpha', 'beta', 'gamma', 'delta'];

type Item = [mode: string, content: string];

export function randomSite(seed: number) {
  let draws = 0;
  const below = (bound: number) =>
    createHash('sha256')
      .update(`${seed} ${(draws += 1)}`)
      .digest()
      .readUInt32BE() % bound;
  const pick = <T>(choices: readonly T[]) => choices[below(choices.length)];
  const some = <T>(choices: readonly T[], oneIn = 2) => choices.filter(() => below(oneIn) === 0);

  function randomTree(repo: Repo, prefixes = ['']) {
    const tree = new Map<string, Item>();
    const place = () => pick(prefixes) + pick(DIRECTORIES);
    for (let n = 4 + below(14); n > 0; n -= 1)
      tree.set(place() + pick(NAMES), [pick(['644', '644', '755']), pick(CONTENTS)]);
    for (let n = below(3); n > 0; n -= 1) tree.set(`${place()}link${n}`, ['120000', pick(TARGETS)]);
    for (const directory of some(['', '', place()]))
      tree.set(`${directory}.gitattributes`, ['644', some(ATTRIBUTES, 3).join('\n')]);
    if (below(3) === 0) {
      const rules = tree.get('.gitattributes')?.[1] ?? '';
      tree.set('.gitattributes', ['644', `${rules}\n*.bin ${LFS_RULE}`]);
      for (const name of ['a.bin', 'größe 2.bin'])
        tree.set(place() + name, [pick(['644', '755']), inLfs(repo, `${draws}${pick(CONTENTS)}`)]);
    }
    if (below(4) === 0) tree.set(`${place()}submodule`, ['160000', '']);
    return tree;
  }

  function commit(repo: Repo, branch: string, tree: Map<string, Item>, parent?: string) {
    const data = (text: string) => `data ${Buffer.byteLength(text)}\n${text}\n`;
    const changes = [...tree].map(([path, [mode, content]]) =>
      mode === '160000'
        ? `M ${mode} ${'1'.repeat(40)} ${JSON.stringify(path)}\n`
        : `M ${mode} inline ${JSON.stringify(path)}\n${data(content)}`,
    );
    const header = `commit refs/heads/${branch}\ncommitter Test <test@example.invalid> 1700000000 +0000\n${data(`Draw ${draws}`)}`;
    const input = `${header}${parent ? `from ${parent}\n` : ''}deleteall\n${changes.join('')}`;
    execFileSync('git', ['-C', repo.path, 'fast-import', '--quiet', '--force'], { input, env: process.env });
    return repo.git('rev-parse', `refs/heads/${branch}`);
  }

  /** Replaces the module's refs with a new history, and returns the ways to name its commits. */
  function writeModule(repo: Repo) {
    const first = commit(repo, 'master', randomTree(repo));
    const second = commit(repo, 'master', randomTree(repo), first);
    commit(repo, 'master', randomTree(repo), second);
    repo.git('tag', '--force', 'v1', first);
    repo.git('tag', '--force', '--annotate', '--message', 'Release', 'v2', pick([first, second]));
    for (const branch of BRANCHES) {
      if (below(2) === 0) commit(repo, branch, randomTree(repo), second);
      else repo.git('update-ref', '-d', `refs/heads/${branch}`);
    }
    return [
      ":tag => 'v1'",
      ":tag => 'v2'",
      ":branch => 'master'",
      ":ref => 'master~1'",
      `:commit => '${first}'`,
      `:ref => '${second.slice(0, 9)}'`,
      ":branch => :control_branch, :default_branch => 'v1'",
      ":branch => 'staging', :default_branch => 'master'",
      ":default_branch => 'v1'",
    ];
  }

  const control = gitRepo();
  const modules = MODULES.map((name) => ({ name, repo: gitRepo() }));
  // r10k checks out HEAD before the ref that it wants, and files that both share keep HEAD's attributes.
  for (const repo of [control, ...modules.map((module) => module.repo)])
    repo.git('symbolic-ref', 'HEAD', 'refs/heads/unborn');

  /** Force-pushes every repo: tags move, and branches come and go. */
  function rewrite() {
    const refs = modules.map(({ repo }) => writeModule(repo));
    const live = ['master', ...some(BRANCHES)];
    for (const branch of BRANCHES) control.git('update-ref', '-d', `refs/heads/${branch}`);
    for (const branch of live) {
      const lines = modules.map(({ name, repo }, n) => {
        const extras = pick([
          '',
          '',
          ':exclude_spec => true',
          ':exclude_spec => false',
          ":install_path => 'site/more'",
          ":install_path => ''",
        ]);
        const line = mod(
          pick([name, `acme-${name}`]),
          repo,
          [pick(refs[n]), extras].filter(Boolean).join(', '),
        );
        return pick([
          line,
          line,
          line,
          `moduledir 'vendor/${n}'\n${line}`,
          `mod '${name}', :local => true\n`,
          '',
        ]);
      });
      const tree = randomTree(control, ['', 'site/', 'modules/own/', `modules/${pick(MODULES)}/`]);
      // r10k fails on a missing moduledir that has only local modules.
      for (const [directory] of lines.join('').matchAll(/vendor\/\d/g)) {
        if (lines.join('').includes(':local')) tree.set(`${directory}/.keep`, ['644', '']);
      }
      const split = lines.map((line, n) => {
        const file = `${pick(['Puppetfile.', 'site/Puppetfile.'])}${n}`;
        const path = `File.join(__dir__, '${file}')`;
        const optional = `eval(File.read(${path}), binding) if File.exist?(${path})\n`;
        const statement = pick([line, `instance_eval(File.read(${path}))\n`, optional]);
        if (statement !== optional || below(3) > 0) tree.set(file, ['644', line]);
        return statement;
      });
      commit(control, branch, tree.set('Puppetfile', ['644', split.join('')]));
    }
  }

  return { control, rewrite };
}
