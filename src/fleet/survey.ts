import { parseEnvironmentName } from '../environment/choose.js';
import { checkedChannel } from '../format/names.js';
import { parseConditions } from '../format/rollout.js';
import { type Workstation, type WorkstationContext, withWorkstation } from '../workstation/workstation.js';
import { readChannels } from './channels.js';
import { GoalReader } from './goals.js';
import { ReportReader, type StoredReport } from './reports.js';
import { isSilent } from './silence.js';
import { readGroups } from './slots.js';
import {
  type FleetSelection,
  type FleetView,
  type Look,
  composeView,
  factsOf,
  matchesSelection,
} from './view.js';

export interface SurveyOptions {
  /** Every channel when absent. */
  channel?: string | undefined;
  environments?: readonly string[] | undefined;
  where?: readonly string[] | undefined;
  graceSeconds?: number | undefined;
}

/** One look at the fleet. */
export function surveyFleet(context: WorkstationContext, options: SurveyOptions = {}): Promise<FleetView> {
  return withSurveys(context, options, async (survey) => composeView(await survey()));
}

/** Lends a function that looks at the fleet, and on later calls reads only the reports that have changed. */
export async function withSurveys<T>(
  context: WorkstationContext,
  { channel, environments = [], where = [], graceSeconds }: SurveyOptions,
  work: (survey: () => Promise<Look>) => Promise<T>,
): Promise<T> {
  if (channel !== undefined) checkedChannel(channel);
  const selection = {
    channel,
    environments: environments.map(parseEnvironmentName),
    where: parseConditions(where),
    graceSeconds,
  };
  return withWorkstation(context, (workstation) => work(surveyor(workstation, selection)));
}

function surveyor(workstation: Workstation, selection: FleetSelection): () => Promise<Look> {
  const { context, store } = workstation;
  const reader = new ReportReader(context, store);
  const goals = new GoalReader(store, selection.environments);
  let first = true;
  return async () => {
    const reports = await reader.read();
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
        (stored) => stored.report.channel === channel && !isSilent(stored, undefined, reports),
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
