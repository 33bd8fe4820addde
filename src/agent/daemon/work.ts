// The jobs, as a worker does them. The daemon itself never loads this file.
import { existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { unlessThrown } from '../../basics/catching.js';
import { PupistryError, UsageError } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { runProgram } from '../../basics/program.js';
import { changesNothing } from '../../puppet/passed-arguments.js';
import { readFactFlags, readRunFlags } from '../../puppet/run-flags.js';
import { puppetRunner } from '../../puppet/run.js';
import type { PuppetRunner } from '../../puppet/runner.js';
import type { Context } from '../../settings/context.js';
import { loadSettings } from '../../settings/load.js';
import { warnOfOthersSettings } from '../../settings/paths.js';
import type { Settings } from '../../settings/schema.js';
import { withStore } from '../../store/open.js';
import { loadAnchors } from '../../trust/anchors.js';
import { applyOnce, withFactFlags } from '../apply.js';
import { describeResult } from '../describe.js';
import { checkHealthCommand } from '../health.js';
import { nodeHome, openHome } from '../home.js';
import { nextReportDue, sendReportIfDue } from '../report/report.js';
import { takeRunLock } from '../run-lock.js';
import { asProblem, noteProblem, problemFrom } from '../run.js';
import type { FolderWatch } from '../sharing/watch.js';
import { readState } from '../state.js';
import { readNodeStatus } from '../status.js';
import { recordStoppage } from '../stoppage.js';
import { withCheckedTarget } from '../target.js';
import type { JobName, Jobs, WorkerJob } from './jobs.js';
import { quietLog } from './quiet-log.js';
import { hideSecrets } from './secrets.js';
import { type Sighting, watchedStore, withSlots } from './sightings.js';

export interface Workplace {
  log: Logger;
  stop: AbortSignal;
  now: () => Date;
  runPuppet?: PuppetRunner | undefined;
}

export function doJob(job: WorkerJob, place: Workplace): Promise<Jobs[JobName]['reply']> {
  if (job.name === 'load') return load(job.given, place);
  hideSecrets(job.given.settings, place.log);
  return job.name === 'apply' ? apply(job.given, place) : report(job.given, place);
}

async function load(
  { flags, strict }: Jobs['load']['given'],
  { log, now }: Workplace,
): Promise<Jobs['load']['reply']> {
  withCheckedTarget(flags);
  const settings = await loadSettings(flags.config, log, ['node']);
  warnOfOthersSettings({ settings, log });
  try {
    await refusePipes(flags.factsFiles ?? []);
    await readRunFlags(flags);
    checkHealthCommand(settings);
  } catch (error) {
    // After a reload that fails, the daemon goes on as it was.
    if (!strict)
      await recordStoppage({ settings, log }, { problem: problemFrom(error, log), daemon: true, now });
    throw error;
  }
  // Trouble with the state is for the run to report, and to recover from.
  const stored = await readState(nodeHome(settings.agent.puppetcode)).catch(() => undefined);
  const { applied, lastRun, trust } = stored?.state ?? {};
  if (strict && trust !== undefined) await loadAnchors(settings, trust);
  const time = flags.noop || changesNothing(flags.puppetArgs ?? []) ? lastRun?.started : applied?.time;
  const age = (now().getTime() - Date.parse(time ?? '')) / 1000;
  // A time in the future means that the clock was set back, and tells nothing.
  return { settings, secondsSinceRun: age >= 0 ? age : null };
}

/** A second reading would find no facts, and Puppet would run without them. */
async function refusePipes(files: readonly string[]): Promise<void> {
  for (const file of files) {
    const status = await stat(file).catch(() => undefined);
    if (status === undefined || status.isFile() || status.isDirectory()) continue;
    throw new UsageError(`The daemon reads ${file} for each run, so it must be a plain file.`);
  }
}

async function apply(given: Jobs['apply']['given'], place: Workplace): Promise<Jobs['apply']['reply']> {
  const { settings, flags } = given;
  const { stop, now } = place;
  const quiet = quietLog(place.log, given.said);
  const context = { settings, log: quiet.log };
  const puppet = place.runPuppet ?? installedPuppet(settings);
  let puppetRan = false;
  const runPuppet: PuppetRunner | undefined =
    puppet &&
    ((request) => {
      // Each run of Puppet is news, even when it fails as the last one did.
      quiet.speakUp();
      puppetRan = true;
      return puppet(request);
    });
  const started = now();
  return withStore(context, 'node', async (plain) => {
    const { channel = settings.agent.channel } = flags;
    const { store, sightings } = watchedStore(plain, channel, given.sightings, stop);
    let watches: FolderWatch[] = [];
    const onWatch = (found: FolderWatch[]): void => void (watches = found);
    const result = await applyOnce(context, {
      ...flags,
      daemon: true,
      channel,
      store,
      runPuppet,
      onWatch,
      now,
      stop,
    });
    return {
      result,
      summary: describeResult(result),
      puppetRan,
      sightings: withSlots(lastOfEach(sightings), result.waiting),
      watches,
      status: await readNodeStatus(settings, started),
      said: quiet.said,
      reportInSeconds: await secondsUntilReport(settings, now()),
    };
  });
}

/** In a trial of a branch the run reads the channel twice, and a poll need not. */
function lastOfEach(sightings: readonly Sighting[]): Sighting[] {
  return [...new Map(sightings.map((sighting) => [sighting.key, sighting])).values()];
}

async function report(given: Jobs['report']['given'], place: Workplace): Promise<Jobs['report']['reply']> {
  const { problem } = given;
  const { now } = place;
  const { log, said } = quietLog(place.log, given.said);
  if (problem === undefined) await sendHeartbeat(given, { ...place, log });
  else await recordStoppage({ settings: given.settings, log }, { problem, daemon: true, now });
  return { said, reportInSeconds: await secondsUntilReport(given.settings, now()) };
}

async function sendHeartbeat(given: Jobs['report']['given'], { log, stop, now }: Workplace): Promise<void> {
  // A bad file of facts is for the runs to complain of.
  const flagged = await unlessThrown(readFactFlags(given.flags), PupistryError);
  const context: Context = { settings: withFactFlags(given.settings, flagged ?? {}), log };
  const leaving = given.leaving === true;
  if (leaving && !(await isGoingAway())) return;
  const home = await openHome(context.settings);
  const lock = await takeRunLock(context, home, stop);
  if (lock === undefined) return;
  await withStore(context, 'node', async (store) => {
    if (existsSync(home.sharing)) {
      const { publishIfDue } = await import('../sharing/publish.js');
      await publishIfDue({ ...context, store, now }, { leaving }).catch((error: unknown) =>
        noteProblem({ log, problems: [] }, asProblem(error, log)),
      );
    }
    await sendReportIfDue(
      { ...context, store, now, daemon: true },
      { keepFacts: flagged === undefined, leaving },
    );
  }).finally(() => lock.release());
}

/** systemd can tell a shutdown from a restart of the service, which must not take a member out of its pool. */
async function isGoingAway(): Promise<boolean> {
  if (process.env.INVOCATION_ID === undefined) return true;
  const asked = runProgram('systemctl', ['is-system-running'], { timeoutSeconds: 5 });
  const state = String((await unlessThrown(asked, PupistryError))?.stdout).trim();
  return !['initializing', 'starting', 'running', 'degraded', 'maintenance'].includes(state);
}

/** Undefined when there is none, which `applyOnce` then records and reports. */
function installedPuppet(settings: Settings): PuppetRunner | undefined {
  try {
    return puppetRunner(settings);
  } catch {
    return undefined;
  }
}

async function secondsUntilReport(settings: Settings, now: Date): Promise<number | null> {
  const shares = existsSync(nodeHome(settings.agent.puppetcode).sharing);
  const publishing = shares
    ? await (await import('../sharing/publish.js')).nextPublishDue(settings, now)
    : null;
  const times = [await nextReportDue(settings, now), publishing].flatMap((due) => due?.getTime() ?? []);
  // A report that is due still cannot be made at all, and must not hide the time of the other.
  const first = Math.min(...times.filter((time) => times.length === 1 || time > now.getTime()));
  return times.length === 0 ? null : (first - now.getTime()) / 1000;
}
