// What some paths have been, in all the history behind some commits.
import { CacheDamage } from './cache-damage.js';
import type { GitRunner } from './run-git.js';

export interface HistoryQuery {
  directory: string;
  commits: readonly string[];
  /** Files or folders, from the top of the repository. */
  paths: readonly string[];
}

/** The commits just before each change. */
export async function commitsBeforeChanges(git: GitRunner, query: HistoryQuery): Promise<string[]> {
  return [...new Set((await log(git, query, ['--format=%P'])).match(/[0-9a-f]{40,64}/g))];
}

/** Each content that a file has had, newest first. */
export async function fileVersions(
  git: GitRunner,
  query: HistoryQuery,
): Promise<{ path: string; id: string }[]> {
  // Of a merge, only what neither side had.
  const output = await log(git, query, [
    '--format=',
    '--raw',
    '-z',
    '-c',
    '--root',
    '--no-abbrev',
    '--no-renames',
  ]);
  return [...output.matchAll(/:[:0-9a-f ]+ ([0-9a-f]{40,64}) [A-Z]+\0([^\0]+)\0/g)]
    .map(([, id = '', path = '']) => ({ path, id }))
    .filter(({ id }) => /[^0]/.test(id));
}

async function log(
  git: GitRunner,
  { directory, commits, paths }: HistoryQuery,
  args: string[],
): Promise<string> {
  if (commits.length === 0 || paths.length === 0) return '';
  const { ok, stdout, complaint } = await git.run({
    directory,
    args: ['--literal-pathspecs', 'log', '--full-history', ...args, '--stdin', '--', ...paths],
    input: `${commits.join('\n')}\n`,
  });
  if (!ok) throw new CacheDamage(directory, complaint);
  return stdout.toString();
}
