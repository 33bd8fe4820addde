import type { Context } from '../../settings/context.js';
import { repositoryDirectory, repositoryExists } from './repository.js';
import { GitRunner } from './run-git.js';

/** True unless the cache shows that `liveCommit` is `builtCommit` or an ancestor of it. It uses no network. */
export async function buildLacksCommit(
  { settings }: Context,
  { source, builtCommit, liveCommit }: { source: string; builtCommit: string; liveCommit: string },
): Promise<boolean> {
  if (builtCommit === liveCommit) return false;
  const directory = repositoryDirectory(settings, source, 'history');
  const commits = [liveCommit, builtCommit];
  if (!repositoryExists(directory) || !commits.every((id) => /^[0-9a-f]{40,64}$/.test(id))) return true;
  return !(await new GitRunner().run({ directory, args: ['merge-base', '--is-ancestor', ...commits] })).ok;
}

/** Those of `earlier` that are neither `head` nor an ancestor of it. Undefined where the repository lacks one of them all. */
export async function notBehind(
  git: GitRunner,
  directory: string,
  earlier: readonly string[],
  head: string,
): Promise<Set<string> | undefined> {
  if (![...earlier, head].every((id) => /^[0-9a-f]{40,64}$/.test(id))) return undefined;
  const input = `${[...earlier, `^${head}`].join('\n')}\n`;
  const { ok, stdout } = await git.run({ directory, args: ['rev-list', '--stdin'], input });
  const reached = new Set(stdout.toString().split('\n'));
  return ok ? new Set(earlier.filter((id) => reached.has(id))) : undefined;
}

/** Whether each of `earlier` is one of `heads`, or an ancestor of one. False for what the repository lacks. */
export async function areBehind(
  git: GitRunner,
  directory: string,
  earlier: readonly string[],
  heads: readonly string[],
): Promise<boolean> {
  if (!earlier.every((id) => /^[0-9a-f]{40,64}$/.test(id))) return false;
  const input = `${[...earlier, ...heads.map((id) => `^${id}`)].join('\n')}\n`;
  const { ok, stdout } = await git.run({ directory, args: ['rev-list', '--max-count=1', '--stdin'], input });
  return ok && stdout.length === 0;
}
