// `apply --local DIR`. docs/deploy.md describes it.
import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { readDisabled } from '../agent/controls.js';
import { type ApplyResult, resultOf } from '../agent/result.js';
import { type RunLock, busyError, takeRunLock } from '../agent/run-lock.js';
import { StoppedError, asProblem, noteProblem, throwIfStopped } from '../agent/run.js';
import { withCheckedTarget } from '../agent/target.js';
import { ExitCode, UsageError, withWrittenPath } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { writeLocalEnvironment } from '../build/local-environment.js';
import { readInstalledRules } from '../build/roster/installed-rules.js';
import { restoreTimes } from '../environment/remembered-times.js';
import { checkRunnable } from '../environment/runnable.js';
import type { ApplyOutcome, NodeProblem } from '../format/node-state.js';
import { aloneFiles, backendArguments, writeBackend } from '../puppet/backend.js';
import { changesNothing } from '../puppet/passed-arguments.js';
import { type RawRunFlags, type RunFlags, readRunFlags } from '../puppet/run-flags.js';
import { puppetRunner } from '../puppet/run.js';
import type { PuppetRunner } from '../puppet/runner.js';
import { type SequenceResult, inWorkDirectory, requestFrom, runManifests } from '../puppet/sequence.js';
import type { Context } from '../settings/context.js';
import { requireTrustedFacts } from '../settings/paths.js';
import { type LocalPlace, findPlace } from './place.js';

export interface LocalApplyOptions extends RawRunFlags {
  directory: string;
  noop: boolean;
  /** Runs on a node that is disabled. */
  force: boolean;
  environment?: string | undefined;
  runPuppet?: PuppetRunner | undefined;
  stop?: AbortSignal | undefined;
}

/** The keys of any `apply --json`, though there is no release and no channel. */
export interface LocalResult extends Omit<ApplyResult, 'environment' | 'channel'> {
  /** Null if the run ended before the tree was read. */
  environment: string | null;
  channel: null;
  directory: string;
}

interface LocalRun extends Context, LocalApplyOptions {
  flags: RunFlags;
  runPuppet: PuppetRunner;
  place: LocalPlace;
}

interface Conclusion {
  outcome: ApplyOutcome;
  problem?: NodeProblem;
  environment?: string;
  puppet?: SequenceResult;
}

/** A failure of Puppet, a busy lock and a stop are logged and returned. Whatever is wrong with the tree is thrown. */
export async function applyLocal(context: Context, options: LocalApplyOptions): Promise<LocalResult> {
  const startedAt = performance.now();
  const { settings, log } = context;
  const target = withCheckedTarget(options);
  // As a script gives it when a variable is unset.
  if (options.directory === '')
    throw new UsageError('--local needs a directory.', { advice: 'Write "." for this one.' });
  requireTrustedFacts(settings, options.factsFiles, resolve(options.directory));
  const flags = await readRunFlags(options, log);
  const { runPuppet = puppetRunner(settings) } = options;
  const directory = resolve(options.directory);
  const noop = options.noop || changesNothing(flags.args);
  const run = {
    ...options,
    settings,
    log,
    flags,
    runPuppet,
    directory,
    noop,
    place: await findPlace(context),
  };
  const {
    outcome,
    problem,
    environment = target.environment ?? null,
    puppet,
  } = await lockAndRun(run).catch((error: unknown): Conclusion => {
    // Ctrl-C reaches git as well, which then fails.
    if (options.stop?.aborted !== true) throw withWrittenPath(settings.general.app_cache, error);
    return { outcome: 'stopped', problem: asProblem(new StoppedError(), log) };
  });
  if (problem !== undefined) noteProblem({ log, problems: [] }, problem);
  const told = resultOf(startedAt, problem, puppet);
  return { outcome, version: null, environment, channel: null, directory, ...told };
}

async function lockAndRun(run: LocalRun): Promise<Conclusion> {
  const { lockFiles, work } = run.place;
  const lock = await takeRunLock(run, lockFiles, run.stop);
  if (lock === undefined) {
    throwIfStopped({ stop: run.stop });
    return { outcome: 'busy', problem: asProblem(await busyError(run.settings, lockFiles), run.log) };
  }
  try {
    // What a killed run left.
    await rm(work, { recursive: true, force: true });
    if (await isDisabled(run)) return { outcome: 'disabled' };
    return await inWorkDirectory(work, () => resolveAndApply(run, lock));
  } finally {
    await lock.release();
  }
}

async function isDisabled({ place: { home }, force, noop, log }: LocalRun): Promise<boolean> {
  const disabled = home === undefined ? null : await readDisabled(home, new Date());
  if (disabled === null) return false;
  log.warn(printable(`This node was disabled by ${disabled.by}: ${disabled.reason}`));
  if (force || noop) return false;
  log.info('  To apply local code all the same, add --force. The agent stays disabled.');
  return true;
}

async function resolveAndApply(run: LocalRun, lock: RunLock): Promise<Conclusion> {
  const { settings, log, flags, directory, noop, stop } = run;
  const environmentPath = join(run.place.work, 'environments');
  const {
    name: environment,
    path,
    secrets,
  } = await writeLocalEnvironment(
    { settings, log },
    { directory, environmentsDirectory: environmentPath, environment: run.environment },
  );
  await checkRunnable(settings, path, flags.manifests, directory);
  await restoreTimes(path, join(`${run.place.work}.times`, environment), !noop);
  throwIfStopped({ stop });
  log.info(`Applying ${directory}, environment ${environment}${noop ? ' (noop)' : ''}.`);
  const request = {
    ...requestFrom(settings, flags, { version: null, channel: null, environment }),
    ...{ environmentPath, environment, version: 'local', noop, stop, lock, log },
    args: [...flags.args, ...(await sharingArguments(run, path))],
    workDirectory: join(run.place.work, 'puppet'),
  };
  // After the times are restored, whose record has a digest of each file.
  if (secrets !== undefined) {
    const asked = { ...request, args: flags.args, workDirectory: run.place.work };
    await (await import('./secrets.js')).supplySecrets({ settings, log }, secrets, asked);
  }
  const puppet = await runManifests(run.runPuppet, request, flags.manifests);
  if (puppet.failure === null) return { outcome: puppet.noop ? 'noop' : 'applied', environment, puppet };
  const exitCode = puppet.interrupted ? ExitCode.failed : ExitCode.puppetFailed;
  const problem = { message: puppet.failure, advice: null, exitCode };
  const stopped = stop?.aborted === true || puppet.interrupted === true;
  return { outcome: stopped ? 'stopped' : 'failed', problem, environment, puppet };
}

/** None for a tree without pupistry/sharing.yaml. */
async function sharingArguments({ place, flags }: LocalRun, environment: string): Promise<string[]> {
  const rules = await readInstalledRules(environment);
  if (rules === undefined) return [];
  const directory = join(place.work, 'sharing');
  await writeBackend(directory, aloneFiles(rules, flags.args));
  return backendArguments(directory);
}
