import { plural } from '../basics/text.js';
import { redactUrls } from '../basics/redact.js';
import type { Context } from '../settings/context.js';
import { type Chart, type Patient, failed, ok } from './check.js';

/** Passed in, since nodes run `doctor` too and have none of the code that builds. */
export type ProbeRepos = (
  context: Context,
) => Promise<{ remote: string; countBranches: () => Promise<number> }[]>;

export async function checkControlRepos(patient: Patient, chart: Chart, probe: ProbeRepos): Promise<void> {
  for (const { remote, countBranches } of (await chart.attempt('controlRepo', () => probe(patient))) ?? []) {
    await chart.run('controlRepo', async () => {
      const count = await countBranches();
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
