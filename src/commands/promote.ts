import { Args } from '@oclif/core';
import { PupistryCommand } from '../cli/command.js';
import { ifLiveFlag, shareFlags, signingFlags } from '../cli/release-flags.js';

export default class Promote extends PupistryCommand {
  static override summary = "Give one channel another's stable release.";
  static override description =
    'Nothing is built or uploaded. --expect and --if-live apply to the channel that changes.';
  static override examples = [
    '<%= config.bin %> promote canary latest',
    '<%= config.bin %> promote canary latest --rollout 25',
  ];
  static override args = {
    from: Args.string({ description: 'Channel that has the release.', required: true, ignoreStdin: true }),
    to: Args.string({ description: 'Channel that gets it.', required: true, ignoreStdin: true }),
  };
  static override flags = { ...shareFlags, 'if-live': ifLiveFlag, ...signingFlags };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Promote);
    const { promote } = await import('../release/promote.js');
    const { describeOutcome } = await import('../release/summary.js');
    this.report(
      flags,
      await promote(await this.loadContext(flags), { ...flags, ifLive: flags['if-live'], ...args }),
      describeOutcome,
    );
  }
}
