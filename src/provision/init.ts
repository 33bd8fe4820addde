import { mkdir, readFile, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { SimpleGit } from 'simple-git';
import { UsageError } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import type { Logger } from '../basics/log.js';
import { packageFile } from '../basics/package-files.js';
import { withCheckout } from '../workstation/checkout.js';

export interface NewControlRepo {
  directory: string;
  files: string[];
}

/** What `agent.environment` defaults to. */
const BRANCH = 'master';

/** Writes the starter control repo into a directory that is new, empty, or an empty clone. */
export async function writeControlRepo(path: string, log: Logger): Promise<NewControlRepo> {
  const directory = resolve(path);
  const existing = await checkEmpty(path);
  const templates = await readTemplates();
  const firstMade = await mkdir(directory, { recursive: true });
  try {
    for (const [file, content] of templates) {
      await mkdir(dirname(join(directory, file)), { recursive: true });
      await writeFile(join(directory, file), content, { flag: 'wx' });
    }
    await withCheckout(directory, (git) =>
      existing.includes('.git') ? warnOfOtherBranch(git, log) : startRepository(git),
    );
  } catch (error) {
    // Half a repo would make the next try fail as "not empty".
    const ours = [...templates.keys(), '.git'].map((file) => file.replace(/\/.*/, ''));
    const made = ours.filter((name) => !existing.includes(name)).map((name) => join(directory, name));
    for (const path of firstMade ? [firstMade] : made) await rm(path, { recursive: true, force: true });
    throw error;
  }
  return { directory, files: [...templates.keys()].sort() };
}

/** The names in the directory, which may be `.git` and no more. */
async function checkEmpty(path: string): Promise<string[]> {
  const advice = 'Name a new or empty directory. To use a control repo that you have, set build.puppetcode.';
  if (path === '') throw new UsageError('The name of the directory is blank.', { advice });
  const found = await unlessMissing(stat(path));
  if (found === undefined) return [];
  if (!found.isDirectory()) throw new UsageError(`${resolve(path)} is not a directory.`, { advice });
  const names = await readdir(path);
  const other = names.find((name) => name !== '.git');
  if (other !== undefined)
    throw new UsageError(`${resolve(path)} is not empty: it has ${other}.`, { advice });
  return names;
}

async function readTemplates(): Promise<Map<string, Buffer>> {
  const root = packageFile('templates/control-repo');
  const templates = new Map<string, Buffer>();
  for (const file of await readdir(root, { recursive: true })) {
    if ((await stat(join(root, file))).isDirectory()) continue;
    // npm leaves a file named .gitignore out of a package.
    templates.set(file === 'gitignore' ? '.gitignore' : file, await readFile(join(root, file)));
  }
  return templates;
}

async function startRepository(git: SimpleGit): Promise<void> {
  await git.init();
  await git.raw('symbolic-ref', 'HEAD', `refs/heads/${BRANCH}`);
}

async function warnOfOtherBranch(git: SimpleGit, log: Logger): Promise<void> {
  const branch = await git.raw('branch', '--show-current');
  if (branch === BRANCH) return;
  log.warn(
    `Nodes use the environment ${BRANCH} by default, and this repository is on ${branch || 'no branch'}. ` +
      `Set agent.environment on them, or run: git switch --create ${BRANCH}`,
  );
}
