// Builds an earlier release from this repository's history, for checks that run it beside today's code.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, ScriptError, say } from './run.js';

// To freeze the next release, leave the earlier ones in place and add it beside them:
// 1. Add its commit to RELEASES.
// 2. Have scripts/released/make-fixtures.js use whatever the release newly stores, and run it with the release's name.
// 3. Add steps for its new commands to a copy of test/released/tours.ts. Point record.ts at the release, and run
//    npm test -- --testMatch '**/released/record.ts'
// 4. Add tests that open the new fixtures and read the new record, and add the release to BOTH_WAYS in released.check.ts.

/** Each release's commit, by the name of its folder in test/released/. */
export const RELEASES = { a8ac3b8: 'a8ac3b82b412d3f6de5975844b91e279d0077c0d' };

function step(cwd, program, ...args) {
  const { status, stderr, error } = spawnSync(program, args, { cwd, env: process.env, encoding: 'utf8' });
  if (status !== 0) throw new ScriptError(`This failed: ${program} ${args.join(' ')}\n${error ?? stderr}`);
}

function requireCommit(name) {
  if (!Object.hasOwn(RELEASES, name)) throw new ScriptError(`There is no release ${name}.`);
  const { status } = spawnSync('git', ['cat-file', '-e', `${RELEASES[name]}^{commit}`], { cwd: ROOT });
  if (status === 0) return RELEASES[name];
  throw new ScriptError(
    `Release ${name} is built from git history, and this copy lacks that commit.\n` +
      'In a shallow clone, run: git fetch --unshallow',
  );
}

/**
 * The folder of a built release, with its bin/run.js and dist/agent.mjs. The first call installs the libraries of
 * that release's own lock file, and later ones find it in .tools/.
 */
export function releasedPath(name = 'a8ac3b8') {
  const parent = join(ROOT, '.tools/released');
  const path = join(parent, name);
  if (existsSync(path)) return path;
  const commit = requireCommit(name);
  say(`Building release ${name} from git history, into .tools/released/.`);
  mkdirSync(parent, { recursive: true });
  // Built aside and then renamed, so that a folder of that name is always whole.
  const work = mkdtempSync(join(parent, 'building-'));
  try {
    const tree = join(work, name);
    step(ROOT, 'git', 'archive', `--prefix=${name}/`, `--output=${join(work, 'source.tar')}`, commit);
    step(work, 'tar', '-xf', 'source.tar');
    step(tree, 'npm', 'ci', '--prefix=.', '--include=dev', '--ignore-scripts', '--no-audit');
    step(tree, process.execPath, 'scripts/compile.js');
    // Its libraries are compiled in.
    rmSync(join(tree, 'node_modules'), { recursive: true });
    try {
      renameSync(tree, path);
    } catch (error) {
      // Another check may have built it meanwhile.
      if (!existsSync(path)) throw error;
    }
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  return path;
}
