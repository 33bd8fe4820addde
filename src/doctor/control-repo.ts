import { redactUrls } from '../basics/redact.js';
import { plural } from '../basics/text.js';
import type { Context } from '../settings/context.js';
import { type Checklist, type ExaminedMachine, failed, ok } from './check.js';

/** Passed in, since nodes run `doctor` too and have none of the code that builds. */
export type ProbeRepos = (
  context: Context,
) => Promise<{ remote: string; countBranches: () => Promise<number> }[]>;

export async function checkControlRepos(
  machine: ExaminedMachine,
  checklist: Checklist,
  probe: ProbeRepos,
): Promise<void> {
  for (const { remote, countBranches } of (await checklist.attempt('controlRepo', () => probe(machine))) ??
    []) {
    await checklist.run('controlRepo', async () => {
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
