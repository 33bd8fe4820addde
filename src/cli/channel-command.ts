import { worstOf } from '../basics/errors.js';
import type { ResignResult } from '../release/resign.js';
import type { ChannelOutcome, Resigning } from '../release/summary.js';
import type { Context } from '../settings/context.js';
import { PupistryCommand } from './command.js';

/** A command that changes channels. */
export abstract class ChannelCommand extends PupistryCommand {
  protected async reportChannel(
    flags: { json?: boolean },
    context: Context,
    outcome: ChannelOutcome,
    ifUnchanged?: string,
  ): Promise<void> {
    const { describeOutcome } = await import('../release/summary.js');
    const { describeReach, findReach } = await import('../fleet/reach.js');
    const reach = await findReach(context, outcome);
    this.report(flags, { ...outcome, reach }, () =>
      [describeOutcome(outcome, ifUnchanged), ...describeReach(reach)].join('\n'),
    );
  }

  /** It fails if any of them did. */
  protected async reportChannels(
    flags: { json?: boolean },
    action: Resigning,
    result: ResignResult,
  ): Promise<void> {
    const { describeResigned } = await import('../release/summary.js');
    this.report(flags, result, ({ channels }) =>
      channels.map((outcome) => describeResigned(outcome, action)).join('\n'),
    );
    const worst = worstOf(result.failures);
    if (worst !== undefined) this.endWith(worst.exitCode);
  }
}
