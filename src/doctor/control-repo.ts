import { plural } from '../basics/text.js';
import { redactUrls } from '../basics/redact.js';
import { controlRepos } from '../build/branches.js';
import { Connections } from '../sources/git/connections.js';
import { GitRunner } from '../sources/git/run-git.js';
import { type Chart, type Patient, failed, ok } from './check.js';

/** Lists each repo's branches, and fetches nothing. */
export async function checkControlRepos({ settings, log }: Patient, chart: Chart): Promise<void> {
  const connections = new Connections(new GitRunner(), log);
  for (const { remote } of (await chart.attempt('controlRepo', () => controlRepos(settings))) ?? []) {
    await chart.run('controlRepo', async () => {
      const count = [...(await connections.list(remote)).branches()].length;
      return count === 0
        ? [
            failed(
              `${redactUrls(remote)} has no branches.`,
              'Commit to it, or push one: each branch is an environment.',
            ),
          ]
        : [ok(`${redactUrls(remote)} has ${plural(count, 'branch', 'branches')}.`)];
    });
  }
}
