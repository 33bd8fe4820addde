import { Flags } from '@oclif/core';
import { UsageError } from '../basics/errors.js';
import { ChannelCommand } from '../cli/channel-command.js';
import { environmentsFlag, optionalArgument } from '../cli/command.js';
import { channelFlag, ifLiveFlag, ignoreSlotsFlag, signingFlags } from '../cli/release-flags.js';

export default class Rollout extends ChannelCommand {
  static override summary = 'Widen, finish or abort the rollout that "push --rollout" began.';
  static override description = 'Raising the percentage only adds nodes.';
  static override examples = [
    '<%= config.bin %> rollout 50',
    '<%= config.bin %> rollout --finish',
    '<%= config.bin %> rollout --abort --environment staging',
  ];
  static override args = {
    percent: optionalArgument('Share of nodes, from 0 to 100.'),
  };
  static override flags = {
    finish: Flags.boolean({ description: 'Make the release stable, for every node.' }),
    abort: Flags.boolean({ description: 'Return every node to the stable release.' }),
    environment: environmentsFlag('Only the rollout of this environment. Needed when several are under way.'),
    channel: channelFlag,
    'ignore-slots': ignoreSlotsFlag,
    'if-live': ifLiveFlag,
    ...signingFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Rollout);
    if ([args.percent !== undefined, flags.finish, flags.abort].filter(Boolean).length !== 1) {
      throw new UsageError('Give one of PERCENT, --finish and --abort.', {
        advice: '"pupistry channels" shows the rollout under way.',
      });
    }
    const { parsePercent } = await import('../release/go-live.js');
    const { steerRollout } = await import('../release/rollout.js');
    const step =
      args.percent === undefined ? (flags.finish ? 'finish' : 'abort') : parsePercent(args.percent);
    const options = {
      ...flags,
      ifLive: flags['if-live'],
      ignoreSlots: flags['ignore-slots'],
      environments: flags.environment,
      step,
    } as const;
    const context = await this.loadContext(flags);
    await this.reportChannel(flags, context, await steerRollout(context, options));
  }
}
