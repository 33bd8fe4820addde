import { Flags } from '@oclif/core';
import { ChannelCommand } from '../cli/channel-command.js';
import { requiredArgument } from '../cli/command.js';
import { ifLiveFlag, ignoreSlotsFlag, shareFlags, signingFlags } from '../cli/release-flags.js';

export default class Promote extends ChannelCommand {
  static override summary = "Publish one channel's release on another channel.";
  static override description =
    'Nothing is built or uploaded. --expect and --if-live apply to the channel that changes.';
  static override examples = [
    '<%= config.bin %> promote canary latest',
    '<%= config.bin %> promote canary latest --rollout 25',
  ];
  static override args = {
    from: requiredArgument('Channel that has the release.'),
    to: requiredArgument('Channel that gets it.'),
  };
  static override flags = {
    ...shareFlags,
    force: Flags.boolean({
      description:
        'Publish a release that leaves decrypting to nodes again, moves senders between sharing rules, or empties a rule. The history records it.',
    }),
    'ignore-slots': ignoreSlotsFlag,
    'if-live': ifLiveFlag,
    ...signingFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Promote);
    const { promote } = await import('../release/promote.js');
    const options = {
      ...flags,
      ifLive: flags['if-live'],
      ignoreSlots: flags['ignore-slots'],
      nodes: flags.node,
      ...args,
    };
    const context = await this.loadContext(flags);
    await this.reportChannel(flags, context, await promote(context, options));
  }
}
