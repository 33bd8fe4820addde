// Which of the nodes that report a rollout reaches, for the command that has just started or changed it.
import { expectedOrThrow } from '../basics/errors.js';
import { plural, someOf } from '../basics/text.js';
import { describeShare } from '../format/rollout.js';
import type { RolloutSummary } from '../format/statement.js';
import type { ChannelOutcome } from '../release/summary.js';
import { type WorkstationContext, withContextStore } from '../workstation/workstation.js';
import { membershipBy } from './judge.js';
import { ReportReader, type StoredReport } from './reports.js';
import { isSilent } from './silence.js';

/** As `--json` shows it. */
export interface Reach {
  /** The nodes that report from the rollout's environments, and are not silent. */
  reporting: number;
  nodes: string[];
  /** They do not report a fact that the rollout names. */
  maybe: string[];
}

/** Null when the command was about no rollout, or the reports cannot be read. The channel has moved, so this never fails. */
export async function findReach(context: WorkstationContext, outcome: ChannelOutcome): Promise<Reach | null> {
  const environments = outcome.moved
    .filter(({ nodes }) => nodes === 'rollout')
    .map(({ environment }) => environment);
  if (environments.length === 0) return null;
  try {
    const { readable, now } = await withContextStore(context, (store) =>
      new ReportReader(context, store).read(),
    );
    const living = readable.filter(
      (stored) =>
        stored.report.channel === outcome.channel &&
        !stored.report.left &&
        !isSilent(stored, undefined, { now }),
    );
    const reach: Reach = { reporting: 0, nodes: [], maybe: [] };
    for (const rollout of outcome.rollouts.filter((each) =>
      each.environments.some((name) => environments.includes(name)),
    ))
      addReach(
        context,
        reach,
        rollout,
        living.filter(({ report }) =>
          rollout.environments.includes(report.pinned?.environment ?? report.awayFrom ?? report.environment),
        ),
        outcome.olderNodesFollow,
      );
    return { ...reach, nodes: reach.nodes.sort(), maybe: reach.maybe.sort() };
  } catch (error) {
    context.log.warn(`Cannot tell which nodes the rollout reaches. ${expectedOrThrow(error).message}`);
    return null;
  }
}

function addReach(
  { log }: WorkstationContext,
  reach: Reach,
  rollout: RolloutSummary,
  reports: readonly StoredReport[],
  olderNodesFollow: boolean,
): void {
  const found = { nodes: [] as string[], maybe: [] as string[], older: [] as string[] };
  for (const { report } of reports) {
    const isIn = membershipBy(report, { ...rollout, release: rollout });
    const isOlder = !olderNodesFollow && report.started === undefined;
    if (isIn !== false) found[isOlder ? 'older' : isIn ? 'nodes' : 'maybe'].push(report.node);
  }
  const of = someOf(rollout.environments);
  if (found.older.length > 0)
    log.warn(`Too old for this rollout, and staying on the stable code: ${someOf(found.older)}.`);
  if (found.nodes.length + found.maybe.length === 0) {
    const why =
      reports.length === 0
        ? `no node reports from ${of}`
        : `${of} has ${plural(reports.length, 'reporting node')}, and none is among ${describeShare(rollout)}`;
    log.warn(`The rollout reaches no reporting node: ${why}.`);
  }
  reach.reporting += reports.length;
  reach.nodes.push(...found.nodes);
  reach.maybe.push(...found.maybe);
}

export function describeReach(reach: Reach | null): string[] {
  if (reach === null || reach.nodes.length + reach.maybe.length === 0) return [];
  const { nodes, maybe, reporting } = reach;
  return [
    ...(nodes.length > 0
      ? [`It reaches ${nodes.length} of ${plural(reporting, 'reporting node')}: ${someOf(nodes)}.`]
      : []),
    ...(maybe.length > 0 ? [`It may reach ${someOf(maybe)}, whose reports lack a fact that it names.`] : []),
  ];
}
