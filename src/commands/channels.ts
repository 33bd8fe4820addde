import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Channels extends PupistryCommand {
  static override summary = "Show each channel's release, rollout, freeze and expiry.";
  static override examples = ['<%= config.bin %> channels'];
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(Channels);
    const { describeChannels, listChannels } = await import('../release/channels.js');
    const result = await listChannels(await this.loadContext(flags));
    this.report(flags, result, describeChannels);
    if (result.refused.length > 0) this.endWith(ExitCode.refused);
  }
}
