// What ends an `apply` before it can record itself would leave the node looking as well as it did last time.
import { messageOf } from '../basics/errors.js';
import { formatTime } from '../basics/units.js';
import { type NodeProblem, lastCheckSchema } from '../format/node-state.js';
import type { Context } from '../settings/context.js';
import { withStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { homeExists, nodeHome, openHome } from './home.js';
import { writeMetrics } from './metrics.js';
import { readRecordOrNull, writeRecord } from './records.js';
import { sendReportIfDue } from './report/report.js';
import { type Check, blankStatus, readNodeStatus } from './status.js';

export interface Stoppage {
  problem: NodeProblem;
  daemon: boolean;
  now: () => Date;
  store?: Store | undefined;
}

/**
 * Shows a failed check in the status, the metrics and the report, each as far as it can: the cause may stand in
 * their way too. It takes no lock, since each is replaced whole, and it never throws.
 */
export async function recordStoppage(context: Context, stoppage: Stoppage): Promise<void> {
  const { settings, log } = context;
  const { problem, now } = stoppage;
  const tried = <T>(step: Promise<T>): Promise<T | undefined> =>
    step.catch((error: unknown) => void log.debug(`Cannot record this failure: ${messageOf(error)}`));
  // Without any of these, it may be a workstation on which somebody typed "apply".
  const { metrics_file: metricsFile, reports, puppetcode } = settings.agent;
  const isNode = stoppage.daemon || reports || metricsFile !== null;
  if (!isNode && (await tried(homeExists(nodeHome(puppetcode)))) === false) return;

  const home = await tried(openHome(settings));
  const previous = home && (await tried(readRecordOrNull(home.lastCheck, lastCheckSchema)));
  const time = formatTime(now());
  const { environment, channel } = previous ?? settings.agent;
  const check: Check = {
    ...{ time, environment, channel, outcome: 'failed', exitCode: problem.exitCode },
    ...{ lastContact: previous?.lastContact ?? null, lastError: { ...problem, time } },
  };
  // A record that could not be read may be a newer Pupistry's.
  if (home !== undefined && previous !== undefined)
    await tried(writeRecord(home.lastCheck, check, { durable: false }));
  const status =
    (home && (await tried(readNodeStatus(settings, now(), check)))) ?? blankStatus(settings, check);
  if (metricsFile !== null) await tried(writeMetrics(metricsFile, status));
  if (!reports) return;
  const occasion = { status, keepFacts: true, homeless: home === undefined };
  const send = (store: Store): Promise<void> => sendReportIfDue({ ...context, ...stoppage, store }, occasion);
  await tried(stoppage.store ? send(stoppage.store) : withStore(context, 'node', send));
}
