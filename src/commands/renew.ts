import { Flags } from '@oclif/core';
import { ChannelCommand } from '../cli/channel-command.js';
import { everyChannelFlag, signingFlags } from '../cli/release-flags.js';

export default class Renew extends ChannelCommand {
  static override summary = 'Sign the live releases again, so that they do not expire.';
  static override description =
    'With build.expire_after set, run it on a schedule, well before statements expire.';
  static override examples = [
    '<%= config.bin %> renew',
    '<%= config.bin %> renew --channel latest --expect 3f9a1c07',
  ];
  static override flags = {
    channel: everyChannelFlag,
    'no-expiry': Flags.boolean({ description: 'Sign with no expiry, whatever the live statement has.' }),
    ...signingFlags,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Renew);
    const { renew } = await import('../release/resign.js');
    const options = { ...flags, noExpiry: flags['no-expiry'] };
    await this.reportChannels(flags, 'renew', await renew(await this.loadContext(flags), options));
  }
}
