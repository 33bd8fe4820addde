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
import { PLAIN, isNewTo, isOvertaken, lastGoodTrees } from './last-good.js';
import { isOneOff, usualAfter } from './one-off.js';
import { whileReporting } from './report/during-run.js';
import { appendRun } from './run-log.js';
import { type Run, StoppedError, attempt, isAskedToRun, noteProblem, throwIfStopped } from './run.js';
import { collectionFor, noteSharedRun } from './sharing/hooks.js';
import { noteNoRunUnderSlot, noteRunUnderSlot, wouldFreeSlot } from './slots.js';
import { switchTo } from './switch.js';
import { afterSuccess, stateAtEnd, stateAtStart } from './verdict.js';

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
  const { applied, unsettled, lastRun } = run.state.current;
  const { version, origin, digest, environment } = installed.tree;
  const directory = join(installed.root, environment);
  const collection = await collectionFor(run, installed);
  if (
    run.minimal &&
    !run.force &&
    !isAskedToRun(run) &&
    applied?.digest === digest &&
    !unsettled &&
    !wouldFreeSlot(run, installed.tree) &&
    lastRun?.result !== 'failed' &&
    applied.inputs === inputsOf(run) &&
    (await collection?.hasChanged()) !== true
  ) {
    await run.state.update(usualAfter(run, directory));
    await run.state.update({
      applied: { ...applied, version, origin },
      ...afterSuccess(run, installed.tree),
    });
    return { outcome: 'unchanged', record: null };
  }

  await checkRunnable(run.settings, directory, run.flags.manifests, `Environment ${environment}`);
  const isNew = isNewTo(run.state.current, run.scope, digest);
  const oneOff = isOneOff(run, directory);
  await run.state.update(usualAfter(run, directory));
  const { record, failure, failedManifest } = await applyTree(run, installed, runPuppet, {
    isNew,
    oneOff,
    rollback: false,
  });
  if (record.result === 'stopped') return { outcome: 'stopped', record, failedManifest };
  if (failure === null) return { outcome: record.noop ? 'noop' : 'applied', record };
  const previous =
    isNew && !record.noop ? await holdAndSwitchBack(run, installed, failure, record.errors) : undefined;
  if (previous === undefined) return { outcome: 'failed', record, failedManifest };
  const second = await applyTree(run, previous, runPuppet, { isNew: false, oneOff, rollback: true });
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
  { isNew, oneOff, rollback }: { isNew: boolean; oneOff: boolean; rollback: boolean },
): Promise<Attempt> {
  const { state } = run;
  const { tree } = installed;
  try {
    (await collectionFor(run, installed))?.requireCopies();
  } catch (error) {
    // Code that never ran says nothing of the release, so others may have the slot.
    if (!rollback) await noteNoRunUnderSlot(run);
    throw error;
  }
  throwIfStopped(run);
  const started = formatTime(run.now());
  const startedAt = performance.now();
  const before = state.current;
  if (!run.noop) await state.update(stateAtStart(before, tree, started));
  const { puppet, result, failure, errors } = await whileReporting(run, async () => {
    const ran = await callPuppet(run, installed, runPuppet);
    return {
      puppet: ran,
      ...(await judge(run, installed, ran, isNew || (!rollback && wouldFreeSlot(run, tree)))),
    };
  });
  const record: RunRecord = {
    started,
    seconds: secondsSince(startedAt),
    version: tree.version,
    environment: tree.environment,
    origin: tree.origin,
    noop: puppet.noop,
    ...(oneOff ? { oneOff } : {}),
    ...(!before.unsettled && before.applied?.digest === tree.digest ? { repeat: true } : {}),
    result,
    rollback,
    counts: puppet.counts,
    changed: puppet.changed,
    failed: puppet.failed,
    ...(failure === null ? {} : { errors: [failure, ...errors] }),
  };
  if (failure !== null) {
    const isVerdict = result !== 'stopped' || (puppet.failure !== null && !puppet.interrupted);
    noteProblem(run, {
      message: failure,
      advice: null,
      exitCode: isVerdict ? ExitCode.puppetFailed : ExitCode.failed,
    });
  }
  if (result === 'succeeded' && !puppet.noop && !oneOff) await attempt(run, () => noteSharedRun(run));
  await state.update(
    stateAtEnd(run, { record, tree, before, inputs: inputsOf(run), time: formatTime(run.now()) }),
  );
  await noteRunUnderSlot(run, tree, record);
  await appendRun(run, record);
  return { record, failure, failedManifest: puppet.failedManifest };
}

export async function callPuppet(
  run: Run,
  installed: Installed,
  runPuppet: PuppetRunner,
): Promise<SequenceResult> {
  const { tree, root } = installed;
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
  const collection = await collectionFor(run, installed);
  return runManifests(collection?.runner(runPuppet) ?? runPuppet, request, flags.manifests);
}

/** A failure that comes with a stop, as when the machine shuts down, is no verdict on the release. */
async function judge(
  run: Run,
  installed: Installed,
  puppet: PuppetResult,
  needsHealth: boolean,
): Promise<{ result: RunRecord['result']; failure: string | null; errors: string[] }> {
  const stopped = (): boolean => run.stop?.aborted === true;
  const { failure, interrupted, errors = [] } = puppet;
  if (failure !== null) return { result: stopped() || interrupted ? 'stopped' : 'failed', failure, errors };
  const succeeded = { result: 'succeeded', failure, errors } as const;
  if (!needsHealth || puppet.noop || run.settings.agent.health_command.length === 0) return succeeded;
  if (stopped()) return { result: 'stopped', failure: new StoppedError().message, errors };
  const fault = await checkHealth(run, installed);
  return fault === null ? succeeded : { result: stopped() ? 'stopped' : 'unhealthy', ...fault };
}

/** The tree to apply in place of a bad one; undefined when there is to be no rollback. */
async function holdAndSwitchBack(
  run: Run,
  bad: Installed,
  reason: string,
  errors: RunRecord['errors'],
): Promise<Installed | undefined> {
  const { home, state, log } = run;
  const { version, environment, digest } = bad.tree;
  if (!run.settings.agent.rollback_on_failure || version === null || run.trial) return undefined;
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
  await state.update({
    held: { version, environment, digest, reason, errors, since: formatTime(run.now()) },
  });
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
