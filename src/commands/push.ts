import { Flags } from '@oclif/core';
import { ChannelCommand } from '../cli/channel-command.js';
import { buildFlag } from '../cli/command.js';
import { channelFlag, ifLiveFlag, ignoreSlotsFlag, shareFlags, signingFlags } from '../cli/release-flags.js';

export default class Push extends ChannelCommand {
  static override summary = 'Sign the last build and publish it.';
  static override description = 'Pushing what is live changes nothing. If a push is cut short, run it again.';
  static override examples = [
    '<%= config.bin %> push --message "Move to the new NTP servers"',
    '<%= config.bin %> push --channel canary',
    '<%= config.bin %> push --rollout 10 --where role=web',
    '<%= config.bin %> push --node web1 --node db1',
  ];
  static override flags = {
    build: buildFlag,
    channel: channelFlag,
    ...shareFlags,
    force: Flags.boolean({
      description:
        'Publish a build of a working tree, one that leaves decrypting to nodes again, or one that moves senders between sharing rules or empties one. The history records it.',
    }),
    'skip-check': Flags.boolean({
      description: 'Publish without the check that build.require_check asks for. The history records it.',
    }),
    'allow-clear-data': Flags.boolean({
      description:
        'With build.hieracrypt off, publish Hiera data in clear although the site shows signs of HieraCrypt. The history records it.',
    }),
    'reset-channel': Flags.boolean({
      description: 'Replace a channel that is gone or cannot be verified. Its history starts anew.',
    }),
    'ignore-slots': ignoreSlotsFlag,
    'if-live': ifLiveFlag,
    ...signingFlags,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Push);
    const { push } = await import('../release/push.js');
    const context = await this.loadContext(flags);
    const result = await push(context, {
      ...flags,
      skipCheck: flags['skip-check'],
      allowClearData: flags['allow-clear-data'],
      ifLive: flags['if-live'],
      ignoreSlots: flags['ignore-slots'],
      nodes: flags.node,
      resetChannel: flags['reset-channel'],
    });
    await this.reportChannel(
      flags,
      context,
      result,
      result.repaired ? 'Its objects were repaired.' : undefined,
    );
  }
}
