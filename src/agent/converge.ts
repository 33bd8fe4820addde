import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../basics/digest.js';
import { ExitCode } from '../basics/errors.js';
import { formatTime, secondsSince } from '../basics/units.js';
import { checkRunnable } from '../environment/runnable.js';
import { factsToJson } from '../facts/facts.js';
import { PACKAGE_RECORD_FILE } from '../format/data-package.js';
import { shortId } from '../format/names.js';
import type { ApplyOutcome, RunRecord } from '../format/node-state.js';
import type { PuppetResult, PuppetRunner } from '../puppet/runner.js';
import { type SequenceResult, inWorkDirectory, requestFrom, runManifests } from '../puppet/sequence.js';
import { readDisabled, readPin } from './controls.js';
import { checkHealth } from './health.js';
import { type Installed, findFallback, findInstalled } from './installed.js';
import { PLAIN, isNewTo, isOvertaken, lastGoodTrees, withLastGood } from './last-good.js';
import { appendRun } from './run-log.js';
import { type Run, StoppedError, noteProblem, throwIfStopped } from './run.js';
import { switchTo } from './switch.js';

export interface Convergence {
  outcome: ApplyOutcome;
  /** The last run of Puppet, if there was one. */
  record: RunRecord | null;
  /** Which --manifest failed, if one did. After a rollback, the one that caused it. */
  failedManifest?: string | null;
}

interface Attempt {
  record: RunRecord;
  failure: string | null;
  failedManifest: string | null;
}

/** Applies the installed tree unless --minimal finds nothing to do, and rolls back if that fails. */
export async function converge(
  run: Run,
  installed: Installed,
  runPuppet: PuppetRunner,
): Promise<Convergence> {
  const { applied, unsettled } = run.state.current;
  const { digest, environment } = installed.tree;
  if (
    run.minimal &&
    !run.force &&
    applied?.digest === digest &&
    !unsettled &&
    applied.inputs === inputsOf(run)
  ) {
    await run.state.update({ applied: { ...applied, version: installed.tree.version } });
    return { outcome: 'unchanged', record: null };
  }

  await checkRunnable(
    run.settings,
    join(installed.root, environment),
    run.flags.manifests,
    `Environment ${environment}`,
  );
  const isNew = isNewTo(run.state.current, run.scope, digest);
  const { record, failure, failedManifest } = await applyTree(run, installed, runPuppet, {
    isNew,
    rollback: false,
  });
  if (record.result === 'stopped') return { outcome: 'stopped', record, failedManifest };
  if (failure === null) return { outcome: record.noop ? 'noop' : 'applied', record };
  const previous = isNew && !record.noop ? await holdAndSwitchBack(run, installed, failure) : undefined;
  if (previous === undefined) return { outcome: 'failed', record, failedManifest };
  const second = await applyTree(run, previous, runPuppet, { isNew: false, rollback: true });
  return {
    outcome: second.failure === null ? 'rolledBack' : 'failed',
    record: second.record,
    failedManifest,
  };
}

async function applyTree(
  run: Run,
  installed: Installed,
  runPuppet: PuppetRunner,
  { isNew, rollback }: { isNew: boolean; rollback: boolean },
): Promise<Attempt> {
  const { state } = run;
  const { version, environment, digest } = installed.tree;
  throwIfStopped(run);
  const started = formatTime(run.now());
  const startedAt = performance.now();
  // From here the machine matches no release until Puppet is known to have succeeded, even if we are killed.
  if (!run.noop) await state.update({ unsettled: true });
  const puppet = await callPuppet(run, installed, runPuppet);
  const { result, failure } = await judge(run, installed, puppet, isNew);
  const record: RunRecord = {
    started,
    seconds: secondsSince(startedAt),
    version,
    environment,
    noop: puppet.noop,
    result,
    rollback,
    counts: puppet.counts,
    changed: puppet.changed,
    failed: puppet.failed,
  };
  if (failure !== null) {
    const exitCode =
      result === 'stopped' && (puppet.failure === null || puppet.interrupted)
        ? ExitCode.failed
        : ExitCode.puppetFailed;
    noteProblem(run, { message: failure, advice: null, exitCode });
  }
  const proof = withLastGood(state.current, run.scope, digest);
  const applied = {
    version,
    environment,
    digest,
    inputs: inputsOf(run),
    ...proof,
    time: formatTime(run.now()),
  };
  const settled = failure === null && !puppet.noop ? { applied, unsettled: false, configured: true } : {};
  await state.update({ lastRun: record, ...settled });
  await appendRun(run, record);
  return { record, failure, failedManifest: puppet.failedManifest };
}

async function callPuppet(
  run: Run,
  { tree, root }: Installed,
  runPuppet: PuppetRunner,
): Promise<SequenceResult> {
  const { settings, flags, noop, stop, lock, log } = run;
  const { version, environment } = tree;
  log.info(`Applying ${describeRelease(version)}, environment ${environment}${noop ? ' (noop)' : ''}.`);
  const request = {
    ...requestFrom(settings, flags, { version, channel: run.channel, environment }),
    ...{ environmentPath: root, environment, version, noop, stop, lock, log },
    // The path is the same on each run, because a manifest may write $settings::confdir into a file.
    workDirectory: join(run.home.work, 'puppet'),
  };
  if (existsSync(join(root, environment, PACKAGE_RECORD_FILE))) {
    const { warnOfDrift } = await import('./hieracrypt/drift.js');
    await inWorkDirectory(request.workDirectory, () => warnOfDrift(run, request));
  }
  return runManifests(runPuppet, request, flags.manifests);
}

/** A failure that comes with a stop, as when the machine shuts down, is no verdict on the release. */
async function judge(
  run: Run,
  installed: Installed,
  puppet: PuppetResult,
  isNew: boolean,
): Promise<{ result: RunRecord['result']; failure: string | null }> {
  const stopped = (): boolean => run.stop?.aborted === true;
  if (puppet.failure !== null) return { result: stopped() ? 'stopped' : 'failed', failure: puppet.failure };
  if (!isNew || puppet.noop || run.settings.agent.health_command.length === 0) {
    return { result: 'succeeded', failure: null };
  }
  if (stopped()) return { result: 'stopped', failure: new StoppedError().message };
  const failure = await checkHealth(run, installed);
  return { result: failure === null ? 'succeeded' : stopped() ? 'stopped' : 'unhealthy', failure };
}

/** The tree to apply in place of a bad one; undefined when there is to be no rollback. */
async function holdAndSwitchBack(run: Run, bad: Installed, reason: string): Promise<Installed | undefined> {
  const { home, state, log } = run;
  const { version, environment, digest } = bad.tree;
  if (!run.settings.agent.rollback_on_failure || version === null) return undefined;
  if ((await readPin(home)) !== null || (await readDisabled(home, run.now())) !== null) return undefined;
  // Flags that never worked here may be at fault themselves.
  const good = lastGoodTrees(state.current)[run.scope];
  if (good === undefined && (run.scope !== PLAIN || state.current.applied !== null)) {
    log.warn('No earlier release has been applied with these flags, so there is no rollback.');
    return undefined;
  }
  if (isOvertaken(state.current, run.scope)) {
    log.warn('The node has moved on since these flags last worked, so there is no rollback.');
    return undefined;
  }
  const tree = await findFallback(home, state.current, environment, good);
  if (tree === undefined || tree.digest === digest) {
    log.warn('There is no earlier release on this node to roll back to.');
    return undefined;
  }
  log.warn(`Holding release ${shortId(version)}, and going back to ${describeRelease(tree.version)}.`);
  await state.update({ held: { version, environment, digest, reason, since: formatTime(run.now()) } });
  await switchTo(run, tree);
  return findInstalled(home, state.current, environment);
}

/** A change to any of these can change the catalog, so --minimal must not skip it. */
function inputsOf({ settings: { agent }, channel, flags, scope }: Run): string {
  // Left out when there are none, so that the digests which nodes hold stay good.
  const added = scope === PLAIN && agent.enc === null ? [] : [flags, agent.enc];
  return sha256(factsToJson([agent.facts, agent.puppet_args, channel, ...added]));
}

function describeRelease(version: string | null): string {
  return version === null ? 'the installed code' : `release ${shortId(version)}`;
}
