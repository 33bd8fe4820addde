// A node's side of `pupistry run`. A request is logged as running before Puppet starts, so no kill repeats it.
import { join } from 'node:path';
import { ExitCode, worstOf } from '../basics/errors.js';
import { formatTime, secondsSince } from '../basics/units.js';
import { checkRunnable } from '../environment/runnable.js';
import type { ApplyOutcome, RunRecord } from '../format/node-state.js';
import { matchesFacts } from '../format/rollout.js';
import { type LoggedRequest, NAMES_IN_ANSWER } from '../format/run-answer.js';
import type { RunRequest } from '../format/statement.js';
import type { PuppetRunner } from '../puppet/runner.js';
import { readDisabled } from './controls.js';
import { type Convergence, callPuppet } from './converge.js';
import { findInstalled } from './installed.js';
import { hasOtherFacts, isByHand } from './one-off.js';
import { removeLitter } from './prune.js';
import { writeRecord } from './records.js';
import { publicResourceName } from './report/content.js';
import { sendReportIfDue } from './report/report.js';
import { logRequests, readRequestLog } from './request-log.js';
import { appendRun } from './run-log.js';
import { type Run, attempt, isAskedToRun } from './run.js';

type Answer = Omit<LoggedRequest, 'nonce' | 'deadline'>;

const KILLED: Answer = { state: 'ended', outcome: 'stopped', exitCode: ExitCode.failed };

/** Sorts the requests of an accepted statement, and puts those that are due in `run.requests`. */
export async function takeRequests(run: Run, requests: readonly RunRequest[]): Promise<void> {
  // A run by hand of something else is not the one that was asked for.
  if (isByHand({ ...run, trial: undefined, environment: run.trial?.awayFrom ?? run.environment })) return;
  const log = await readRequestLog(run.home);
  if (log === 'damaged') {
    run.log.warn(`${run.home.requests} is damaged, so the requests to run that are open now count as done.`);
    return writeRecord(run.home.requests, { requests: entriesOf(requests, KILLED) });
  }
  const isDisabled = (await readDisabled(run.home, run.now())) !== null;
  const changed = entriesOf(
    log.filter(({ state }) => state === 'running'),
    KILLED,
  );
  const due: RunRequest[] = [];
  for (const request of requests) {
    const known = log.find(({ nonce }) => nonce === request.nonce);
    if (!isNamed(run, request) || (known !== undefined && known.state !== 'waiting')) continue;
    const answer = firstAnswer(run, request, isDisabled);
    // The node's own runs may have facts that this one lacks.
    if (answer.state === 'unselected' && hasOtherFacts(run)) continue;
    if (answer.state !== known?.state) changed.push(...entriesOf([request], answer));
    if (answer.state === 'waiting') due.push(request);
  }
  await logRequests(run, changed);
  run.requests.push(...due);
}

function isNamed({ settings }: Run, { nodes }: RunRequest): boolean {
  return nodes.length === 0 || nodes.includes(settings.agent.node_name);
}

function firstAnswer(run: Run, { where, deadline, noop }: RunRequest, isDisabled: boolean): Answer {
  const environment = [run.environment, run.trial?.awayFrom ?? []].flat();
  if (!matchesFacts(where, { environment, ...run.settings.agent.facts })) return { state: 'unselected' };
  if (Date.parse(deadline) <= run.now().getTime()) return { state: 'late' };
  if (isDisabled) return { state: 'ended', outcome: 'disabled', exitCode: ExitCode.done };
  // Its first run is due anyway, and answers a real request. Nothing is added to that.
  return { state: noop && run.state.current.lastRun === null ? 'new' : 'waiting' };
}

/** Lends a Puppet for the node's ordinary run, and gives that run's result to the requests for a real one. */
export async function answeringRequests<T extends Convergence>(
  run: Run,
  runPuppet: PuppetRunner | undefined,
  steps: (runPuppet: PuppetRunner | undefined) => Promise<T>,
): Promise<T> {
  const real = (): RunRequest[] => run.requests.filter(({ noop }) => !noop);
  let started = false;
  const progress = await steps(
    runPuppet &&
      (async (request) => {
        if (!started && isAskedToRun(run)) {
          run.log.info('This run was asked for with "pupistry run".');
          await attempt(run, () => logRequests(run, entriesOf(real(), { state: 'running' })));
        }
        started = true;
        return runPuppet(request);
      }),
  );
  const { outcome } = progress;
  // Whatever else kept Puppet from starting will pass, and the request stays open until its deadline.
  if (isAskedToRun(run) && (started || ['disabled', 'frozen', 'failed'].includes(outcome)))
    await attempt(run, () => logRequests(run, entriesOf(real(), endingOf(run, progress))));
  return progress;
}

/** It follows the ordinary run and its report. Only the answer and the list of past runs tell of it. */
export async function runRequestedNoop(
  ordinary: Run,
  outcome: ApplyOutcome,
  runPuppet: PuppetRunner,
): Promise<void> {
  const requests = ordinary.requests.filter(({ noop }) => noop);
  if (requests.length === 0 || ordinary.stop?.aborted === true) return;
  const run: Run = { ...ordinary, noop: true, problems: [] };
  await attempt(run, async () => {
    await logRequests(run, entriesOf(requests, { state: 'running' }));
    const tried = await attempt(run, () => tryWithNoop(run, outcome, runPuppet));
    await logRequests(run, entriesOf(requests, endingOf(run, tried ?? { outcome: 'failed', record: null })));
    await removeLitter(run.home);
  });
  await sendReportIfDue(ordinary);
}

async function tryWithNoop(run: Run, ordinary: ApplyOutcome, runPuppet: PuppetRunner): Promise<Convergence> {
  const { home, environment, settings, flags, log } = run;
  if ((await readDisabled(home, run.now())) !== null) return { outcome: 'disabled', record: null };
  if (ordinary === 'frozen' || ordinary === 'disabled') return { outcome: ordinary, record: null };
  const installed = await findInstalled(home, run.state.current, environment);
  if (installed === undefined) return { outcome: 'failed', record: null };
  await checkRunnable(
    settings,
    join(installed.root, environment),
    flags.manifests,
    `Environment ${environment}`,
  );

  log.info('A run with --noop was asked for with "pupistry run".');
  const [started, startedAt] = [formatTime(run.now()), performance.now()];
  const {
    failure,
    interrupted,
    errors = [],
    counts,
    changed,
    failed,
  } = await callPuppet(run, installed, runPuppet);
  const result = failure === null ? 'succeeded' : interrupted || run.stop?.aborted ? 'stopped' : 'failed';
  const { version, origin } = installed.tree;
  const record: RunRecord = {
    ...{ started, seconds: secondsSince(startedAt), version, environment, origin },
    ...{ noop: true, oneOff: true, rollback: false, result, counts, changed, failed },
    ...(failure === null ? {} : { errors: [failure, ...errors] }),
  };
  if (failure !== null) log.warn(failure);
  await appendRun(run, record);
  return { outcome: result === 'succeeded' ? 'noop' : result, record };
}

function endingOf({ problems, log }: Run, { outcome, record }: Convergence): Answer {
  const failure = outcome === 'failed' && record !== null ? ExitCode.puppetFailed : ExitCode.failed;
  const exitCode =
    worstOf(problems)?.exitCode ?? (outcome === 'failed' || outcome === 'stopped' ? failure : ExitCode.done);
  if (record === null) return { state: 'ended', outcome, exitCode };
  const { version, noop, seconds, counts } = record;
  const names = (all: string[], most: number): string[] =>
    [...new Set(all.map((name) => publicResourceName(log.redact(name))))].slice(0, most);
  const failed = names(record.failed, NAMES_IN_ANSWER);
  const changed = names(record.changed, NAMES_IN_ANSWER - failed.length);
  return { state: 'ended', outcome, exitCode, run: { version, noop, seconds, counts, changed, failed } };
}

function entriesOf(
  requests: readonly Pick<RunRequest, 'nonce' | 'deadline'>[],
  answer: Answer,
): LoggedRequest[] {
  return requests.map(({ nonce, deadline }) => ({ nonce, deadline, ...answer }));
}
