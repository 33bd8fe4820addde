import { worstOf } from '../basics/errors.js';
import type { ResignResult } from '../release/resign.js';
import { PupistryCommand } from './command.js';

/** A command that signs several channels again, and fails if any of them did. */
export abstract class ResignCommand extends PupistryCommand {
  protected async reportChannels(flags: { json?: boolean }, result: ResignResult): Promise<void> {
    const { describeOutcome } = await import('../release/summary.js');
    this.report(flags, result, ({ channels }) =>
      channels.map((outcome) => describeOutcome(outcome)).join('\n'),
    );
    const worst = worstOf(result.failures);
    if (worst !== undefined) this.endWith(worst.exitCode);
  }
}
