import { ExitCode, PupistryError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { shortId } from '../format/names.js';
import type { NodeProblem } from '../format/node-state.js';
import type { PuppetRunner } from '../puppet/runner.js';
import { readDisabled, readPin } from './controls.js';
import { type Convergence, converge } from './converge.js';
import { findInstalled } from './installed.js';
import { removeLitter } from './prune.js';
import { readChannel } from './read-channel.js';
import { LOST_STATE_WARNING, recover } from './recover.js';
import { followNewestRoster } from './rosters.js';
import { recordKilledRun } from './run-log.js';
import { type Run, StoppedError, attempt, isDiskFull, noteFailure, throwIfStopped } from './run.js';
import { finishSharing } from './sharing/hooks.js';
import { admit, settleSlot } from './slots.js';
import type { StoredState } from './state.js';
import { type Halt, decide, passesDisable } from './update.js';
import { fromOlderState } from './verdict.js';

export interface ApplyProgress extends Convergence {
  /** The store gave an answer that was accepted. */
  contacted: boolean;
  /** The update did not complete, and the next run can use what it downloaded. */
  keepParts: boolean;
  /** Worth keeping as the last error, though the run goes on and may succeed. */
  notice: NodeProblem | null;
}

/** Recover, poll, choose, install, apply. Whatever fails before the last step, the installed code is applied. */
export async function runSteps(
  run: Run,
  condition: StoredState['condition'],
  runPuppet: PuppetRunner | undefined,
): Promise<ApplyProgress> {
  const progress: ApplyProgress = {
    outcome: 'failed',
    record: null,
    contacted: false,
    keepParts: true,
    notice: null,
  };
  try {
    await removeLitter(run.home);
    await attempt(run, async () => {
      await run.state.update(fromOlderState(run.state.current));
      await recordKilledRun(run);
    });
    if (await attempt(run, () => recover(run, condition))) {
      progress.notice = { message: LOST_STATE_WARNING, advice: null, exitCode: ExitCode.failed };
    }
    if (runPuppet === undefined) return progress;
    const halt = await update(run, progress);
    Object.assign(progress, await applyInstalled(run, halt, runPuppet));
    return progress;
  } catch (error) {
    noteFailure(run, error);
    return { ...progress, outcome: error instanceof StoppedError ? 'stopped' : 'failed' };
  } finally {
    await attempt(run, () => finishSharing(run, progress.record !== null));
    await attempt(run, () => settleSlot(run, progress.contacted));
  }
}

/** Returns why Puppet must not run, if it must not. */
async function update(run: Run, progress: ApplyProgress): Promise<Halt | null> {
  throwIfStopped(run);
  const offer = (await attempt(run, () => readChannel(run))) ?? null;
  progress.contacted = offer !== null;
  throwIfStopped(run);
  const decision = await decide(run, offer);
  await attempt(run, async () => {
    await decision.install().catch((error: unknown) => {
      if (isDiskFull(error)) progress.keepParts = false;
      throw error;
    });
    progress.keepParts = offer === null || run.slotAnswer === 'full';
  });
  await attempt(run, () => followNewestRoster(run));
  return decision.halt;
}

async function applyInstalled(run: Run, halt: Halt | null, runPuppet: PuppetRunner): Promise<Convergence> {
  const { home, state, environment, log } = run;
  // Read again, because a download can take minutes.
  const disabled = await readDisabled(home, run.now());
  if ((disabled !== null && !passesDisable(run)) || halt === 'disabled') {
    if (disabled !== null)
      log.info(printable(`This node was disabled by ${disabled.by}: ${disabled.reason}`));
    return { outcome: 'disabled', record: null };
  }
  if (halt === 'frozen') {
    const { seen } = state.current;
    log.info(printable(`Channel ${seen?.channel} is frozen: ${seen?.statement?.freeze?.reason}`));
    return { outcome: 'frozen', record: null };
  }
  const installed = await findInstalled(home, state.current, environment);
  const admitted = installed && (await admit(run, installed));
  if (admitted === undefined) {
    if (run.slotAnswer === 'full') return { outcome: 'busy', record: null };
    if (run.problems.length > 0) return { outcome: 'failed', record: null };
    throw new PupistryError(`Environment ${environment} is not installed.`, {
      advice: 'Run "pupistry apply --force" to install it again.',
    });
  }
  await explainIfBehind(run);
  return converge(run, admitted, runPuppet);
}

async function explainIfBehind({ home, state, environment, log, minimal }: Run): Promise<void> {
  const { held } = state.current;
  const pin = await readPin(home);
  // A daemon that polls every minute would say it every minute.
  const say = (message: string): void => (minimal ? log.debug(message) : log.warn(message));
  if (pin !== null && pin !== 'damaged') say(`This node is pinned to release ${shortId(pin.version)}.`);
  else if (held?.environment === environment)
    say(`Release ${shortId(held.version)} is held. ${printable(held.reason)}`);
}
