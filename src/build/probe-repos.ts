import type { Context } from '../settings/context.js';
import { controlRepos } from '../sources/control-branches.js';
import { Connections } from '../sources/git/connections.js';
import { GitRunner } from '../sources/git/run-git.js';

/** For `doctor`. Counting a repo's branches lists them, and fetches nothing. */
export function probeRepos({
  settings,
  log,
}: Context): { remote: string; countBranches: () => Promise<number> }[] {
  const connections = new Connections(new GitRunner(), log);
  return controlRepos(settings).map(({ remote }) => ({
    remote,
    countBranches: async () => [...(await connections.list(remote)).branches()].length,
  }));
}
