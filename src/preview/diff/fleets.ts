// What the nodes share on each side of a diff.
import { printable } from '../../basics/printable.js';
import { someOf } from '../../basics/text.js';
import type { Context } from '../../settings/context.js';
import type { Sent } from '../../sharing/receive.js';
import { type PreviewNode, readNodes } from '../nodes.js';
import { CompiledFleet } from '../sharing/compiled-fleet.js';
import { type SharingJob, settle } from '../sharing/settle.js';
import type { UnpackedEnvironment, Workspace } from '../workspace.js';
import type { EnvironmentPair } from './pairs.js';

/** Compiles every sender, whichever nodes were chosen. A side without pupistry/sharing.yaml has no fleet. */
export async function settleFleets(
  context: Context,
  workspace: Workspace,
  pairs: readonly EnvironmentPair[],
  { manifests, live }: { manifests: readonly string[] | undefined; live: readonly Sent[] | undefined },
): Promise<Map<UnpackedEnvironment, CompiledFleet>> {
  const fleets = new Map<UnpackedEnvironment, CompiledFleet>();
  const jobs: (SharingJob & { side: string })[] = [];
  const unread: string[] = [];
  for (const { before, after, known, result } of pairs) {
    for (const [environment, other] of [
      [before, after],
      [after, before],
    ] as const) {
      if (!environment?.roster?.rules) continue;
      const side = `the ${environment === before ? 'old' : 'new'} ${result.name}`;
      // Both sides are compiled with the new facts, but a node sends only on a side that has it.
      const own = environment === after ? known : await readNodes(environment.directory);
      const readable = [...own, ...known].filter((node): node is PreviewNode => 'facts' in node);
      const nodes = [...new Map(readable.map((node) => [node.name, node])).values()];
      const senders = new Set(own.map(({ name }) => name));
      const fleet = (await CompiledFleet.of(environment, {
        nodes,
        senders,
        live,
        other: other?.roster,
      })) as CompiledFleet;
      fleets.set(environment, fleet);
      for (const node of nodes)
        if (fleet.isSender(node)) jobs.push({ environment, node, manifests, fleet, side });
      for (const node of live === undefined ? own : [])
        if ('error' in node) unread.push(`${node.name} in ${side}`);
    }
  }
  const failed = (await settle(context, workspace, jobs)).filter(({ job }) => !job.fleet.offersOf(job.node));
  const silent = [...unread, ...failed.map(({ job }) => `${job.node.name} in ${job.side}`)];
  if (silent.length > 0)
    context.log.warn(printable(`Nothing is collected from nodes that do not compile: ${someOf(silent)}.`));
  return fleets;
}
