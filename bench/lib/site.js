// The site of ../shared/workload, and changes to it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { pathToFileURL } from 'node:url';
import { ROOT, ScriptError } from '../../scripts/lib/run.js';
import { run } from './measure.js';

const MAKE_SITE = resolve(ROOT, '../shared/workload/make-site');
export const CHANGED_FILE = 'hieradata/common.yaml';

export function requireWorkload() {
  if (existsSync(MAKE_SITE)) return;
  throw new ScriptError(
    `The benchmark needs ${MAKE_SITE}, which makes its site and is not part of this repository.\n` +
      'Put the folder "shared" beside this checkout, and try again.',
  );
}

/** Commits files to a branch. Each has a `path`, a `size` and `chunks`. */
async function commit(repository, branch, files, { first = false } = {}) {
  async function* commands() {
    yield `commit refs/heads/${branch}\ncommitter Bench <bench@example.invalid> 1800000000 +0000\ndata 0\n`;
    if (!first) yield `from refs/heads/${branch}^0\n`;
    for (const { path, size, chunks } of files) {
      yield `M 644 inline ${path}\ndata ${size}\n`;
      yield* chunks;
    }
  }
  const args = ['-C', repository, '-c', 'core.compression=0', 'fast-import', '--quiet'];
  const git = spawn('git', args, { stdio: ['pipe', 'ignore', 'inherit'] });
  const [[status]] = await Promise.all([once(git, 'close'), pipeline(commands(), git.stdin)]);
  if (status !== 0) throw new ScriptError(`Cannot commit to ${repository}.`);
}

export function textFile(path, text) {
  return { path, size: Buffer.byteLength(text), chunks: [text] };
}

export async function makeSite(directory, { modules, environments }) {
  await run([
    process.execPath,
    MAKE_SITE,
    directory,
    `--modules=${modules}`,
    `--environments=${environments}`,
  ]);
  const control = join(directory, 'control.git');
  const git = (...args) => run(['git', '-C', control, ...args]);
  return {
    url: pathToFileURL(control).href,
    environments,
    changeOneLine: () => run([process.execPath, MAKE_SITE, directory, '--touch']),
    /** What the file that `changeOneLine` changes holds now, on master. */
    changedText: () => git('show', `master:${CHANGED_FILE}`),

    /** Adds a module to every environment. */
    async addModule(name, files) {
      const repository = join(directory, 'modules', `${name}.git`);
      await run(['git', 'init', '--bare', '--initial-branch=master', repository]);
      await commit(repository, 'master', files, { first: true });
      const line = `\nmod '${name}', :git => '${pathToFileURL(repository).href}', :branch => 'master'\n`;
      for (const branch of (await git('branch', '--format=%(refname:short)')).trim().split('\n')) {
        const puppetfile = (await git('show', `${branch}:Puppetfile`)) + line;
        await commit(control, branch, [textFile('Puppetfile', puppetfile)]);
      }
    },
  };
}
