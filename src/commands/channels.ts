import { Flags } from '@oclif/core';
import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Channels extends PupistryCommand {
  static override summary = "Show each channel's release, rollout, freeze and expiry.";
  static override examples = ['<%= config.bin %> channels'];
  static override flags = {
    forget: Flags.string({
      description: 'Stop expecting a channel that was deleted from the store on purpose.',
      helpValue: 'NAME',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Channels);
    const { describeChannels, listChannels } = await import('../release/channels.js');
    const result = await listChannels(await this.loadContext(flags), flags.forget);
    this.report(flags, result, describeChannels);
    if (result.refused.length > 0) this.endWith(ExitCode.refused);
  }
}
