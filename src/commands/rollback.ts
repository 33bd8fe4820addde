import { Flags } from '@oclif/core';
import { ChannelCommand } from '../cli/channel-command.js';
import { optionalArgument } from '../cli/command.js';
import { channelFlag, ifLiveFlag, ignoreSlotsFlag, signingFlags } from '../cli/release-flags.js';

export default class Rollback extends ChannelCommand {
  static override summary = 'Publish an earlier release again.';
  static override description =
    'It goes back one release, and one further each time. It needs no build and no control repo, and works during a freeze.';
  static override examples = [
    '<%= config.bin %> rollback',
    '<%= config.bin %> rollback 3f9a1c',
    '<%= config.bin %> rollback --environment production',
  ];
  static override args = {
    version: optionalArgument('The release, by its first digits.'),
  };
  static override flags = {
    environment: Flags.string({ description: 'Take back this environment alone.', helpValue: 'NAME' }),
    channel: channelFlag,
    'ignore-slots': ignoreSlotsFlag,
    'if-live': ifLiveFlag,
    ...signingFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Rollback);
    const { rollback } = await import('../release/rollback.js');
    const options = { ...flags, ifLive: flags['if-live'], ignoreSlots: flags['ignore-slots'], ...args };
    const context = await this.loadContext(flags);
    await this.reportChannel(flags, context, await rollback(context, options));
  }
}
