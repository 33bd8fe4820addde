import { PupistryError } from '../basics/errors.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { type BaseOptions, isSound, readLiveBase, refuseIfFrozen } from './base.js';
import { checkIntegrity } from './integrity.js';
import { stateOf, withPublisher } from './publisher.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';

export interface RolloutOptions extends BaseOptions {
  step: number | 'finish' | 'abort';
  message?: string | undefined;
}

/** Widens, narrows, finishes or aborts the rollout that is under way. */
export function steerRollout(context: WorkstationContext, options: RolloutOptions): Promise<ChannelOutcome> {
  const { step, message } = options;
  return withPublisher(context, async (publisher) => {
    const base = await readLiveBase(publisher.workstation, options);
    const { live } = base;
    const state = stateOf(live.statement);
    const { candidate } = state;
    if (candidate === null) {
      await publisher.repair(live);
      throw new PupistryError(`No rollout is under way on channel ${base.channel}.`, {
        advice: 'Start one with "pupistry push --rollout PERCENT".',
      });
    }
    const { release } = candidate;
    if (step === candidate.percent && isSound(live)) return outcomeOf(live, false, release.version);
    if (step === 'finish' || (step !== 'abort' && step > candidate.percent)) {
      refuseIfFrozen(live);
      await checkIntegrity(publisher.workstation, release);
    }
    const change =
      step === 'abort'
        ? { action: 'abort', candidate: null }
        : step === 'finish'
          ? { action: 'finish', candidate: null, stable: release, rollbackTo: live.digest }
          : { action: 'rollout', candidate: { ...candidate, percent: step } };
    const accepted = await publisher.publish(base, { ...state, ...change, message });
    return outcomeOf(accepted, true, step === 'abort' ? state.stable.version : release.version);
  });
}
