// Bare repositories, written by git fast-import. Times are fixed, so the same files give the same commits.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { lstatSync, readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ScriptError } from '../../scripts/lib/run.js';
import { run } from './measure.js';

const AUTHOR = 'Pupistry benchmark <bench@example.invalid> 1700000000 +0000';
const UNCONFIGURED = { GIT_CONFIG_GLOBAL: devNull, GIT_CONFIG_NOSYSTEM: '1' };
export const LINK_MODE = '120000';

const data = (text) => `data ${Buffer.byteLength(text)}\n${text}\n`;

/** A file to commit. One that is too large to hold gives a `size`, and its `chunks` as they are made. */
export function fileOf(path, content, mode = '100644') {
  return { path, mode, size: Buffer.byteLength(content), chunks: [Buffer.from(content)] };
}

export function filesBelow(root, prefix = '') {
  return readdirSync(join(root, prefix))
    .sort()
    .flatMap((name) => {
      const [path, place] = [prefix + name, join(root, prefix, name)];
      const status = lstatSync(place);
      if (status.isDirectory()) return filesBelow(root, `${path}/`);
      if (status.isSymbolicLink()) return [fileOf(path, readlinkSync(place), LINK_MODE)];
      return [fileOf(path, readFileSync(place), status.mode & 0o100 ? '100755' : '100644')];
    });
}

/** Without `from`, it follows the branch's last commit in the same import, if there is one. */
export function* commit({ branch = 'master', from, message, files }) {
  yield `commit refs/heads/${branch}\ncommitter ${AUTHOR}\n${data(message)}`;
  if (from !== undefined) yield `from ${from}\n`;
  for (const { path, mode = '100644', size, chunks } of files) {
    yield `M ${mode} inline ${path}\ndata ${size}\n`;
    yield* chunks;
  }
}

export const lightTag = (name) => [`reset refs/tags/${name}\nfrom refs/heads/master\n`];
export const annotatedTag = (name) => [
  `tag ${name}\nfrom refs/heads/master\ntagger ${AUTHOR}\n${data(name)}`,
];

export function git(repository, ...args) {
  return run(['git', '--git-dir', repository, ...args], { env: UNCONFIGURED });
}

/** Each step is a commit or a tag. */
export async function extendRepository(repository, steps) {
  function* commands() {
    for (const step of steps) yield* step;
  }
  const args = ['--git-dir', repository, '-c', 'fastimport.unpackLimit=0', 'fast-import', '--quiet'];
  const child = spawn('git', args, {
    stdio: ['pipe', 'ignore', 'inherit'],
    env: { ...process.env, ...UNCONFIGURED },
  });
  const [[status]] = await Promise.all([once(child, 'close'), pipeline(commands(), child.stdin)]);
  if (status !== 0) throw new ScriptError(`Cannot commit to ${repository}.`);
}

export async function createRepository(repository, steps) {
  await run(['git', 'init', '--bare', '--template=', '--initial-branch=master', repository], {
    env: UNCONFIGURED,
  });
  await extendRepository(repository, steps);
}
