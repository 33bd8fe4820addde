import { PupistryError } from '../../basics/errors.js';
import { CacheDamage } from './cache-damage.js';
import { pinRefs } from './pin-modules.js';
import type { Remote } from './remote.js';
import { keptRef, repositoryExists } from './repository.js';

type Tools = Parameters<typeof pinRefs>[2];

/**
 * Gets the commits that locks name, and asks the remote nothing if the cache has them all. The result gives the
 * repository that holds one, or throws why there is none.
 */
export async function obtainCommits(
  remote: Remote,
  named: readonly string[],
  tools: Tools,
): Promise<(commit: string) => string> {
  await remote.checkAllowed();
  const commits = [...new Set(named)];
  const holders = new Map<string, string | undefined>();
  const isMissing = (commit: string): boolean =>
    holders.set(commit, remote.holderOf(commit)).get(commit) === undefined;
  const missing = async (): Promise<string[]> => {
    const unkept = commits.filter(isMissing);
    for (const commit of unkept) await adopt(remote, commit, tools);
    return unkept.filter(isMissing);
  };
  let failure: PupistryError | undefined;
  const tolerating = (work: Promise<unknown>): Promise<boolean> =>
    work.then(
      () => true,
      (error: unknown) => {
        if (!(error instanceof PupistryError) || error instanceof CacheDamage) throw error;
        failure = error;
        return false;
      },
    );
  // Those already there are named too, in case the repository has to be fetched afresh.
  const fetch = (ids: readonly string[]): Promise<boolean> => {
    const held = commits.filter((commit) => remote.holderOf(commit) === remote.directory('tips'));
    return tolerating(remote.fetch([...held, ...ids], 'tips'));
  };

  const wanted = await missing();
  if (wanted.length > 0 && !(await fetch(wanted))) {
    // Some servers give only what a ref names, so the commits are looked for in the refs' history.
    const refs = wanted.map((commit) => [commit]);
    if (await tolerating(pinRefs(remote, refs, tools))) {
      const lost = await missing();
      // One commit that is gone fails the whole request.
      if (wanted.length > 1) for (const commit of lost) await fetch([commit]);
      if (!remote.context.offline) failure = undefined;
    }
  }
  if (wanted.length > 0) for (const commit of commits) holders.set(commit, remote.holderOf(commit));
  return (commit) => {
    const directory = holders.get(commit);
    if (directory !== undefined) return directory;
    throw (
      failure ??
      new PupistryError(`${remote.source} has no commit ${commit}, at which it is locked.`, {
        advice: 'If its history was rewritten, move the pin with "pupistry lock --update MODULE".',
      })
    );
  };
}

/** Keeps a commit that came under another name, as an annotated tag or deep in history, if all its files are there. */
async function adopt(remote: Remote, commit: string, { git }: Tools): Promise<void> {
  for (const directory of [remote.directory('tips'), remote.directory('history')].filter(repositoryExists)) {
    const args = ['rev-list', '--objects', '--quiet', `${commit}^{commit}`, '--not', '--all'];
    if (!(await git.run({ directory, args })).ok) continue;
    if ((await git.run({ directory, args: ['update-ref', keptRef(commit), commit] })).ok) return;
  }
}
