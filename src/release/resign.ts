// Commands that sign a channel's releases again: freeze, thaw and renew. Each acts on every channel unless told one.
import { type ExitCode, asExpectedError } from '../basics/errors.js';
import { formatTime } from '../basics/units.js';
import type { WorkstationContext } from '../workstation/workstation.js';
import { type LiveBase, chosenChannels, isSound, readLiveBase } from './base.js';
import { type Change, stateOf, withUrgentPublisher } from './publisher.js';
import { type ChannelOutcome, outcomeOf } from './summary.js';

export interface ResignOptions {
  channel?: string | undefined;
  expect?: readonly string[] | undefined;
  message?: string | undefined;
}

export interface ResignResult {
  channels: ChannelOutcome[];
  failures: { channel: string; error: string; exitCode: ExitCode }[];
}

type Amendment = Partial<Change> & { action: string };

export function freeze(
  context: WorkstationContext,
  reason: string,
  options: ResignOptions,
): Promise<ResignResult> {
  return resign(context, { ...options, urgent: true }, ({ live }, now) => {
    const { freeze: before } = live.statement;
    if (before?.reason === reason && isSound(live)) return undefined;
    return { action: 'freeze', message: reason, freeze: { reason, since: before?.since ?? formatTime(now) } };
  });
}

export function thaw(context: WorkstationContext, options: ResignOptions): Promise<ResignResult> {
  return resign(context, options, ({ live }) =>
    live.statement.freeze === null && isSound(live) ? undefined : { action: 'thaw', freeze: null },
  );
}

export function renew(
  context: WorkstationContext,
  options: ResignOptions & { noExpiry?: boolean },
): Promise<ResignResult> {
  return resign(context, options, () => ({
    action: 'renew',
    searchStore: true,
    noExpiry: options.noExpiry === true,
  }));
}

/** One channel's trouble does not hold up the others: a freeze must reach every node that it can. */
function resign(
  context: WorkstationContext,
  { channel: chosen, expect, message, urgent }: ResignOptions & { urgent?: true },
  amend: (base: LiveBase, now: Date) => Amendment | undefined,
): Promise<ResignResult> {
  return withUrgentPublisher(context, urgent && { expect }, async (publisher) => {
    const { workstation } = publisher;
    const result: ResignResult = { channels: [], failures: [] };
    const channels = await chosenChannels(workstation, chosen);
    for (const channel of channels) {
      try {
        const base = await readLiveBase(workstation, { channel, expect });
        const amendment = amend(base, workstation.now());
        if (amendment === undefined) await publisher.repair(base.live);
        const change = amendment && { ...stateOf(base.live.statement), message, ...amendment };
        result.channels.push(
          outcomeOf(change ? await publisher.publish(base, change) : base.live, change !== undefined),
        );
      } catch (error) {
        const failure = asExpectedError(error);
        if (failure === undefined || channels.length === 1) throw error;
        context.log.error(
          `Channel ${channel}: ${failure.message}${failure.advice ? `\n  ${failure.advice}` : ''}`,
        );
        result.failures.push({
          channel,
          error: context.log.redact(failure.message),
          exitCode: failure.exitCode,
        });
      }
    }
    return result;
  });
}
