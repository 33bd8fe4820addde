import { ChannelCommand } from '../cli/channel-command.js';
import { jsonFlag, requiredArgument } from '../cli/command.js';
import { checkedText, everyChannelFlag, expectFlag } from '../cli/release-flags.js';

export default class Freeze extends ChannelCommand {
  static override summary = 'Stop Puppet on the whole fleet, and refuse pushes, until "thaw".';
  static override description =
    'New nodes still get their first run, and "rollback" still works. Gem nodes do not stop.';
  static override examples = ['<%= config.bin %> freeze "Database incident"'];
  static override args = {
    reason: requiredArgument('Shown to whoever meets the freeze.'),
  };
  static override flags = { channel: everyChannelFlag, expect: expectFlag, json: jsonFlag };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Freeze);
    const reason = await checkedText(args.reason);
    const { freeze } = await import('../release/resign.js');
    await this.reportChannels(flags, 'freeze', await freeze(await this.loadContext(flags), reason, flags));
  }
}
