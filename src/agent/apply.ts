import { worstOf } from '../basics/errors.js';
import { withNumbersAsText } from '../facts/facts.js';
import type { ApplyOutcome, NodeProblem } from '../format/node-state.js';
import { changesNothing } from '../puppet/passed-arguments.js';
import { type RawRunFlags, type RunFlags, overlayFacts, readRunFlags } from '../puppet/run-flags.js';
import { puppetRunner } from '../puppet/run.js';
import type { PuppetRunner } from '../puppet/runner.js';
import type { Context } from '../settings/context.js';
import { requireTrustedFacts } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { openStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { finishRun } from './finish.js';
import { checkHealthCommand } from './health.js';
import { homeExists, nodeHome, openHome } from './home.js';
import { findInstalled } from './installed.js';
import { scopeOf } from './last-good.js';
import { answeringRequests, runRequestedNoop } from './requests.js';
import { type ApplyResult, resultOf } from './result.js';
import { busyError, isHeldByPupistry, takeRunLock } from './run-lock.js';
import { type Run, StoppedError, asProblem, noteProblem, problemFrom } from './run.js';
import { slotResult } from './slots.js';
import { readState, stateFile } from './state.js';
import { type ApplyProgress, runSteps } from './steps.js';
import { recordStoppage } from './stoppage.js';
import { withCheckedTarget } from './target.js';
import { turnedToTrial } from './trial.js';

export type { ApplyOutcome, PuppetRunner };

export interface ApplyOptions extends RawRunFlags {
  noop: boolean;
  force: boolean;
  minimal: boolean;
  daemon?: boolean | undefined;
  environment?: string | undefined;
  channel?: string | undefined;
  /** The caller closes a store that it passes. */
  store?: Store | undefined;
  runPuppet?: PuppetRunner | undefined;
  onWatch?: Run['onWatch'];
  now?: (() => Date) | undefined;
  /** Once raised, no new step starts, and a running Puppet has agent.daemon_stop_timeout to finish. */
  stop?: AbortSignal | undefined;
}

type Conclusion = Pick<ApplyProgress, 'outcome' | 'record' | 'failedManifest'> & {
  leftOver?: Pick<ApplyResult, 'waiting' | 'keptSlot' | 'unpublished'>;
  version: string | null;
  environment: string;
  problems: NodeProblem[];
};

/**
 * One run on this node. Failures of the store, of verification and of Puppet are logged and returned.
 * It throws for bad options or settings, and when the node's own directory cannot be used. That is recorded too.
 */
export async function applyOnce(context: Context, options: ApplyOptions): Promise<ApplyResult> {
  const { agent } = context.settings;
  const { environment = agent.environment, channel = agent.channel } = withCheckedTarget(options);
  const { daemon = false, now = (): Date => new Date(), store } = options;
  try {
    return await applyTo(context, { ...options, environment, channel, daemon, now });
  } catch (error) {
    await recordStoppage(context, { problem: problemFrom(error, context.log), daemon, now, store });
    throw error;
  }
}

type Aimed = ApplyOptions & Pick<Run, 'environment' | 'channel' | 'daemon' | 'now'>;

async function applyTo(context: Context, options: Aimed): Promise<ApplyResult> {
  const startedAt = performance.now();
  const { channel } = options;
  checkHealthCommand(context.settings);
  requireTrustedFacts(context.settings, options.factsFiles);
  const flags = await readRunFlags(options, context.log);
  const settings = withFactFlags(context.settings, flags.facts);
  const noop = options.noop || changesNothing(flags.args);
  const store = options.store ?? (await openStore(context, 'node'));
  try {
    const conclusion = await lockAndRun({ settings, log: context.log }, { ...options, noop, flags, store });
    const { outcome, record, version, environment, problems, failedManifest, leftOver } = conclusion;
    const told = resultOf(startedAt, worstOf(problems), { ...record, failedManifest });
    return {
      outcome,
      version,
      environment,
      channel,
      ...told,
      ...leftOver,
      ...(record?.oneOff ? { oneOff: true } : {}),
    };
  } finally {
    if (options.store === undefined) store.close();
  }
}

/** To rollouts and reports, the facts of the command line are part of agent.facts. */
export function withFactFlags(settings: Settings, flagged: RunFlags['facts']): Settings {
  const facts = overlayFacts(settings.agent.facts, withNumbersAsText(flagged));
  return { ...settings, agent: { ...settings.agent, facts } };
}

async function lockAndRun(
  { settings, log }: Context,
  options: Aimed & Pick<Run, 'store' | 'flags'>,
): Promise<Conclusion> {
  const problems: NodeProblem[] = [];
  const note = (error: unknown): void => noteProblem({ log, problems }, asProblem(error, log));
  const early = (outcome: ApplyOutcome): Conclusion => ({
    outcome,
    record: null,
    version: null,
    environment: options.environment,
    problems,
  });
  const recorded = async (outcome: ApplyOutcome): Promise<Conclusion> => {
    const problem = worstOf(problems);
    if (problem !== undefined) await recordStoppage({ settings, log }, { ...options, problem });
    return early(outcome);
  };
  let { runPuppet } = options;
  try {
    runPuppet ??= puppetRunner(settings);
  } catch (error) {
    note(error);
    // A node that has run before goes on, but only to record and report this.
    if (!(await homeExists(nodeHome(settings.agent.puppetcode)))) return recorded('failed');
  }

  const { stop, now } = options;
  const home = await openHome(settings, options.environment);
  const lock = await takeRunLock({ settings, log }, home, stop);
  if (lock === undefined) {
    note(stop?.aborted ? new StoppedError() : await busyError(settings, home));
    if (stop?.aborted) return early('stopped');
    // A live Pupistry tells of its own run. A Puppet that has outlived its own has nobody to tell of it.
    return (await isHeldByPupistry(home)) ? early('busy') : recorded('busy');
  }
  try {
    const stored = await readState(home);
    const state = stateFile(home, stored);
    const run = await turnedToTrial({
      ...options,
      scope: scopeOf(options),
      settings,
      log,
      home,
      lock,
      state,
      now,
      stop,
      requests: [],
      problems,
    });
    const progress = await answeringRequests(run, runPuppet, (puppet) =>
      runSteps(run, stored.condition, puppet),
    );
    const problem = worstOf(problems);
    await finishRun(run, {
      ...progress,
      exitCode: problem?.exitCode ?? 0,
      error: problem ?? progress.notice,
    });
    if (runPuppet !== undefined) await runRequestedNoop(run, progress.outcome, runPuppet);
    const version = (await findInstalled(home, state.current, run.environment))?.tree.version ?? null;
    const leftOver = { ...slotResult(run), ...(run.unpublished && { unpublished: run.unpublished }) };
    return { ...progress, version, environment: run.environment, problems, leftOver };
  } finally {
    await lock.release();
  }
}
