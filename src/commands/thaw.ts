import { ChannelCommand } from '../cli/channel-command.js';
import { everyChannelFlag, signingFlags } from '../cli/release-flags.js';

export default class Thaw extends ChannelCommand {
  static override summary = 'End a freeze.';
  static override examples = ['<%= config.bin %> thaw', '<%= config.bin %> thaw --channel canary'];
  static override flags = { channel: everyChannelFlag, ...signingFlags };

  async run(): Promise<void> {
    const { flags } = await this.parse(Thaw);
    const { thaw } = await import('../release/resign.js');
    await this.reportChannels(flags, 'thaw', await thaw(await this.loadContext(flags), flags));
  }
}
