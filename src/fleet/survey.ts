import { RefusedError } from '../basics/errors.js';
import { parseEnvironmentName } from '../environment/choose.js';
import { checkedChannel } from '../format/names.js';
import { parseConditions } from '../format/rollout.js';
import { type Workstation, type WorkstationContext, withWorkstation } from '../workstation/workstation.js';
import { readChannels } from './channels.js';
import { GoalReader } from './goals.js';
import type { ReadOptions, StoredReport } from './reports.js';
import { isSilent } from './silence.js';
import { readGroups } from './slots.js';
import { type VerifiedReports, withVerifiedReports } from './verified-reports.js';
import {
  type FleetSelection,
  type FleetView,
  type Look,
  composeView,
  factsOf,
  matchesSelection,
} from './view.js';

export interface SurveyOptions extends Omit<ReadOptions, 'verify'> {
  /** Every channel when absent. */
  channel?: string | undefined;
  environments?: readonly string[] | undefined;
  where?: readonly string[] | undefined;
  graceSeconds?: number | undefined;
}

export interface ViewOptions extends SurveyOptions {
  /** Given the look that the result is made from, it may add to the result. */
  finish?: ((view: FleetView, look: Look) => Promise<Partial<FleetView>>) | undefined;
}

/** One look at the fleet. */
export function surveyFleet(context: WorkstationContext, options: ViewOptions = {}): Promise<FleetView> {
  return withSurveys(context, options, async (survey) => {
    const look = await survey();
    // A channel that is refused has no roster, and its refusal says more.
    if (![...look.channels.values()].some((reading) => reading instanceof RefusedError))
      look.requireRoster?.();
    return finishView(look, options);
  });
}

export async function finishView(look: Look, { finish }: ViewOptions): Promise<FleetView> {
  const view = composeView(look);
  return { ...view, ...(await finish?.(view, look)) };
}

/** Lends a function that looks at the fleet, and on later calls reads only the reports that have changed. */
export async function withSurveys<T>(
  context: WorkstationContext,
  { channel, environments = [], where = [], graceSeconds, node, wantsRuns }: SurveyOptions,
  work: (survey: () => Promise<Look>) => Promise<T>,
): Promise<T> {
  if (channel !== undefined) checkedChannel(channel);
  const selection = {
    channel,
    environments: environments.map(parseEnvironmentName),
    where: parseConditions(where),
    graceSeconds,
  };
  return withWorkstation(context, (workstation) => {
    const goals = new GoalReader(workstation.store, selection.environments);
    const options = { ...selection, node, wantsRuns, contents: goals.contents };
    return withVerifiedReports(workstation, options, (read) =>
      work(surveyor(workstation, selection, goals, read)),
    );
  });
}

function surveyor(
  workstation: Workstation,
  selection: FleetSelection,
  goals: GoalReader,
  read: () => Promise<VerifiedReports>,
): () => Promise<Look> {
  const { context, store } = workstation;
  let first = true;
  return async () => {
    const reports = await read();
    if (first) warnOfUnreportedFacts(context, reports.readable, selection);
    first = false;
    const { channel } = selection;
    const matching = reports.readable.filter((stored) => matchesSelection(stored, selection));
    const names = channel === undefined ? matching.map(({ report }) => report.channel) : [channel];
    const channels = await readChannels(workstation, new Set(names), goals);
    const readable = channel === undefined ? matching : onChannel(matching, channel);
    const othersReport =
      selection.environments.length > 0 &&
      reports.readable.some(
        (stored) =>
          stored.report.channel === channel &&
          !stored.uncounted &&
          !stored.report.left &&
          !isSilent(stored, undefined, reports),
      );
    return {
      store: store.location,
      ...reports,
      readable,
      channels,
      selection,
      othersReport,
      slots: await readGroups(store),
    };
  };
}

/** A node does not leave its channel by a run with --channel. */
function onChannel(reports: readonly StoredReport[], channel: string): StoredReport[] {
  return reports.flatMap((stored) => {
    const { report } = stored;
    if (report.channel === channel) return stored;
    return report.usualChannel === channel ? { ...stored, report: { ...report, channel, seen: null } } : [];
  });
}

function warnOfUnreportedFacts(
  { log }: WorkstationContext,
  reports: readonly StoredReport[],
  { where }: FleetSelection,
): void {
  for (const { fact } of where) {
    if (reports.length === 0 || reports.some(({ report }) => Object.hasOwn(factsOf(report), fact))) continue;
    log.warn(`No report has the fact ${fact}. List it in the nodes' agent.report_facts.`);
  }
}
